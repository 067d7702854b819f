"""The iteration route: raise the level until the cut model's optimum meets the closed model's."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.arrays import Ints
from gsqopt.base.errors import InputError
from gsqopt.engines.startup.phases import Phases
from gsqopt.engines.startup.routes.iteration import Iterate, optimise
from gsqopt.engines.startup.table_model import TableModel, least_level
from gsqopt.engines.startup.tail import PhaseTail
from gsqopt.model.queue import Queue
from gsqopt.model.switching import SwitchingPolicy, phase_count

BRACKET_WIDTH = 2e-11  # as a share of the cost
_RARITY = 1e-12
_WARM_DISCOUNTS = (1e-4, 1e-8)


class Bracket(NamedTuple):
    """The optimum lies between the cut model's and the closed model's, whose policy is feasible."""

    cut_model: TableModel
    cut: Iterate
    closed: Iterate

    @property
    def policy(self) -> SwitchingPolicy:
        phases = self.cut_model.phases
        return SwitchingPolicy.from_table(phases.on, phases.starting, self.closed.go_to.T)


def solve_by_iteration(queue: Queue) -> Bracket:
    subject = "With start-up, this model"
    size_caps.STARTUP_STATES.check(phase_count(queue) * least_level(queue, _RARITY), subject)
    phases, level = Phases(queue), least_level(queue, rarity=1e-2)
    losing_is_free = queue.holding_cost.is_zero and not queue.abandonment_cost
    if queue.max_customers or losing_is_free:  # then the cut loses nothing
        model = TableModel.cut(phases, level)
        best = optimise(model, _all_started(model) * bool(queue.max_customers))
        return Bracket(model, best, best)
    tail = PhaseTail(queue, queue.fastest_action, phases.on[np.unique(phases.all_started)], level)
    if not tail.has_finite_cost:
        raise InputError("holding_cost grows so fast that waiting for a start costs without bound.")
    highest = size_caps.STARTUP_STATES.most // len(phases) - 1

    closed: Iterate | None = None
    while True:
        cut_model = TableModel.cut(phases, level)
        closed_model = replace(cut_model, tail=tail.at_level(level))
        closed = _optimise_closed(closed_model, closed)
        needed = _level_needed(closed_model, closed)
        if needed <= level or level == highest:
            cut = optimise(cut_model, closed.go_to, _WARM_DISCOUNTS)
            if closed.average - cut.average <= BRACKET_WIDTH * closed.average:
                return Bracket(cut_model, cut, closed)
        wanted = min(max(needed + needed // 10, level + level // 4 + 1), 3 * level)
        level = min(wanted, highest) if level < highest else wanted


def _all_started(model: TableModel) -> Ints:
    return np.repeat(model.phases.all_started[:, None], model.level + 1, axis=1).astype(np.int32)


def _optimise_closed(model: TableModel, earlier: Iterate | None) -> Iterate:
    """Start from the policy of a lower level, if there is one."""
    go_to = _all_started(model)
    if earlier is None:
        return optimise(model, go_to)
    go_to[:, : earlier.go_to.shape[1]] = earlier.go_to
    return optimise(model, go_to, _WARM_DISCOUNTS)


def _level_needed(model: TableModel, closed: Iterate) -> int:
    """A guess at the level from which on the queue is too rare to show in the cost."""
    assert model.tail is not None
    if closed.average <= 0:
        return model.level
    costs = (closed.probability * (model.cost + closed.average)).sum(axis=0)
    at_top = closed.probability[np.unique(model.phases.all_started), -1]
    beyond = float(at_top @ (model.tail_cost + closed.average * model.tail.odds.sum(axis=1)))
    excess = beyond / (_RARITY * closed.average)
    if excess > 1:
        decay = -math.log(model.tail.ratio.diagonal()[at_top > 0].max())
        return model.level + math.ceil(math.log(excess) / decay)
    return int((costs[::-1].cumsum() > _RARITY * closed.average).sum())
