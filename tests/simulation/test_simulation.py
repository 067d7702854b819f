import pytest

from gsqopt import Group, InputError, Queue, audit
from tests.helpers import paper_queue


def simulated(queue, policy, **options):
    return (
        audit(queue, [policy], simulate=True, **{"customers": 40_000} | options)
        .policies[0]
        .simulation
    )


def covers(estimate, value):
    """Twice the 95% interval, so that a fixed seed is not a matter of luck, yet still narrow."""
    width = estimate.high - estimate.low
    return abs(estimate.mean - value) < width < 0.15 * value


@pytest.mark.parametrize(
    ("rule", "cost"), [("thresholds:4,9,21", 15.921664835), ("backlog:5", 18.133380057)]
)
def test_it_finds_the_exact_cost(rule, cost):
    assert covers(simulated(paper_queue(), rule).cost, cost)


def test_it_mixes_actions_by_their_share_of_time():
    queue = Queue(1, [Group(1, 1.5, 0), Group(1, 30, 600)], limits={"mean_response_time": 0.3})
    assert covers(simulated(queue, "optimal", customers=80_000).mean_response_time, 0.3)


@pytest.mark.parametrize(
    ("kind", "cv"), [("deterministic", 0), ("exponential", 1), ("lognormal:1.4", 1.4)]
)
def test_one_server_follows_pollaczek_khinchine(kind, cv):
    result = simulated(
        Queue(0.5, [Group(1, 1, 0)]), "fixed:1", service_times=kind, customers=80_000
    )
    assert covers(result.mean_response_time, 1 + (1 + cv**2) / 2)


def test_the_seed_fixes_the_result():
    first, again, other = (
        simulated(paper_queue(), "c-mu", customers=1000, seed=s) for s in (1, 1, 2)
    )
    assert first == again
    assert first.cost != other.cost


def test_a_run_that_is_too_short_says_so():
    assert not simulated(Queue(0.9999, [Group(1, 1, 0)]), "fixed:1", customers=5000).settled


@pytest.mark.parametrize("kind", ["gamma", "lognormal", "lognormal:-1", "deterministic:2"])
def test_bad_service_times(kind):
    with pytest.raises(InputError):
        simulated(paper_queue(), "c-mu", service_times=kind)
