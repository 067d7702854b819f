import math
import random
from fractions import Fraction

import numpy as np
import pytest

from gsqopt import Group, InputError, Queue, evaluate, solve
from tests import oracle
from tests.helpers import CASES, as_queue, case_queue, close, paper_queue, seeds


@pytest.mark.parametrize(("servers", "waiting", "response"), [(2, 7.674, 1.053), (4, 0.105, 0.212)])
def test_m_m_c_matches_gnu_octave_queueing(servers, waiting, response):
    result = solve(Queue(9, [Group(servers, 5, 0)])).evaluation
    assert round(result.mean_wait * 9, 3) == waiting
    assert round(result.mean_response_time, 3) == response
    assert result.mean_servers_on == close((1.8,))


def test_erlang_c_matches_pyworkforce():
    result = solve(Queue(10, [Group(14, 1, 0)])).evaluation
    assert round(result.probability_of_waiting, 3) == 0.174


@seeds(60)
def test_any_policy_matches_exact_arithmetic(seed):
    generator = random.Random(seed)
    model = oracle.random_model(generator)
    table = oracle.random_table(generator, model)
    result, last = evaluate(as_queue(model), dict(enumerate(table))), len(table) - 1
    pi, r = oracle.distribution(model, table)
    factors = np.array(oracle.factors(model, table, last), dtype=float)

    assert result.cost == close(oracle.cost(model, table), 1e-12)
    assert result.mean_holding_cost + result.mean_operating_cost == close(result.cost)
    assert result.distribution(last) == close(np.array(pi, dtype=float))
    assert result.realization_factors(last)[1:] == close(factors[1:], 1e-7)
    assert result.potentials(last) == close(factors.cumsum(), 1e-7)

    tail = pi[-1] * r / (1 - r)
    number = oracle.cost(model._replace(costs=(0,) * len(model.costs), holding=(0, 1)), table)
    busy = sum(p * min(n, sum(table[n])) for n, p in enumerate(pi)) + tail * sum(table[-1])
    waits = sum(p for n, p in enumerate(pi[:-1]) if sum(table[n + 1]) <= n) + pi[-1] + tail
    assert result.mean_number_in_system == close(number)
    assert result.mean_wait == close((number - busy) / model.arrival_rate)
    assert result.probability_of_waiting == close(waits)
    assert result.probability_above(last + 2) == close(tail * r**2)


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("example 3, arrival rate 2", 2.51),
        ("example 4, weight 3", 7.51),
        ("example 5, 50 groups", 0.9335),
    ],
)
def test_g_is_right_where_the_forward_recursion_explodes(name, factor):
    factors = solve(case_queue(CASES[name])).evaluation.realization_factors()
    assert factors[CASES[name]["all_on_from"]] == pytest.approx(factor, rel=2e-3)


def test_two_peaks_with_a_valley_below_the_smallest_float():
    model = oracle.Model(Fraction(1), (1, 1), (100, Fraction(1, 100)), (1, 1))
    table = [(0, 0)] + [(1, 0)] * 200 + [(0, 1)] * 200 + [(1, 0)] * 3
    result = evaluate(as_queue(model), dict(enumerate(table)))
    assert result.distribution()[[0, 400]].min() > 0.4
    assert result.cost == close(oracle.cost(model, table))


def test_an_unstable_policy_has_no_finite_figure():
    result = evaluate(paper_queue(), "fixed:1,1,0")  # serves at exactly the arrival rate
    assert (result.stable, result.cost) == (False, math.inf)
    with pytest.raises(InputError, match="no steady state"):
        result.mean_wait  # noqa: B018


def test_a_stable_queue_can_still_have_an_infinite_cost():
    result = evaluate(paper_queue(holding_cost="2^n"), "fixed:3,0,0")
    assert not result.stable
    assert "infinite" in result.reason


def test_the_frame_has_a_row_per_state():
    frame = solve(paper_queue()).to_frame(25)
    assert frame.loc[9, ["on.fast", "on.medium", "on.slow"]].tolist() == [3, 4, 0]
    assert frame["probability"].sum() == close(1)
