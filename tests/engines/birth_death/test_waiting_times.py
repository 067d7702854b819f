import math
import random

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import poisson

from gsqopt import Group, InputError, Queue, audit, evaluate, example, solve, sweep
from tests import oracle
from tests.helpers import as_queue, close, paper_queue, seeds


def erlang_c(servers, load, decays):
    """The share served within a time, given as (s − λ)·t."""
    full = poisson.pmf(servers, load) * servers / (servers - load)
    return 1 - full / (poisson.cdf(servers - 1, load) + full) * math.exp(-decays)


def test_erlang_c():
    queue = Queue("200/h", [Group(14, cost="1/h", service_time="3 min")], "1/h")
    wait = evaluate(queue, "fixed:14").wait
    assert [wait.within("20 s"), erlang_c(14, 10, 80 / 180)] == close([0.888350019] * 2)
    assert wait.within(0) == close(erlang_c(14, 10, 0))
    assert erlang_c(14, 10, 80 * wait.percentile(99)) == close(0.99)
    assert wait.percentile(50) == 0


def test_the_optimum_of_example_2():
    best = solve(paper_queue()).evaluation
    assert best.wait.within(0.05) == close(0.806510119)
    assert best.response_time.percentile(95) == close(0.557411606)


@pytest.mark.parametrize("load", [0.5, 0.999])
@pytest.mark.parametrize("rule", ["fixed:1", "fastest-first"])
def test_one_server_responds_in_an_exponential_time(rule, load):
    times = evaluate(Queue(load, [Group(1, 1, 1)]), rule).response_time
    assert times.percentile(90) == close(math.log(10) / (1 - load))


@pytest.mark.parametrize("rule", ["fixed:1000", "optimal"])
@pytest.mark.parametrize("load", [950, 999])
def test_a_thousand_servers(rule, load):
    wait = evaluate(Queue(load, [Group(1000, 1, 1)]), rule).wait
    assert wait.within(0.05) == close(erlang_c(1000, load, (1000 - load) * 0.05))


def by_matrix_exponential(model, table, time, until_served, longest=45):
    """Follows one customer on every pair (n, place), with the queue cut far out."""
    table = [*table, *[table[-1]] * (longest + 1 - len(table))]
    speeds = [
        sorted((float(r) for on, r in zip(a, model.rates, strict=True) for _ in range(on)))[::-1]
        for a in table
    ]
    pairs = [(n, k) for n in range(1, longest + 1) for k in range(1, n + 1)]
    index = {
        p: i for i, p in enumerate(p for p in pairs if until_served or p[1] > len(speeds[p[0]]))
    }
    generator, start = np.zeros((len(index),) * 2), np.zeros(len(index))
    distribution, _ = oracle.distribution(model, table)
    for (n, k), i in index.items():
        start[i] = distribution[n - 1] if k == n else 0
        events = [((n + 1, k), float(model.arrival_rate))] if n < longest else []
        for place, speed in enumerate(speeds[n][:n], 1):
            events.append((None if place == k else (n - 1, k - (place < k)), speed))
        for target, rate in events:
            generator[i, i] -= rate
            if target in index:
                generator[i, index[target]] += rate
    return 1 - (start @ expm(generator * time)).sum()


@seeds(8)
def test_any_policy_matches_a_matrix_exponential(seed):
    generator = random.Random(seed)
    model = oracle.random_model(generator, most_groups=3)
    model = model._replace(arrival_rate=model.service(99, model.servers) * 2 / 5)
    table = [*oracle.random_table(generator, model, length=6)[:6], model.servers]
    result = evaluate(as_queue(model), dict(enumerate(table)))
    time = result.mean_response_time
    for times, until_served in (result.wait, False), (result.response_time, True):
        expected = by_matrix_exponential(model, table, time, until_served)
        assert times.within(time) == close(expected, 1e-8)


@pytest.mark.parametrize("name", ["example1b", "limits"])
def test_the_distributions_have_the_means_of_littles_law(name):
    result = solve(example(name)).evaluation
    nodes, weights = np.polynomial.legendre.leggauss(200)
    late = [1 - result.response_time.within(time) for time in 10 * (nodes + 1)]
    assert 10 * weights @ late == close(result.mean_response_time, 1e-8)
    assert 1 - result.wait.within(0) == close(result.probability_of_waiting)


@pytest.mark.parametrize(
    ("queue", "rule"),
    [
        (paper_queue(), "backlog:2"),
        (Queue(1, [Group(1, 1.5, 0), Group(1, 30, 600)], limits={"mean_wait": 0.1}), "optimal"),
    ],
)
def test_the_simulation_finds_the_same_service_level(queue, rule):
    options = {"simulate": True, "customers": 60_000, "service_level": "80% in 0.05"}
    entry = audit(queue, [rule], **options).to_dict()["policies"][0]
    estimate = entry["simulation"]["service_level"]
    width = estimate["high"] - estimate["low"]
    assert abs(estimate["mean"] - entry["measures"]["service_level"]) < width < 0.03


@pytest.mark.parametrize(
    "text", ["80% in 20 s", "80/20", "0.8 within 0:00:20", "80% answered in 20s"]
)
def test_every_question_reports_the_share(text):
    queue = example("call-centre")
    met, missed = audit(queue, ["fixed:10,15", "fixed:10,14"], service_level=text).to_dict()[
        "policies"
    ]
    assert met["measures"]["service_level"] == close(0.818118817)
    assert (met["meets_service_level"], missed["meets_service_level"]) == (True, False)

    solution = solve(queue, service_level=text)
    assert "does not optimise for it" in repr(solution)
    swept = sweep(queue, cost_weight=[1], service_level=text)["service_level"][0]
    # The optimum gives every caller the fastest free agent, as the full roster does.
    everyone = evaluate(queue, "fixed:10,16").wait.within("20 s")
    assert [solution.to_dict()["measures"]["service_level"], swept] == close([everyone] * 2)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("call-centre", "80%", "Write it as in"),
        ("call-centre", "80 in 20 s", "over 100%"),
        ("call-centre", "80% in 20", "has no unit"),
        ("example2", "80% in 20 s", "the model has no units"),
    ],
)
def test_bad_service_levels(name, text, message):
    with pytest.raises(InputError, match=message):
        solve(example(name), service_level=text)


def test_a_chain_beyond_the_size_limit_is_refused():
    with pytest.raises(InputError, match="the limit is 5,000,000"):
        solve(Queue(50_000, [Group(51_000, 1, 1)])).evaluation.response_time  # noqa: B018
