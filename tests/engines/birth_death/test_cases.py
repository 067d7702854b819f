"""Every reference model, through every route and the proof."""

from gsqopt import checker, solve, verify
from tests.helpers import case_queue, close, each_case


@each_case
def test_reference_case(case):
    queue = case_queue(case)
    result = verify(queue, structure=True)
    as_listed = sorted if case["name"] == "twin groups" else list
    for solution in result.routes["ilp"], result.routes["lp"], solve(queue):
        assert solution.cost == close(case["optimal_cost"])
        assert as_listed(solution.thresholds) == case["thresholds"]
        assert solution.policy.last_change == case["all_on_from"]
    assert result.routes["lp"].objective == close(case["optimal_cost"], 1e-6)
    assert result.routes["threshold"].cost == close(case["c_mu_rule_cost"])

    assert result.verdict == "proved"
    lower, upper = checker.check(result.certificate.document)
    assert float(lower) == close(case["optimal_cost"])
    assert upper - lower <= abs(lower) / 10**9
    assert result.structure.holds
