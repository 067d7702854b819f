"""The efficient frontier of operating cost against response time.

Each corner is the optimal policy at some price of waiting; mixing two neighbours reaches the
line between them. The next corner is sought at the slope of the line with most room below it.
"""

import heapq
from dataclasses import replace

from gsqopt.base import progress
from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.birth_death.feasibility import (
    fastest_first,
    least_operating_cost,
)
from gsqopt.engines.birth_death.finite_model import safe_level
from gsqopt.engines.birth_death.solving.without_limits import solve_without_limits
from gsqopt.engines.results.frontier import Frontier
from gsqopt.model.queue import Queue

_SAVING_LEFT = 1e-3  # stop once only this share of the possible saving remains,
_SLOWEST = 10  # or the response time is this many times its least value,
_MOST_STATES = 1_000_000  # or the policy would be this long
_VISIBLE = 1e-6  # a step that spans less of the frontier's area than this is not listed


def trace_frontier(queue: Queue, points: int) -> Frontier:
    least = least_operating_cost(queue)
    fastest = fastest_first(queue)
    saving = fastest.mean_operating_cost - least
    if saving <= 1e-12 * least:
        return Frontier(queue, (fastest,), least)

    found = [fastest, _cheapest(queue, fastest, least)]
    if found[1].policy == fastest.policy:
        return Frontier(queue, (fastest,), least)
    segments: list[tuple[float, int, int]] = [(0.0, 0, 1)]
    while segments and len(found) < points:
        progress.announce(f"frontier: point {len(found) + 1} of at most {points}")
        _, i, j = heapq.heappop(segments)
        if (corner := _corner_between(queue, found[i], found[j])) is not None:
            found.append(corner)
            for a, b in (i, len(found) - 1), (len(found) - 1, j):
                if (area := _area(found[a], found[b])) > _VISIBLE * _area(*found[:2]):
                    heapq.heappush(segments, (-area, a, b))
    return Frontier(queue, _distinct(found), least)


def _distinct(corners: list[Evaluation]) -> tuple[Evaluation, ...]:
    """In order, without those that differ from the one before only in very rare states."""
    first, *middle, last = sorted(corners, key=lambda corner: corner.mean_response_time)
    kept, visible = [first], _VISIBLE * _area(first, last)
    for corner in middle:
        if _area(kept[-1], corner) > visible:
            kept.append(corner)
    return (*kept, last)


def _at_price(queue: Queue, price: float) -> Queue:
    return replace(queue, holding_cost=price, limits=(), time_unit=queue.unit)  # type: ignore[arg-type]


def _cheapest(queue: Queue, fastest: Evaluation, least: float) -> Evaluation:
    saving = fastest.mean_operating_cost - least
    price, point = float((queue.costs / queue.service_rates).max()) * queue.spare_capacity, fastest
    while (
        point.mean_operating_cost - least > _SAVING_LEFT * saving
        and point.mean_response_time < _SLOWEST * fastest.mean_response_time
        and safe_level(priced := _at_price(queue, price)) <= _MOST_STATES + 2 * queue.total_servers
    ):
        point, price = Evaluation(queue, solve_without_limits(priced).policy), price / 2
    return point


def _area(faster: Evaluation, slower: Evaluation) -> float:
    time = slower.mean_number_in_system - faster.mean_number_in_system
    return time * (faster.mean_operating_cost - slower.mean_operating_cost)


def _corner_between(queue: Queue, faster: Evaluation, slower: Evaluation) -> Evaluation | None:
    saved = faster.mean_operating_cost - slower.mean_operating_cost
    added = slower.mean_number_in_system - faster.mean_number_in_system
    if saved <= 1e-9 * faster.mean_operating_cost or added <= 1e-9 * faster.mean_number_in_system:
        return None
    best = solve_without_limits(_at_price(queue, saved / added))
    on_the_line = faster.mean_operating_cost + saved / added * faster.mean_number_in_system
    return Evaluation(queue, best.policy) if best.cost < on_the_line * (1 - 1e-11) else None
