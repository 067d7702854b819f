import math
import random
import re
from itertools import product

import pandas as pd
import pytest

from gsqopt import Group, GsqoptWarning, InputError, Queue, audit, evaluate, solve
from gsqopt.questions.reproduce import many_groups
from tests import oracle
from tests.helpers import as_queue, close, paper_queue, seeds, table_of


def audited(policy, queue=None, **options):
    return audit(queue or paper_queue(), [policy], **options).policies[0]


@pytest.mark.parametrize(
    ("rule", "cost"),
    [
        ("c-mu", 13.696457533),
        ("fastest-first", 13.902282786),
        ("thresholds:1,5,10", 13.804154047),
        ("thresholds:4,9,21", 15.921664835),
        ("backlog:5", 18.133380057),
    ],
)
def test_costs_on_example_2(rule, cost):
    entry = audited(rule)
    assert entry.cost == pytest.approx(cost, abs=1e-9)
    assert entry.gap == pytest.approx(cost - 13.696457533, abs=2e-9)


def test_the_gap_of_fastest_first_by_state():
    entry = audited("fastest-first")
    assert entry.regret.by_state[4:6] == pytest.approx([0.114692, 0.064527], abs=1e-6)
    assert entry.changes[0].words == "at 4 to 7 customers, keep medium off"


@pytest.mark.parametrize(
    ("rule", "order", "actions"),
    [
        ("cheapest-first", None, {2: (0, 0, 2), 5: (2, 0, 3), 8: (3, 2, 3)}),
        ("thresholds:1,never,2", None, {4: (3, 0, 1), 99: (3, 0, 3)}),
        ("thresholds:1,1,1", ["slow", "medium", "fast"], {4: (0, 1, 3)}),
        ("backlog:5", None, {0: (0, 0, 0), 5: (1, 0, 0), 6: (2, 0, 0), 46: (3, 4, 3)}),
        (
            "backlog:2.5,min=2,max=4",
            None,
            {1: (1, 0, 0), 5: (2, 0, 0), 6: (3, 0, 0), 99: (3, 1, 0)},
        ),
        ("backlog:5,min=2,idle", None, {0: (2, 0, 0)}),
        ("backlog:0.5", None, {2: (2, 0, 0)}),
        ("fixed:3,1,0", None, {0: (3, 1, 0), 99: (3, 1, 0)}),
    ],
)
def test_what_the_rules_do(rule, order, actions):
    policy = evaluate(paper_queue(), rule, order=order).policy
    assert {n: policy(n) for n in actions} == actions


def test_square_root_staffing():
    result = evaluate(Queue(100, [Group(200, 1, 1)]), "square-root:1.5")
    assert (result.policy(0), result.mean_operating_cost) == ((115,), close(115))


def test_an_unstable_policy_is_a_finding():
    data = audited("fixed:1,0,0").to_dict()
    assert (data["stable"], data["cost"], data["gap"], data["regret"]) == (False, None, None, [])
    assert "grows without end" in data["reason"]


def test_the_default_rules_are_ranked():
    costs = audit(paper_queue((7, 4, 1.8))).to_frame()["cost"].tolist()
    assert len(costs) > 4
    assert costs == sorted(costs)


@seeds(50)
def test_the_parts_sum_to_a_gap_that_is_never_negative(seed):
    generator = random.Random(seed)
    model = oracle.random_model(generator)
    table = oracle.random_table(generator, model)
    entry = audited(dict(enumerate(table)), as_queue(model))
    amounts = [row["amount"] for row in entry.regret_rows()]
    assert sum(amounts) == pytest.approx(float(oracle.cost(model, table)) - entry.optimum.cost)
    assert sum(amounts) == pytest.approx(entry.gap, rel=1e-9, abs=1e-12 * entry.cost)
    assert min(amounts, default=0) >= -1e-12 * entry.cost
    for change in entry.changes:
        changed = table_of(change.policy, change.policy.last_change + 1)
        saving = oracle.cost(model, table) - oracle.cost(model, changed)
        assert change.saving == pytest.approx(float(saving), abs=1e-12 * entry.cost)


def test_the_tail_can_hold_most_of_the_gap():
    entry = audited("fixed:1,1,1", paper_queue(arrival_rate=11.9, holding_cost="n^1.5"))
    assert entry.regret.tail > 0.9 * entry.gap
    assert entry.regret.total == close(entry.gap)


@pytest.mark.parametrize(
    ("costs", "bound"), [((7, 4, 1.8), 12.567838), ((8, 3, 1), 10.032787), ((4, 3, 1), 8.430697)]
)
def test_best_thresholds_beat_algorithm_2(costs, bound):
    entry = audited("best-thresholds", paper_queue(costs))
    assert round(entry.cost, 6) <= bound
    assert entry.proved_cheapest
    assert audited(entry.rule, paper_queue(costs)).cost == entry.cost


@seeds(12)
def test_best_thresholds_match_enumeration(seed):
    generator = random.Random(seed)
    rates, order = tuple(generator.sample(range(1, 7), 3)), generator.sample(range(3), 3)
    costs = tuple(rate * generator.randint(8, 12) / 10 for rate in rates)
    model = oracle.Model(sum(rates) * generator.uniform(0.4, 1.4), (2, 1, 2), rates, costs, (0, 2))
    queue = as_queue(model)
    entry = audited("best-thresholds", queue, order=[queue.names[k] for k in order])
    tables = (oracle.threshold_table(model, t, order, 9) for t in product(range(1, 9), repeat=3))
    assert entry.cost == close(min(oracle.cost(model, table) for table in tables))
    assert entry.proved_cheapest


def test_a_search_that_cannot_finish_says_so():
    queue = many_groups(20)
    assert not audited("best-thresholds", queue, order=queue.names).proved_cheapest


def test_every_form_of_a_policy_costs_the_same():
    rows = {1: (1, 0, 0), 2: (2, 0, 0), 3: (3, 0, 0), 9: (3, 4, 0), 21: (3, 4, 3)}
    frame = pd.DataFrame(
        [(n, *on) for n, on in rows.items()], columns=["n", "fast", "medium", "slow"]
    )
    forms = [rows, frame, solve(paper_queue()), lambda n: (min(n, 3), 4 * (n > 8), 3 * (n > 20))]
    forms.append(forms[2].to_dict()["policy"])
    assert [entry.gap for entry in audit(paper_queue(), forms).policies] == [0] * 5


def test_a_function_that_never_settles():
    model = oracle.Model(10, (3, 4, 3), (6, 4, 2), (7, 8, 5))
    table = [(min(n, 2 + n % 2), 0, 0) for n in range(200)]
    cost = evaluate(paper_queue(), lambda n: (min(n, 2 + n % 2), 0, 0)).cost
    assert cost == close(oracle.cost(model, table))


@pytest.mark.parametrize(
    "function",
    [
        lambda n: (3 * (n < 10**6), 0, 0),
        lambda n: (3 * (n % 2), 0, 0) if n < 9 else (1 + n % 2, 0, 0),
    ],
)
def test_an_unstable_function(function):
    assert evaluate(paper_queue(), function).cost == math.inf


def test_a_function_that_stalls_far_out_is_priced_there():
    result = evaluate(paper_queue(), lambda n: (0, 0, 0) if 9000 <= n < 12000 else (3, 0, 0))
    assert result.mean_number_in_system == close(11999 + 10 / 8)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("fastest", "Did you mean 'fastest-first'"),
        ("utilization:0.7", "neither a rule nor a file.*backlog"),
        ("thresholds:1,5", "give 3 thresholds"),
        ("thresholds:1,5,1e12", "the limit is"),
        ("fixed:4,0,0", "4 servers of 'fast', which has 3"),
        ("backlog:0", "greater than zero"),
        ("backlog:5,mni=1", "Did you mean 'min'"),
        ("backlog:5,min=4,max=2", "min is 4"),
        ("c-mu:3", "no arguments"),
        ("missing.csv", "cannot read"),
        ({0: (1, 1)}, "Give 3"),
        (lambda n: (n, 0, 0), "at n = 4: it runs 4 servers"),
        (lambda n: 1 / 0, "ZeroDivisionError"),
        ([1, 5, 10], "not usable"),
    ],
)
def test_bad_policies(policy, message):
    with pytest.raises(InputError, match=message):
        audited(policy)


def test_a_change_in_state_0_alone_keeps_the_mixtures():
    rows = solve(paper_queue(limits={"mean_response_time": 0.18})).policy.to_list()
    rows[0]["on"] = [1, 0, 0]
    entry = audited(rows)
    change = next(change for change in entry.changes if change.last == 0)
    assert change.saving == close(7 * entry.evaluation.distribution()[0])  # the idle server's cost
    assert round(change.saving, 5) == 1.26678


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("backlog:5,min=2", r"minimum.* is not kept.* n = 0 it runs 0, not 2.*`idle`.* 93\.94%"),
        ("backlog:0.7", r"target is not kept.* n = 1 it runs 1, not 2.*`idle`.* 65\.10%"),
    ],
)
def test_a_backlog_rule_says_when_it_runs_fewer_servers_than_it_names(rule, words):
    queue = Queue(1, [Group(10, 1, 10)])
    result = audit(queue, [rule])
    assert re.search(words, repr(result))
    assert re.search(words, result.to_dict()["policies"][0]["notes"][0])
    with pytest.warns(GsqoptWarning, match="is not kept"):
        evaluate(queue, rule)
    assert audited(f"{rule},idle", queue).notes == audited("backlog:5", queue).notes == ()
