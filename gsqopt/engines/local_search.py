"""A local search for the cheapest band or backlog rule.

It serves the models in which no range of settings can be excluded: with start-up, for one, more
servers can mean longer waits.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any

from gsqopt.base import progress
from gsqopt.engines.results.performance import Performance
from gsqopt.engines.settings import Found, Search
from gsqopt.model.queue import Queue
from gsqopt.model.rules import rule_policy, rule_text, split_rule
from gsqopt.model.service_level import ServiceLevel
from gsqopt.quantities.quantity import exact_text

_MOST_WORK = 400_000  # in states visited; some seconds
_TARGET_TEXTS = "1/8 1/4 1/2 0.7 0.85 1 1.2 1.5 2 2.5 3 4 5 6 8 10 14 20 30 50 100 300"
_TARGETS = list(map(Fraction, _TARGET_TEXTS.split()))

Setting = tuple[int, int, int]  # the positions of UP and DOWN among the targets, and the minimum


def cheapest_by_local_search(
    queue: Queue, search: Search, evaluate: Callable[[Any], Performance]
) -> Found:
    servers = min(queue.total_servers, search.most or queue.total_servers)
    scores: dict[Setting, tuple[float, float]] = {}
    work = 0

    def rule(setting: Setting) -> str:
        up, down = (exact_text(_TARGETS[position]) for position in setting[:2])
        if search.rule == "backlog":
            return rule_text("backlog", [up], setting[2], search.most) + ",idle"
        return rule_text("band", [up, down], setting[2], search.most)

    def score(setting: Setting) -> tuple[float, float]:
        nonlocal work
        if setting not in scores:
            progress.announce(f"tuning {search.rule}: {len(scores):,} settings tried")
            policy = rule_policy(queue, *split_rule(rule(setting)), search.order)
            evaluation = evaluate(policy)
            scores[setting] = _shortfall(evaluation, search.target), evaluation.cost
            work += evaluation.effort
        return scores[setting]

    def neighbours(setting: Setting, step: int) -> Iterator[Setting]:
        for change in product((0, -step, step), repeat=3):
            up, down, least = (a + b for a, b in zip(setting, change, strict=True))
            down = down if search.rule == "band" else up
            if 0 <= down <= up < len(_TARGETS) and 0 <= least <= servers and work < _MOST_WORK:
                yield up, down, least

    def descend(setting: Setting) -> None:
        for step in (2, 1):
            while (best := min([setting, *neighbours(setting, step)], key=score)) != setting:
                setting = best

    one, three = _TARGETS.index(Fraction(1)), _TARGETS.index(Fraction(3))
    minimums = sorted({round(servers * eighths / 8) for eighths in range(9)})
    for up in three, one:
        down = one if search.rule == "band" else up
        descend(min(((up, down, least) for least in minimums), key=score))
    best = min(scores, key=score)
    return Found(None if score(best)[0] else rule(best), exhaustive=False)


def _shortfall(evaluation: Performance, target: ServiceLevel | None) -> float:
    """How far it is from meeting every target."""
    if not evaluation.stable:
        return math.inf
    broken = evaluation.limits_broken()
    shortfall = sum(1 - limit.bound / evaluation.limit_value(limit) for limit in broken)
    if target and not evaluation.meets_service_level(target):
        shortfall += max(target.share - evaluation.service_level(target), 1e-12)
    return shortfall
