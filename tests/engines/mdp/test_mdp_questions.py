import json
import subprocess
import sys
from itertools import product

import cvxpy as cp
import pytest

import gsqopt
from gsqopt import MDP, InputError, SolverError
from gsqopt.checker.one_file import checker_source
from tests.helpers import AWKWARD_NAMES, ROOT, close, seeds, value_by_highs
from tests.mdps import (
    MACHINE,
    MULTICHAIN,
    best_values,
    by_state,
    choices,
    random_choices,
    values_of,
)

EAGER = "state,action\nworn,replace\npoor,replace\n"


@seeds(20)
def test_an_audit_prices_every_policy(seed):
    listed, discount = random_choices(seed), 0.8 if seed % 3 == 0 else None
    every = list(product(*by_state(listed)))[:12]
    policies = [{choice["state"]: choice["action"] for choice in taken} for taken in every]
    best = best_values(listed, discount)
    for taken, entry in zip(
        every, gsqopt.audit(MDP(listed, discount), policies).policies, strict=True
    ):
        own = values_of(taken, discount)
        assert entry.values == pytest.approx({s: float(x) for s, x in own.items()}, abs=1e-9)
        assert entry.gaps == pytest.approx({s: float(abs(own[s] - best[s])) for s in own}, abs=1e-9)
        assert any(entry.regret.values()) or not entry.gap


def test_regret_adds_up_to_the_gap(cli, file):
    """Replacing at once costs 6,000 every other week. A worn machine is seen in 7 weeks of 16."""
    path = file("eager.csv", EAGER)
    (entry,) = cli(f"audit machine.toml --policy {path} --json").json["policies"]
    regret = {row["state"]: row["amount"] for row in entry["regret"]}
    assert entry["gap"] == close(3000 - 5000 / 3)
    assert entry["gap"] == close(7 / 16 * regret["worn"] + 1 / 32 * regret["poor"])
    gates = [cli(f"audit machine.toml --policy {path} --max-gap {x}%").status for x in (79, 81)]
    assert gates == [1, 0]


def test_the_answer_of_solve_can_be_audited(cli, file):
    path = file("best.json", cli("solve machine.toml --json").out)
    assert "is optimal" in cli(f"audit machine.toml --policy {path}").out


@pytest.mark.parametrize(
    ("policy", "reason"),
    [({"1": "replace"}, "'2', the policy's action is missing"), ({"1": "overhaul"}, "overhaul")],
)
def test_a_policy_with_a_hole_is_refused(policy, reason):
    with pytest.raises(InputError, match=reason):
        gsqopt.evaluate(MDP(choices(MACHINE)), policy)


@seeds(15)
def test_the_open_and_exported_programs_have_the_mean_value(cli, file, seed):
    listed, discount = random_choices(seed), 0.8 if seed % 3 == 0 else None
    best, mdp = best_values(listed, discount), MDP(listed, discount)
    mean = pytest.approx(float(sum(best.values()) / len(best)), abs=1e-8)
    program = gsqopt.linear_program(mdp)
    assert program.problem.solve(solver="HIGHS") == mean
    assert gsqopt.evaluate(mdp, program.decode()).gap == 0
    assert cli(f"export {file('m.json', json.dumps(mdp.to_dict()))} --out m.mps").status == 0
    assert value_by_highs("m.mps") * (-1 if seed % 2 else 1) == mean


def test_a_side_constraint_gives_a_randomised_policy():
    """The optimum overhauls in 2 weeks of 21, and the best that never does costs 19000/11."""
    mdp = MDP(choices(MACHINE))
    program = gsqopt.linear_program(mdp)
    rows = [*program.problem.constraints, program.x(action="overhaul") <= 1 / 21]
    problem = cp.Problem(program.problem.objective, rows)
    with pytest.raises(SolverError, match="no optimal solution"):
        program.decode(problem)
    problem.solve(solver="HIGHS")
    policy = program.decode(problem)
    assert set(policy["2"]) == {"overhaul", "replace"}
    assert gsqopt.evaluate(mdp, policy).values["0"] == close((5000 / 3 + 19000 / 11) / 2)


def test_shares_that_no_stationary_policy_has_are_refused():
    program = gsqopt.linear_program(MDP(choices(MULTICHAIN)))
    rows = [*program.problem.constraints, program.x("0") == 0.1]
    problem = cp.Problem(program.problem.objective, rows)
    problem.solve(solver="HIGHS")
    with pytest.raises(SolverError, match="draw at the start"):
        program.decode(problem)


def test_explain_prints_the_primal_and_the_dual(cli):
    text = cli("explain machine.toml").out
    assert "-0.875 x(1,1) + 0.25 x(2,1) + x(2,2) - x(3,2) = 0" in text
    assert text.count("η ≤") == 7


@pytest.mark.parametrize(
    "line",
    [
        "tune machine.toml --rule fixed",
        "frontier machine.toml",
        "sweep machine.toml --vary discount=0.5,0.9",
        "replay machine.toml --log example2.toml",
        "solve machine.toml --arrival-rate 3",
        "solve machine.toml --method index",
        "solve machine.toml --method lp --truncation 5",
        "solve machine.toml --service-level 80%in20s",
        "verify machine.toml --structure",
        "audit machine.toml --policy example2.toml --simulate",
        "explain machine.toml --state 2",
        "export machine.toml --state 2 --out m.lp",
        "solve example2.toml --discount 0.9",
    ],
)
def test_what_is_for_the_other_kind_of_model_is_refused(cli, line):
    status, _, error = cli(line)
    assert (status, "MDP" in error) == (2, True)


@pytest.mark.parametrize("key", ["service_times", "startup_times"])
def test_an_audit_ignores_no_shape_of_times(key):
    mdp = MDP(choices(MACHINE))
    with pytest.raises(InputError, match=key):
        gsqopt.audit(mdp, gsqopt.solve(mdp), **{key: "constant"})


def test_names_stay_text(cli, file, folder):
    ring = zip(AWKWARD_NAMES, AWKWARD_NAMES[1:] + AWKWARD_NAMES[:1], strict=True)
    listed = [{"state": a, "action": b, "cost": 1, "next": b} for a, b in ring]
    path = file("m.json", json.dumps({"choices": listed}))
    assert all(name in cli(f"verify {path} --report r.html").out for name in AWKWARD_NAMES)
    assert "<script>" not in (folder / "r.html").read_text()
    assert cli(f"export {path} --out m.lp").status == 0
    assert value_by_highs("m.lp") == close(1)


def test_the_stored_model_and_certificate_still_open(cli, file):
    assert cli(f"solve {ROOT}/tests/stored/model-mdp.toml --json").json["values"]["new"] == close(
        5000 / 3
    )
    file("alone.py", checker_source())
    command = [sys.executable, "-I", "alone.py", ROOT / "tests/stored/certificate-v4.json"]
    assert "5000/3" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(
    ("row", "told"),
    [("a,y,a,-1,1", "row 5: the probability"), ("a,y,a,1,1e308", "row 5: cost is 1e.308 or more")],
)
def test_a_fault_in_a_table_names_the_files_own_row(file, row, told):
    table = file("mdp.csv", f"Title\n\nstate,action,next,probability,cost\na,x,a,1,1\n{row}\n")
    with pytest.raises(InputError, match=told):
        gsqopt.load(table)
