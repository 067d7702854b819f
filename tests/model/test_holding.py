import math

import pytest

from gsqopt import Group, InputError, Queue, audit, linear_program, solve, verify
from tests.helpers import close, paper_queue


def single_server_cost(holding_cost, load):
    return solve(Queue(load, [Group(1, 1, 0)], holding_cost)).cost


@pytest.mark.parametrize("load", [0.1, 0.6, 0.94])
@pytest.mark.parametrize(
    ("formula", "function"),
    [
        (2.5, lambda n: 2.5 * n),
        ("0.5*n**2", lambda n: n * n / 2),
        ("n^1.5", lambda n: n**1.5),
        ("2*n^3 + n/4 - 7", lambda n: 2 * n**3 + n / 4 - 7),
        ("n + 3*max(0, n - 10)", lambda n: n + 3 * max(0, n - 10)),
        ("max(0, n - 4)^2", lambda n: max(0, n - 4) ** 2),
        ("2*n + abs(n - 5) - min(n, 3)/3", lambda n: 2 * n + abs(n - 5) - min(n, 3) / 3),
        ("exp(0.05*n)", lambda n: math.exp(0.05 * n)),
        ("log(1 + exp(n - 9))", lambda n: max(0, n - 9) + math.log1p(math.exp(-abs(n - 9)))),
        ("n*log(n + 1)", lambda n: n * math.log(n + 1)),
    ],
)
def test_the_tail_matches_a_plain_sum(formula, function, load):
    expected = math.fsum((1 - load) * load**n * function(n) for n in range(6000))
    assert single_server_cost(formula, load) == close(expected, 1e-12)
    assert single_server_cost(function, load) == close(expected, 1e-12)


def test_an_exponential_tail_is_summed_past_overflow():
    load = 0.4999
    assert single_server_cost("2^n", load) == close((1 - load) / (1 - 2 * load))


@pytest.mark.parametrize("formula", ["n + 1e40*max(0, n - 130)", "n + 1e40*max(0, n - 130)^1.0001"])
def test_a_far_penalty_is_not_missed(formula):
    power = 1.0001 if "^" in formula else 1
    expected = 1 + math.fsum(0.5 ** (131 + j) * 1e40 * j**power for j in range(1, 200))
    assert single_server_cost(formula, 0.5) == close(expected)


def test_a_huge_constant_does_not_blur_the_policy():
    assert solve(paper_queue(holding_cost="n + 1e18")).thresholds == (1, 9, 21)


@pytest.mark.parametrize(
    ("holding_cost", "message"),
    [
        ("0*n + 5", "constant"),
        ("min(n, 5)", "constant"),
        (lambda n: 3, "constant"),
        (-1, "zero or more"),
        ("-n", "falls"),
        ("(n - 3)^2", "falls after n = 0"),
        ("n - 1e-12*n^2", "falls for large n"),
        ("sqrt(n)", "not convex"),
        ("min(2*n, n + 1000000)", "not convex"),
        (lambda n: n + (n > 7), "not convex"),
        ("n*log(n)", "no finite value at n = 0"),
        (lambda n: n if n <= 2000 else math.inf, "no finite value at n = 2001"),
        ("n + 1/max(0, 5000 - n)", "no finite value at n = 5000"),
        ("n - log(max(0, 5000 - n))", "no finite value at n = 5000"),
        ("4^n", "infinite"),
        ("exp(2*n)", "infinite"),
        ("n + exp(0.000001*n^2)", "infinite"),
        (lambda n: math.factorial(n), "infinite"),
        ("n**n**n", "the limit"),
        ("9**9**9**9", "the limit"),
        ("1e999999999*n", "not usable"),
        ("n" + "+n" * 300, "the limit is 500"),
        ("-" * 300 + "n", "nested too deeply"),
        ("2n", "not a number or a formula"),
        ("n # per hour", "not a number or a formula"),
        ("x^2", "'x' is not allowed"),
        ("__import__('os').getcwd()", "not allowed"),
        ("n.real", "not allowed"),
        (lambda n: [0, 1, 2][n], "raised IndexError"),
        (lambda n: "n", "must give a number"),
        ([1], "not usable"),
    ],
)
def test_bad_holding_costs(holding_cost, message):
    with pytest.raises(InputError, match=f"holding_cost.*{message}"):
        paper_queue(holding_cost=holding_cost)


@pytest.mark.parametrize("question", [solve, verify, audit, linear_program])
def test_free_waiting_has_no_optimum(question):
    with pytest.raises(InputError, match="holding_cost is zero"):
        question(paper_queue(holding_cost=0))
