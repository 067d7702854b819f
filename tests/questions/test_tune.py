import random
from fractions import Fraction
from itertools import product

import pandas as pd
import pytest

from gsqopt import Group, InputError, LimitsError, Queue, audit, evaluate, example, tune
from gsqopt.engines.birth_death.searches import cheapest_backlog, cheapest_roster
from tests import oracle
from tests.helpers import as_queue, close, paper_queue, seeds


def test_the_call_centre_needs_no_holding_cost(cli):
    line = "call-centre.toml --holding-cost 0 --json --service-level 80/20"
    data = cli(f"tune {line} --rule fixed").json
    assert (data["rule"], data["cost"], data["exhaustive"]) == ("fixed:10,15", close(710), True)
    assert data["measures"]["service_level"] == close(0.818118817)
    # All the juniors, and seniors for the rest of the 240 calls an hour.
    assert data["optimal_cost"] == close(16 * 22 + (240 - 16 * 3600 / 390) / 15 * 38)
    assert cli(f"audit {line} --policy {data['rule']}").json["policies"][0]["gap"] == data["gap"]
    assert "best-fixed" in [entry["name"] for entry in cli(f"audit {line}").json["policies"]]


def test_example_2():
    roster, backlog = tune(paper_queue(), "fixed"), tune(paper_queue(), "backlog")
    assert (roster.rule, roster.cost) == ("fixed:2,0,0", close(19.454545455))
    assert evaluate(paper_queue(), "backlog:1.25,idle").cost == close(13.872331250)
    assert 13.696457533 < backlog.cost <= 13.872331250
    assert (roster.exhaustive, backlog.exhaustive) == (True, True)
    assert evaluate(paper_queue(), backlog.rule).cost == backlog.cost


def random_task(generator, most_groups):
    model = oracle.random_model(generator, most_groups)
    model = model._replace(
        arrival_rate=model.service(99, model.servers) * generator.randint(2, 7) / 10
    )
    scale = float(1 / model.arrival_rate)
    limits = generator.choice(
        [
            {},
            {"mean_wait": scale / 4},
            {"mean_response_time": 5 * scale, "mean_servers_on": {"group 1": 1.5}},
            {"backlog": {"above": generator.choice([4, 15]), "probability": 0.02}},
            {"mean_operating_cost": 0.7 * float(model.running(model.servers))},
        ]
    )
    return model, as_queue(model, limits=limits), generator.choice([None, scale / 2])


def assert_cheapest(queue, kind, rules, time):
    """Against every one of the rules, each evaluated on its own."""
    results = [evaluate(queue, rule) for rule in rules]
    results = [result for result in results if result.stable and not result.limits_broken()]
    results.sort(key=lambda result: result.cost)
    best = next((r for r in results if time is None or r.wait.within(time) >= 0.8), None)
    target = time and f"80% in {time}"
    if best is None:
        with pytest.raises(LimitsError):
            tune(queue, kind, service_level=target)
    else:
        found = tune(queue, kind, service_level=target)
        assert (found.cost, found.exhaustive) == (close(best.cost, 1e-8), True)


@seeds(40)
def test_the_roster_matches_enumeration(seed):
    model, queue, time = random_task(random.Random(seed), most_groups=3)
    rosters = product(*(range(most + 1) for most in model.servers))
    assert_cheapest(queue, "fixed", [f"fixed:{','.join(map(str, r))}" for r in rosters], time)


@seeds(16)
def test_the_backlog_rule_matches_enumeration(seed):
    model, queue, time = random_task(random.Random(seed), most_groups=2)
    servers = sum(model.servers)
    targets = {Fraction(p, q) for q in range(1, servers + 1) for p in range(1, 5 * q)}
    targets |= {Fraction(n, 2) for n in range(10, 60)} | {50, 100, 1000}
    rules = [f"backlog:{t},min={m},idle" for t in targets for m in range(servers + 1)]
    assert_cheapest(queue, "backlog", rules, time)


@pytest.mark.parametrize(
    ("rule", "module", "budget"),
    [("fixed", cheapest_roster, "_MOST_CELLS"), ("backlog", cheapest_backlog, "_MOST_WORK")],
)
def test_a_search_that_runs_out_of_work_says_so(monkeypatch, rule, module, budget):
    monkeypatch.setattr(module, budget, 0)
    result = tune(paper_queue(), rule)
    assert (result.exhaustive, "not exhaustive" in repr(result)) == (False, True)


@pytest.mark.parametrize("rule", ["fixed", "backlog"])
def test_a_target_out_of_reach_exits_1_with_the_best(cli, rule):
    outcome = cli(f"tune call-centre.toml --rule {rule} --json --service-level 95/20")
    everyone = evaluate(example("call-centre"), "fixed:10,16").wait.within("20 s")
    assert (outcome.status, outcome.json["best_reachable"]) == (1, {"service_level": everyone})


def test_a_limit_on_spending_that_is_in_the_way_is_named():
    base = example("call-centre")
    queue = Queue(base.arrival_rate, base.groups, 0, {"mean_operating_cost": "$700/h"})
    with pytest.raises(LimitsError, match=r"fixed:10,15 has \$710 per h"):
        tune(queue, "fixed", service_level="80% in 20 s")


@pytest.mark.parametrize(
    ("queue", "rule", "options", "message"),
    [
        (paper_queue(holding_cost=0), "fixed", {}, "holding_cost is zero"),
        (paper_queue(), "fixd", {}, "Did you mean 'fixed'"),
        (paper_queue(), "fixed", {"order": ["slow", "fast", "medium"]}, "Leave the order out"),
    ],
)
def test_bad_tunings(queue, rule, options, message):
    with pytest.raises(InputError, match=message):
        tune(queue, rule, **options)


def test_a_day_gets_a_roster_for_each_interval(cli, folder):
    (folder / "day.csv").write_text("start,calls per half hour\n07:00,0\n07:30,120\n08:00,140\n")
    line = "tune call-centre.toml --rule fixed --holding-cost 0 --service-level 80/20"
    status, out, _ = cli(f"{line} --scenarios day.csv --out rota.csv --plot rota.svg")
    frame = pd.read_csv(folder / "rota.csv")
    assert (status, "met in 2 of 3" in out, "08:00: 80% in 20 s cannot be met" in out) == (
        1,
        True,
        True,
    )
    assert frame["status"].tolist() == ["no arrivals", "met", "not met"]
    assert frame["rule"][[0, 2]].tolist() == ["fixed:0,0", "fixed:10,16"]
    assert (frame["rule"][1], frame["cost"][1]) == ("fixed:10,15", close(710))
    assert frame["mean_servers_on.junior"][1] == 15
    assert "targets not met" in (folder / "rota.svg").read_text()


def test_three_groups_of_a_hundred_are_searched_exhaustively():
    groups = [Group(100, 15, 38), Group(100, 12, 30), Group(100, 9, 22)]
    rows = [{"arrival_rate": rate} for rate in (400, 1800, 3000)]
    frame = tune(Queue(1, groups, 0, time_unit="h"), "fixed", service_level="80/20", scenarios=rows)
    assert frame["exhaustive"].all()
    assert (frame["service_level"] >= 0.8).all()


def test_a_gap_splits_into_retuning_and_the_rest():
    entry = audit(paper_queue(), ["fixed:3,1,0"]).policies[0]
    assert (entry.retuning.rule, entry.retuning.remaining) == (
        "fixed:2,0,0",
        close(19.454545455 - 13.696457533),
    )
    assert entry.retuning.saving + entry.retuning.remaining == close(entry.gap)
    assert "Retuning it to fixed:2,0,0 saves" in repr(entry)


def test_the_default_ranking_holds_the_tuned_rules_and_fits_one_screen():
    result = audit(paper_queue())
    assert {"best-fixed", "best-backlog"} <= {entry.name for entry in result.policies}
    assert len(repr(result).splitlines()) <= 24


def test_retuning_pays_for_idle_servers_and_keeps_a_cap():
    free, capped = audit(example("gpu-fleet"), ["backlog:5", "backlog:5,max=8"]).policies
    assert free.retuning.rule == tune(example("gpu-fleet"), "backlog").rule
    assert capped.retuning.rule.endswith("max=8,idle")


def test_a_backlog_rule_whose_cost_only_tends_to_zero():
    queue = Queue(8.4, [Group(3, 3, 0), Group(1, 3, 1)], 0)
    assert tune(queue, "backlog", service_level="60% in 2").cost < 1e-6
