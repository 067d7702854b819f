from dataclasses import replace

import pytest

from gsqopt import Group, Policy, Queue, solve, verify
from gsqopt.questions.reproduce import reproduce
from gsqopt.questions.structure import check_structure
from gsqopt.questions.verify import judge
from tests.helpers import paper_queue


@pytest.fixture(scope="module")
def routes():
    return verify(paper_queue((21, 24, 15))).routes  # thresholds 1, 22, 58


@pytest.mark.parametrize("name", ["ilp", "lp", "threshold"])
@pytest.mark.parametrize(("state", "action"), [(57, (3, 4, 1)), (70, (3, 4, 2)), (500, (3, 4, 0))])
def test_one_wrong_action_in_a_rare_state_is_found(routes, name, state, action):
    corrupted = replace(routes[name], policy=routes[name].policy.changed({state: action}))
    assert corrupted.evaluation.distribution(state)[state] < 1e-20
    result = judge(routes | {name: corrupted})
    assert (result.verdict, result.certificate) == ("disagree", None)
    assert [(name in d.routes, d.states) for d in result.disagreements] == [(True, (state,))] * 2
    assert f"n = {state}" in repr(result)


@pytest.mark.parametrize("error", [1.00001, float("nan")])
def test_one_wrong_factor_is_found(routes, error):
    factors = routes["lp"].factors.copy()
    factors[40] *= error
    result = judge(routes | {"lp": replace(routes["lp"], factors=factors)})
    assert {(d.subject, d.states) for d in result.disagreements} == {("G", (40,))}


@pytest.mark.parametrize(("field", "error"), [("cost", 1e-8), ("objective", 1e-5)])
def test_a_wrong_cost_is_found(routes, field, error):
    lp = replace(routes["lp"], **{field: routes["lp"].cost * (1 + error)})
    assert {d.subject for d in judge(routes | {"lp": lp}).disagreements} == {"cost"}


def test_the_proof_catches_an_error_that_all_routes_share(routes):
    shared = {name: replace(s, cost=37.0, objective=None) for name, s in routes.items()}
    assert [d.routes for d in judge(shared).disagreements] == [("ilp", "proof")]


def test_actions_that_differ_on_a_true_tie_agree():
    routes = verify(Queue(1, [Group(1, 1, 1), Group(1, 1, 1)])).routes
    routes["ilp"] = replace(routes["ilp"], policy=Policy({1: (1, 0), 2: (1, 1)}))
    routes["lp"] = replace(routes["lp"], policy=Policy({1: (0, 1), 2: (1, 1)}))
    assert judge(routes).verdict == "proved"


def test_a_costly_c_mu_rule_is_a_finding():
    result = verify(paper_queue((7, 4, 1.8)))
    assert (result.verdict, result.routes["threshold"].optimal) == ("proved", False)
    assert "6.07% above the optimum" in repr(result)


def test_break_even_states_can_precede_the_thresholds():
    structure = check_structure(paper_queue(arrival_rate=39))
    assert (structure.thresholds, structure.break_even_states) == ((1, 4, 8), (1, 1, 1))
    assert {finding.status for finding in structure.findings} == {"holds"}


def test_without_scale_economies_the_last_theorems_do_not_apply():
    findings = check_structure(paper_queue((7, 4, 1.8))).findings
    assert [f.status for f in findings] == ["holds"] * 8 + ["does not apply"] * 4


@pytest.mark.parametrize(
    ("changes", "failures"),
    [
        ({2: (3, 0, 0)}, {"Proposition 1": 2}),
        ({1: (0, 0, 0)}, {"Theorem 3": 1, "Theorem 9": 1, "Theorem 10": 1}),
        ({2: (0, 2, 0)}, {"Theorem 7": 2, "Theorem 8": 2}),
        ({25: (1, 0, 0)}, {"Theorem 4": 25, "Theorem 5": 26, "Theorem 6": 25, "Corollary 1": 25}),
    ],
)
def test_each_structural_check_can_fail(changes, failures):
    policy = solve(paper_queue()).policy.changed(changes)
    found = {f.source: f.state for f in check_structure(paper_queue(), policy).findings}
    assert {source: found[source] for source in failures} == failures


def test_the_paper_is_reproduced_but_for_its_known_faults():
    rows = reproduce().comparisons
    assert "DIFFERS" not in {row.status for row in rows}
    assert {row.ours for row in rows if "wrong" in row.status} == {"(5, 1, 12)"}
    assert all(row.status == "matches" for row in rows if "η" in row.quantity)
