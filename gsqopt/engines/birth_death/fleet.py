"""What an action costs, how fast it serves, and whether it is allowed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsqopt.base.arrays import Flags, Floats, Ints
from gsqopt.model.queue import Queue

TIE = 1e-11  # relative differences below this are rounding


@dataclass(frozen=True, eq=False)
class Fleet:
    """The groups as arrays. An action is a row of counts: the servers on in each group."""

    servers: Ints
    rates: Floats
    costs: Floats

    @classmethod
    def of(cls, queue: Queue) -> "Fleet":
        return cls(queue.servers, queue.service_rates, queue.costs)

    @property
    def fastest_action(self) -> Ints:
        """What an optimal policy does in a long enough queue."""
        return self.servers

    def running_cost(self, actions: Ints | Floats) -> Floats:
        return _totals(actions, self.costs)

    def service_rate(self, actions: Ints | Floats) -> Floats:
        """If every server that is on has a customer."""
        return _totals(actions, self.rates)

    def allows(self, actions: Ints, customers: Ints | int) -> Flags:
        """Whether each action has the servers, and a customer for each of them."""
        exist = ((actions >= 0) & (actions <= self.servers)).all(axis=-1)
        return np.asarray(exist & (actions.sum(axis=-1) <= customers))

    def repriced(self, weight: float, surcharges: Floats) -> "Fleet":
        return replace(self, costs=weight * self.costs + surcharges)

    @property
    def least_ratio(self) -> float:
        """The lowest c/μ: the least that serving one customer can cost."""
        return float((self.costs / self.rates)[self.servers > 0].min())

    @property
    def highest_ratio(self) -> float:
        return float((self.costs / self.rates)[self.servers > 0].max())

    @cached_property
    def tie_breaking_costs(self) -> Floats:
        """The costs, nudged so that rounding never decides a tie.

        A group that breaks exactly even stays off, as in Theorem 3. The groups with the lowest
        c/μ go on instead: for them G > c/μ always holds, though perhaps by less than rounding.
        """
        is_best = self.costs / self.rates <= self.least_ratio + abs(self.least_ratio) * TIE
        nudge = np.abs(self.costs) * TIE + 1e-300
        return self.costs + np.where(is_best, -nudge, nudge)


def _totals(actions: Ints | Floats, per_server: Floats) -> Floats:
    """actions @ per_server, without first copying a large table of counts into floats."""
    return np.asarray(np.einsum("...k,k", actions, per_server))
