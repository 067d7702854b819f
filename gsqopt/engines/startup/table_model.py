"""The model as tables, with a row for each phase and a column for each n up to a level N.

A *cut* model loses the arrivals at N for free, so its optimum is a lower bound. A *closed* model
starts every server at N and carries the tail exactly, so its optimum is an upper bound.
A finite room is a cut model that pays for those arrivals, and is exact.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.arrays import Floats, Ints
from gsqopt.engines.startup.phases import Phases, cost_rate, departure_rate
from gsqopt.engines.startup.tail import PhaseTail
from gsqopt.model.queue import Queue


@dataclass(frozen=True, eq=False)
class TableModel:
    phases: Phases
    service: Floats
    cost: Floats  # the rate, without h(0)
    tail: PhaseTail | None  # None for a cut model

    @classmethod
    def cut(cls, phases: Phases, level: int) -> "TableModel":
        queue = phases.queue
        size_caps.STARTUP_STATES.check(len(phases) * (level + 1), "With start-up, this model")
        n, on, starting = np.arange(level + 1), phases.on[:, None, :], phases.starting[:, None, :]
        service, cost = departure_rate(queue, on, n), cost_rate(queue, n, on, starting)
        return cls(phases, service, cost, None)

    @property
    def level(self) -> int:
        return int(self.cost.shape[1] - 1)

    @cached_property
    def outflow(self) -> Floats:
        """The rate of all events together. An arrival that is lost counts too."""
        ending = self.phases.starting @ self.phases.queue.start_rates
        return np.asarray(self.phases.queue.arrival_rate + self.service + ending[:, None])

    @cached_property
    def tail_cost(self) -> Floats:
        """The cost of a closed tail, per unit of time in each of its phases at N."""
        return np.zeros(0) if self.tail is None else self.tail.cost()

    def flow_of(self, table: Floats) -> Floats:
        """In each state, the sum over its events of the rate times the table's entry after it."""
        total = self.phases.queue.arrival_rate * np.hstack([table[:, 1:], table[:, -1:]])
        total[:, 1:] += self.service[:, 1:] * table[:, :-1]
        for rates, following in self.phases.completions:
            total += rates[:, None] * table[following]
        return total

    def events(self, phase: Ints, n: Ints) -> Iterator[tuple[Floats, Ints, Ints]]:
        """For each kind of event in those states: its rate, and the phase and n just after it."""
        is_open = n < self.level
        arrives = is_open | (self.tail is None)  # a closed tail accounts for the arrivals at N
        yield np.where(arrives, self.phases.queue.arrival_rate, 0.0), phase, n + is_open
        yield self.service[phase, n], phase, np.maximum(n - 1, 0)
        for rates, following in self.phases.completions:
            yield rates[phase], following[phase], n


def least_level(queue: Queue, rarity: float) -> int:
    """Even with every server on, the queue passes a lower level more often than that."""
    if queue.max_customers:
        return queue.max_customers
    action = queue.fastest_action.tolist()
    level, growth = (
        max(queue.total_servers, queue.falls_from(action)),
        queue.holding_cost.curve.growth,
    )
    spare = queue.spare_capacity + queue.abandon_rate * (level - sum(action))
    if queue.patience:  # the rate grows by θ a state, and must outgrow h even with no server on
        steps = math.sqrt(-2 * math.log(rarity) * queue.arrival_rate * queue.patience) + 2
        spare += queue.abandon_rate * steps / 2
        level = max(
            level,
            math.ceil(2 * math.exp(growth) * queue.arrival_rate * queue.patience) * (growth > 1e-9),
        )
    decay = math.log1p(spare / queue.arrival_rate)
    polynomial_from = queue.holding_cost.eventual.start if queue.holding_cost.eventual else 0
    return max(level + math.ceil(-math.log(rarity) / decay), polynomial_from)
