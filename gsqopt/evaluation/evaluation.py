"""The one evaluator, through which every policy is priced."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gsqopt import sizes
from gsqopt.arrays import Floats, Ints
from gsqopt.errors import InputError
from gsqopt.evaluation.chain import Chain, solve_chain
from gsqopt.model.limits import Limit
from gsqopt.model.policy import Policy, fill_in_order
from gsqopt.model.quantity import read_count
from gsqopt.model.queue import Queue
from gsqopt.printable import Printable

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    "mean_holding_cost",
    "mean_operating_cost",
    "mean_number_in_system",
    "mean_wait",
    "mean_response_time",
    "probability_of_waiting",
)
STATE_COLUMNS = ("probability", "potential", "realization_factor")
LIMIT_TOLERANCE = 1e-9


class Activity(NamedTuple):
    """What a policy does in each state 0..N."""

    service: Floats  # the rate at which customers leave
    running: Floats  # the cost of the servers that are on
    busy: Floats  # the servers that have a customer


def activity(queue: Queue, policy: Policy, level: int) -> Activity:
    """Servers that are on without a customer are paid for; customers take the fastest."""
    rates, means = queue.service_rates, policy.mean_actions
    service = policy.by_state(means @ rates, level)
    on = policy.by_state(means.sum(axis=1, dtype=float), level)
    states = np.arange(level + 1)
    busy = np.minimum(on, states)

    def at_work(actions: Ints, customers: Ints) -> Ints:
        return fill_in_order(actions, customers, queue.speed_order)

    if (idle := states[on > states]).size:
        sizes.POLICY_CELLS.check(len(idle) * len(rates), "The policy")
        service[idle] = at_work(policy.at(idle), idle) @ rates
    for mix in policy.mixtures:
        working = np.array(mix.shares) @ at_work(np.array(mix.actions), states[[mix.state]])
        service[mix.state], busy[mix.state] = working @ rates, working.sum()
    return Activity(service, policy.by_state(means @ queue.costs, level), busy)


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Printable):
    """A policy's long-run behaviour on the infinite queue.

    If it is not `stable`, `reason` says why, `cost` is infinite and the other measures raise
    an InputError.
    """

    queue: Queue
    policy: Policy

    @cached_property
    def reason(self) -> str | None:
        if self._spare_rate <= 0:
            return (
                "in long queues it serves at rate "
                f"{self._spare_rate + self.queue.arrival_rate:.6g}, which does not exceed the "
                f"arrival rate {self.queue.arrival_rate:.6g}, so the queue grows without end"
            )
        if not self.queue.cost_is_finite(self._spare_rate):
            return "it clears long queues so slowly that the average holding cost is infinite"
        return None

    @property
    def stable(self) -> bool:
        return self.reason is None

    @property
    def cost(self) -> float:
        """η, the long-run average cost per unit of time."""
        return self.queue.holding_cost.curve.base + self._chain.cost if self.stable else math.inf

    @cached_property
    def mean_holding_cost(self) -> float:
        holding, level = self.queue.holding_cost, self._level
        tail = holding.curve.tail_sum(level, self.odds)
        return holding.curve.base + self._mean(holding.table(level), tail)

    @property
    def mean_operating_cost(self) -> float:
        return float(self.queue.costs @ self.mean_servers_on)

    @cached_property
    def mean_number_in_system(self) -> float:
        return self._mean_count(np.arange(self._level + 1.0))

    @property
    def mean_response_time(self) -> float:
        return self.mean_number_in_system / self.queue.arrival_rate

    @cached_property
    def mean_wait(self) -> float:
        """The mean time spent without a server, time after an interruption included."""
        waiting = np.arange(self._level + 1.0) - self._activity.busy
        return self._mean_count(waiting) / self.queue.arrival_rate

    @cached_property
    def probability_of_waiting(self) -> float:
        """The chance that an arrival gets no server, after the policy has reacted to it."""
        waits = np.append(self._activity.busy[1:] < np.arange(1, self._level + 1), True) * 1.0
        for mix in self.policy.mixtures:
            if mix.state:
                waits[mix.state - 1] = (np.sum(mix.actions, axis=1) < mix.state) @ mix.shares
        return self._mean(waits, self.odds)

    @cached_property
    def mean_servers_on(self) -> tuple[float, ...]:
        row_mass = np.add.reduceat(self._chain.distribution, self.policy.starts)
        row_mass[-1] += self._chain.tail_mass
        return tuple((row_mass @ self.policy.mean_actions).tolist())

    def probability_above(self, n: int) -> float:
        """The chance of more than n customers."""
        n, chain = read_count(n, "n"), self._chain
        if n >= self._level:
            return chain.tail_mass * math.exp(-math.log1p(1 / self.odds) * (n - self._level))
        return float(chain.distribution[n + 1 :].sum()) + chain.tail_mass

    def distribution(self, last: int | None = None) -> Floats:
        """π(n) for n = 0..last. By default, until little probability is left."""
        last = self._last_state(last)
        return self.chain(last).distribution[: last + 1].copy()

    def realization_factors(self, last: int | None = None) -> Floats:
        """G(n) = g(n) − g(n−1), indexed by n = 0..last. G(0) is not defined, and is nan."""
        last = self._last_state(last)
        return np.concatenate([[np.nan], self.chain(last).factors[1 : last + 1]])

    def potentials(self, last: int | None = None) -> Floats:
        """g(n) for n = 0..last, with g(0) = 0."""
        last = self._last_state(last)
        return self.chain(last).factors[: last + 1].cumsum()

    def to_frame(self, last: int | None = None) -> "pd.DataFrame":
        """One row per state: π, g, G, and the servers on in each group."""
        import pandas as pd

        states = np.arange(self._last_state(last) + 1)
        sizes.POLICY_CELLS.check(len(states) * len(self.queue.groups), "The frame")
        values = self.distribution(last), self.potentials(last), self.realization_factors(last)
        columns = dict(zip(STATE_COLUMNS, values, strict=True))
        on = self.policy.mean_actions[self.policy.row_of(states)]
        columns |= {f"on.{name}": on[:, k] for k, name in enumerate(self.queue.names)}
        return pd.DataFrame(columns, index=pd.Index(states, name="n"))

    def measures(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in MEASURES} | {
            "mean_servers_on": list(self.mean_servers_on)
        }

    def limit_value(self, limit: Limit) -> float:
        if limit.above is not None:
            return self.probability_above(limit.above)
        if limit.group is not None:
            return self.mean_servers_on[self.queue.names.index(limit.group)]
        return float(getattr(self, limit.measure))

    def meets(self, limit: Limit) -> bool:
        return self.stable and self.limit_value(limit) <= limit.bound * (1 + LIMIT_TOLERANCE)

    def limits_broken(self) -> list[Limit]:
        return [limit for limit in self.queue.limits if not self.meets(limit)]

    def chain(self, level: int) -> Chain:
        """The chain written out to at least this state. Its cost leaves out h(0)."""
        return self._chain if level <= self._level else self._solve(level)

    @cached_property
    def odds(self) -> float:
        """The tail's probability, as a multiple of that of the state before it."""
        if not self.stable:
            raise InputError(f"The policy has no steady state: {self.reason}.")
        return self.queue.arrival_rate / self._spare_rate

    @cached_property
    def _level(self) -> int:
        """From here on the action stays the same and every server that is on is busy."""
        return max(self.policy.last_change, int(self.policy.actions[-1].sum()))

    @cached_property
    def _spare_rate(self) -> float:
        return self.queue.spare_rate(self.policy.actions[-1].tolist())

    @cached_property
    def _activity(self) -> Activity:
        return activity(self.queue, self.policy, self._level)

    @cached_property
    def _chain(self) -> Chain:
        return self._solve(self._level)

    def _solve(self, level: int) -> Chain:
        sizes.POLICY_STATES.check(level, "The policy")
        holding, odds = self.queue.holding_cost, self.odds
        own = level == self._level
        service, running, _ = self._activity if own else activity(self.queue, self.policy, level)
        cost = holding.table(level) + running
        tail_cost = holding.curve.tail_sum(level, odds) + odds * running[-1]
        return solve_chain(self.queue.arrival_rate, service, cost, odds, tail_cost)

    def _mean(self, by_state: Floats, tail_sum: float) -> float:
        distribution = self._chain.distribution
        return float(distribution @ by_state + distribution[-1] * tail_sum)

    def _mean_count(self, counts: Floats) -> float:
        """The mean of a count that grows by one a state in the tail."""
        return self._mean(counts, self.odds * (counts[-1] + 1 + self.odds))

    def _last_state(self, last: int | None) -> int:
        if last is not None:
            return read_count(last, "last")
        left = math.log(max(self._chain.tail_mass, 1e-9) / 1e-9)
        return self._level + min(math.ceil(left / math.log1p(1 / self.odds)), 100_000)
