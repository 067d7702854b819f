import random
from fractions import Fraction
from itertools import pairwise

import pytest

from gsqopt import Group, Queue, solve, verify
from gsqopt.engines.birth_death.finite_model import safe_level
from gsqopt.questions.reproduce import many_groups
from tests import oracle
from tests.helpers import as_queue, close, paper_queue, seeds, table_of

EXACT_METHODS = ("index", "ilp", "lp")


@seeds(25)
def test_routes_match_brute_force(seed):
    model = oracle.tiny_model(random.Random(seed))
    least, queue = oracle.brute_force(model, 4), as_queue(model)
    solutions = [solve(queue, method) for method in EXACT_METHODS] + [solve(queue, form="textbook")]
    for solution in solutions:
        assert solution.cost == close(least)
        assert oracle.cost(model, table_of(solution.policy, 8)) == least
    assert verify(queue).certificate.lower == least


@seeds(40)
def test_routes_agree_and_meet_the_optimality_condition_exactly(seed):
    model = oracle.random_model(random.Random(seed), most_groups=3)
    result = verify(queue := as_queue(model))
    assert result.verdict == "proved"
    assert result.routes["threshold"].cost >= result.cost * (1 - 1e-12)

    policy = solve(queue).policy
    assert policy.last_change <= safe_level(queue)
    table = table_of(policy, policy.last_change + 3)
    for n, factor in enumerate(oracle.factors(model, table, len(table) - 1)):
        values = {m: model.running(m) - model.service(n, m) * factor for m in model.actions(n)}
        assert values[table[n]] == min(values.values())


@seeds(8)
@pytest.mark.parametrize("method", [*EXACT_METHODS, "threshold"])
def test_order_and_units_change_nothing_else(seed, method):
    generator = random.Random(seed)
    model = oracle.random_model(generator)
    order = generator.sample(range(len(model.servers)), len(model.servers))
    time, money = (Fraction(10) ** generator.randint(-9, 9) for _ in range(2))
    changed = oracle.Model(
        model.arrival_rate * time,
        [model.servers[k] for k in order],
        [model.rates[k] * time for k in order],
        [model.costs[k] * money for k in order],
        [a * money for a in model.holding],
    )
    before, after = solve(as_queue(model), method), solve(as_queue(changed), method)
    assert after.cost == close(before.cost * float(money))
    assert list(after.policy.rows()) == [
        (n, tuple(action[k] for k in order)) for n, action in before.policy.rows()
    ]


@pytest.mark.parametrize("method", ["index", "ilp", "threshold"])
def test_history_falls_from_all_on_to_the_optimum(method):
    costs = [iteration.cost for iteration in solve(paper_queue(), method).history]
    assert (costs[0], costs[-1]) == close((13.902282786, 13.696457533))
    assert all(later < earlier for earlier, later in pairwise(costs))


@pytest.mark.parametrize("free", [10, 60, 400])
def test_a_flat_holding_cost_still_serves_the_first_customer(free):
    result = verify(paper_queue(holding_cost=f"max(0, n - {free})"))
    assert result.verdict == "proved"
    assert solve(result.solution.queue).thresholds[0] == 1


def test_a_thousand_groups():
    solution = solve(many_groups(1000))
    assert (round(solution.cost, 5), solution.policy.last_change) == (383697.92171, 291_970)


def test_a_hundred_and_twenty_thousand_servers():
    groups = [Group(40_000, 3, 3), Group(40_000, 2, 2.5), Group(40_000, 1, 2)]
    assert solve(Queue(140_000, groups)).cost == close(195_000)
