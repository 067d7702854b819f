"""When each server really starts and stops, read from how often each move is made."""

from typing import NamedTuple

import numpy as np

from gsqopt.base.arrays import Floats, Ints
from gsqopt.engines.startup.evaluation.evaluation import StartupEvaluation

RARE = 1e-7  # of the arrival rate, or of the time
_USUAL = 0.05  # the share of switches at each end that a usual range leaves out


class Switching(NamedTuple):
    """The `number`-th server of a group, counting those on and those starting."""

    group: int
    number: int
    share: float  # of the time, that it is on or starting
    rate: float  # of its starts
    starts_at: tuple[int, int] | None  # the usual range of n; None if it hardly ever switches
    stops_at: tuple[int, int] | None


def switchings(evaluation: StartupEvaluation) -> list[Switching]:
    chain, flows, queue = evaluation.chain, evaluation.flows, evaluation.queue
    totals, n = chain.on + chain.starting, chain.n[chain.events.targets]
    before, after = totals[chain.events.sources], totals[chain.events.targets]
    in_tail = evaluation.probability_above(chain.level)
    found = []
    for k, group in enumerate(queue.groups):
        for number in range(1, group.servers + 1):
            was_on, is_on = before[:, k] >= number, after[:, k] >= number
            share = evaluation.probability[totals[:, k] >= number].sum()
            share += in_tail * (chain.final_totals[k] >= number)
            starts, stops = flows * (is_on & ~was_on), flows * (was_on & ~is_on)
            switches = starts.sum() > RARE * queue.arrival_rate
            ranges = [_usual_range(n, weights) if switches else None for weights in (starts, stops)]
            found.append(Switching(k, number, float(share), float(starts.sum()), *ranges))
    return found


def _usual_range(n: Ints, weights: Floats) -> tuple[int, int]:
    cumulative = np.bincount(n, weights).cumsum() / weights.sum()
    low, high = np.searchsorted(cumulative, [_USUAL, 1 - _USUAL]).tolist()
    return low, high
