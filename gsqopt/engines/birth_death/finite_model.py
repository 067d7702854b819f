"""The infinite queue as a finite problem, with no error: states 0..N and a closed tail.

Past N every server works, so with r = λ/C the tail holds the mass p(N)·r/(1 − r) and its cost
is a known multiple of p(N). The best policy of this kind is optimal once N reaches n̄, the
state from which the optimal policy runs every server.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.arrays import Floats
from gsqopt.engines.birth_death.fleet import TIE, Fleet
from gsqopt.engines.birth_death.tail import Tail
from gsqopt.model.queue import Queue
from gsqopt.quantities.polynomial import first_state


@dataclass(frozen=True, eq=False)
class FiniteModel:
    queue: Queue
    fleet: Fleet
    tail: Tail
    base: float  # a constant cost, h(0), kept apart to save precision
    holding: Floats  # h(n) − base for n = 0..N
    tail_holding: float  # its sum over the tail, per unit of p(N)

    @property
    def level(self) -> int:
        return self.tail.level

    @property
    def tail_cost(self) -> float:
        """The cost of all states past N, per unit of p(N), without the base."""
        running = float(self.fleet.running_cost(self.fleet.fastest_action))
        return self.tail_holding + self.tail.odds * running

    @cached_property
    def cost_step(self) -> float:
        """What one more customer costs to hold in a typical state: the natural unit of money."""
        fleet = self.fleet
        typical_state = int(self.queue.arrival_rate / fleet.rates[fleet.servers > 0].max())
        slopes = np.diff(self.holding)[min(typical_state, self.level - 1) :]
        first_rise = float(slopes[(slopes > 0).argmax()])
        return first_rise or float(np.abs(fleet.costs).max()) or 1.0

    def reaches_all_on(self, factors: Floats) -> bool:
        """Whether G(N + 1) makes every server worth running, so that a larger N gains nothing."""
        highest = self.fleet.highest_ratio
        return bool(factors[self.level + 1] >= highest - 1e-9 * abs(highest))

    def priced(self, prices: Sequence[float], cost_weight: float = 1.0) -> "FiniteModel":
        """The Lagrangian: add each limit's measure to the cost, at its price."""
        holding, tail_holding = cost_weight * self.holding, cost_weight * self.tail_holding
        surcharges = np.zeros(len(self.fleet.servers))
        for limit, price in zip(self.queue.limits, prices, strict=True):
            weights = self.queue.weights(limit)
            surcharges = surcharges + price * weights.per_server
            holding = holding + price * weights.table(self.level)
            tail_holding += price * self.tail.measure(weights)
        return replace(
            self,
            fleet=self.fleet.repriced(cost_weight, surcharges),
            base=cost_weight * self.base,
            holding=holding,
            tail_holding=tail_holding,
        )

    def without_tail(self) -> "FiniteModel":
        """The plain truncation, in which arrivals at N are lost for free."""
        return replace(self, tail=Tail(self.level, odds=0.0), tail_holding=0.0)


def close_tail(queue: Queue, level: int | None = None) -> FiniteModel:
    level = safe_level(queue) if level is None else level
    size_caps.STATES.check(level, "Solving this model")
    fleet, holding = Fleet.of(queue), queue.holding_cost
    tail = Tail.under(queue, fleet.fastest_action.tolist(), level)
    return FiniteModel(
        queue, fleet, tail, holding.curve.base, holding.table(level), tail.holding(holding.curve)
    )


def least_level(queue: Queue) -> int:
    """Past it, every server can have a customer, and every backlog limit counts the state."""
    return max([queue.total_servers, *(limit.above or 0 for limit in queue.limits)])


def safe_level(queue: Queue) -> int:
    """A state that is at least n̄, found without solving anything.

    The optimum costs no more than the policy "all M servers on at M customers, else none".
    Put that cost into the tail's closed form for G and use convexity. If every server works
    from n on,

        G(n) ≥ (total running cost)/C + (h(n) − h(M − 1)) / (C − λ).

    Going backward from n̄, running every server thus stays optimal for as long as the right side
    exceeds the highest c/μ.
    """
    queue.holding_cost.require_positive()
    groups = [group for group in queue.groups if group.servers]
    spare, rise, total = queue.spare_capacity, queue.holding_cost.curve.rise_at, queue.total_servers
    mean_ratio = sum(g.servers * g.cost for g in groups) / (queue.arrival_rate + spare)
    highest_ratio = max(g.cost / g.service_rate for g in groups)
    needed = rise(total - 1) + spare * max(0, highest_ratio * (1 + 10 * TIE) - mean_ratio)
    return first_state(lambda n: n > 1e18 or not rise(n) <= needed, least_level(queue))
