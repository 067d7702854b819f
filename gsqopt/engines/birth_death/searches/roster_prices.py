"""The closed forms for fixed rosters, over thousands of them at once.

With M servers of capacity s always on, the queue is geometric from M on. So an arrival waits with
the chance P(n ≥ M), and then for an exponential time of rate s − λ: Erlang C, for unlike servers.
"""

from typing import NamedTuple

import numpy as np

from gsqopt.base.arrays import Flags, Floats, Ints
from gsqopt.engines.results.performance import LIMIT_TOLERANCE
from gsqopt.model.queue import Queue
from gsqopt.model.service_level import ServiceLevel

_BLOCK_CELLS = 2**17


class RosterPrices(NamedTuple):
    holding: Floats  # the mean of h(n) − h(0); infinite for an unstable roster
    is_quick_enough: Flags  # for the service level and every limit on waiting


def price_rosters(queue: Queue, rosters: Ints, target: ServiceLevel | None) -> RosterPrices:
    holding, quick = np.full(len(rosters), np.inf), np.zeros(len(rosters), dtype=bool)
    spare = rosters @ queue.service_rates - queue.arrival_rate
    decay = np.log1p(np.maximum(spare, 0) / queue.arrival_rate)
    stable = np.flatnonzero(decay > queue.holding_cost.curve.growth * (1 + 1e-9) + 1e-12)
    block = max(1, _BLOCK_CELLS // (queue.total_servers + 1))
    for first in range(0, len(stable), block):
        rows = stable[first : first + block]
        holding[rows], quick[rows] = _price_stable(queue, rosters[rows], spare[rows], target)
    return RosterPrices(holding, quick)


def _price_stable(
    queue: Queue, rosters: Ints, spare: Floats, target: ServiceLevel | None
) -> tuple[Floats, Flags]:
    sizes, odds = rosters.sum(axis=1), queue.arrival_rate / spare
    level = int(sizes.max())
    probability = _distributions(queue, rosters, odds, level)
    at_level, states = probability[:, -1], np.arange(level + 1)

    holding = probability @ queue.holding_cost.table(level)
    holding += at_level * queue.holding_cost.curve.tail_sums(level, odds)
    waits = probability[np.arange(len(sizes)), sizes] * (1 + odds)
    number = probability @ states + at_level * odds * (level + 1 + odds)
    measures = {
        "mean_number_in_system": number,
        "mean_response_time": number / queue.arrival_rate,
        "mean_wait": waits / spare,
    }

    quick = np.ones(len(rosters), dtype=bool)
    if target is not None:
        quick &= target.is_met_by(1 - waits * np.exp(-spare * target.time))
    for limit in queue.limits:
        if limit.above is not None:
            in_tail = at_level * odds * (odds / (1 + odds)) ** max(0, limit.above - level)
            measures[limit.measure] = probability[:, limit.above + 1 :].sum(axis=1) + in_tail
        if not limit.is_on_servers:
            quick &= measures[limit.measure] <= limit.bound * (1 + LIMIT_TOLERANCE)
    return holding, quick


def _distributions(queue: Queue, rosters: Ints, odds: Floats, level: int) -> Floats:
    """π(0..level), with a row for each roster."""
    order = list(queue.speed_order)
    # Going down the servers from the fastest, the speed drops wherever a group ends.
    drops = np.zeros((len(rosters), level + 1))
    ends, rates = rosters[:, order].cumsum(axis=1), queue.service_rates[order]
    drops[:, 0] = rates[0]
    np.add.at(drops, (np.arange(len(rosters))[:, None], ends), np.diff(rates, append=0))
    service = drops.cumsum(axis=1)[:, :-1].cumsum(axis=1)

    logs = np.zeros((len(rosters), level + 1))
    logs[:, 1:] = np.log(queue.arrival_rate / service).cumsum(axis=1)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(weights / (weights.sum(axis=1) + weights[:, -1] * odds)[:, None])
