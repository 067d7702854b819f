"""The infinite queue as a finite problem, with no error: states 0..N and a closed tail.

Past N every server works, so with r = λ/C the tail holds the mass p(N)·r/(1 − r) and its cost
is a known multiple of p(N). The best policy of this kind is optimal once N reaches n̄, the
state from which the optimal policy runs every server.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsqopt import sizes
from gsqopt.arrays import Floats, Ints
from gsqopt.model.polynomial import first_state
from gsqopt.model.queue import Queue

TIE = 1e-11  # relative differences below this are rounding


@dataclass(frozen=True, eq=False)
class FiniteModel:
    queue: Queue
    level: int  # N
    servers: Ints
    rates: Floats
    costs: Floats
    base: float  # a constant cost, h(0), kept apart to save precision
    holding: Floats  # h(n) − base for n = 0..N
    tail_holding: float  # Σ_{j≥1} r^j (h(N + j) − base)
    odds: float  # r / (1 − r)

    @property
    def tail_cost(self) -> float:
        """The cost of all states past N, per unit of p(N), without the base."""
        return self.tail_holding + self.odds * float(self.servers @ self.costs)

    @cached_property
    def cost_step(self) -> float:
        """What one more customer costs to hold in a typical state: the natural unit of money."""
        typical_state = int(self.queue.arrival_rate / self.rates[self.servers > 0].max())
        slopes = np.diff(self.holding)[min(typical_state, self.level - 1) :]
        return float(slopes[(slopes > 0).argmax()]) or float(np.abs(self.costs).max()) or 1.0

    @property
    def least_ratio(self) -> float:
        """The lowest c/μ: the least that serving one customer can cost."""
        return float((self.costs / self.rates)[self.servers > 0].min())

    def reaches_all_on(self, factors: Floats) -> bool:
        """Whether G(N + 1) makes every server worth running, so that a larger N gains nothing."""
        highest_ratio = (self.costs / self.rates)[self.servers > 0].max()
        return bool(factors[self.level + 1] >= highest_ratio - 1e-9 * abs(highest_ratio))

    @cached_property
    def tie_breaking_costs(self) -> Floats:
        """The costs, nudged so that rounding never decides a tie.

        A group that breaks exactly even stays off, as in Theorem 3. The groups with the lowest
        c/μ go on instead: for them G > c/μ always holds, though perhaps by less than rounding.
        """
        ratios, lowest = self.costs / self.rates, self.least_ratio
        nudge = np.abs(self.costs) * TIE + 1e-300
        return self.costs + np.where(ratios <= lowest + abs(lowest) * TIE, -nudge, nudge)

    def priced(self, prices: Sequence[float], cost_weight: float = 1.0) -> "FiniteModel":
        """The Lagrangian: add each limit's measure to the cost, at its price."""
        costs, holding = cost_weight * self.costs, cost_weight * self.holding
        tail = cost_weight * self.tail_holding
        for limit, price in zip(self.queue.limits, prices, strict=True):
            weights = self.queue.weights(limit)
            costs = costs + price * weights.per_server
            holding = holding + price * weights.table(self.level)
            tail += price * weights.tail_sum(self.level, self.odds)
        base = cost_weight * self.base
        return replace(self, costs=costs, base=base, holding=holding, tail_holding=tail)


def close_tail(queue: Queue, level: int | None = None) -> FiniteModel:
    level = safe_level(queue) if level is None else level
    sizes.STATES.check(level, "Solving this model")
    holding, odds = queue.holding_cost, queue.arrival_rate / queue.spare_capacity
    return FiniteModel(
        queue,
        level,
        queue.servers,
        queue.service_rates,
        queue.costs,
        holding.curve.base,
        holding.table(level),
        holding.curve.tail_sum(level, odds),
        odds,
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
    groups = [group for group in queue.groups if group.servers]
    spare, rise, total = queue.spare_capacity, queue.holding_cost.curve.rise_at, queue.total_servers
    mean_ratio = sum(g.servers * g.cost for g in groups) / (queue.arrival_rate + spare)
    highest_ratio = max(g.cost / g.service_rate for g in groups)
    needed = rise(total - 1) + spare * max(0, highest_ratio * (1 + 10 * TIE) - mean_ratio)
    return first_state(lambda n: n > 1e18 or not rise(n) <= needed, least_level(queue))
