import json
import random
import subprocess
import sys
import tomllib
from fractions import Fraction

import pytest

import gsqopt
from gsqopt import checker
from gsqopt.checker.one_file import checker_source
from gsqopt.model.schema import queue_from_data
from gsqopt.model.switching import SwitchingPolicy
from gsqopt.questions.verify import prove
from tests.brute_force import BruteForce, random_startup_model
from tests.helpers import ROOT, close, mutated, seeds

STORED = ROOT / "tests/stored"


def certificate_of(model):
    return prove(gsqopt.solve(queue_from_data(model))).document


@seeds(6)
def test_whatever_passes_after_a_mutation_is_true(seed):
    generator = random.Random(seed)
    original, refused = certificate_of(random_startup_model(generator)), 0
    for _ in range(60):
        document = mutated(original, generator)
        try:
            lower, upper = checker.check(document)
        except checker.Invalid:
            refused += 1
            continue
        if any(document[key] != original[key] for key in ("model", "policy", "lower", "upper")):
            oracle = BruteForce(document["model"] | {"holding_cost": 1})
            policy = SwitchingPolicy.from_dict(document["policy"])
            assert oracle.optimum() >= lower * (1 - 1e-10)
            assert oracle.cost_of(policy) <= upper * (1 + 1e-10)
    assert 20 < refused < 60


def shift_bounds(document, share):
    for key in "lower", "upper":
        document[key] = str(Fraction(document[key]) * (1 + Fraction(share)))


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda d: shift_bounds(d, "1e-9"), "lower ≤ f"),
        (lambda d: shift_bounds(d, "-1e-9"), "drift ≤ upper"),
        (lambda d: d["model"]["groups"][0].update(startup_cost="0.9"), "for the move"),
        (lambda d: d["model"].update(holding_cost="min(n, 900)"), "kink"),
        (lambda d: d["resting"].pop(), "g is missing"),
        (lambda d: d["tail"][0]["value"].append("-1e-30"), "onward"),
        (lambda d: d["model"]["groups"][0].update(warm_up="1"), "unknown key"),
    ],
)
def test_a_false_claim_is_refused_with_its_reason(change, reason):
    document = json.loads((STORED / "certificate-v2.json").read_text())
    change(document)
    with pytest.raises(checker.Invalid, match=reason):
        checker.check(document)


def test_the_stored_files_still_open(tmp_path):
    queue = gsqopt.load(STORED / "model-startup.toml")
    optimum = BruteForce(tomllib.loads((STORED / "model-startup.toml").read_text())).optimum()
    assert gsqopt.evaluate(queue, STORED / "policy-v2.json").cost == close(optimum)

    (tmp_path / "checker.py").write_text(checker_source(), "utf-8")
    command = [sys.executable, "-IS", tmp_path / "checker.py", STORED / "certificate-v2.json"]
    assert subprocess.run(command, capture_output=True).returncode == 0
    assert checker.check(checker.read(STORED / "certificate-v2.json")).upper == close(optimum)
