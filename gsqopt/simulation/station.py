"""A customer-level simulation in SimPy. It shares no mathematics with the evaluator.

Each customer brings an amount of work with mean 1, and a server of rate μ does μ of it per unit
of time. After every arrival and departure the policy sets the servers, and the longest-waiting
customers take the fastest. A customer who is moved or interrupted keeps the work already done.
When a start is cancelled, it is the latest one.
"""

import math
import random
import statistics
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import asdict, dataclass
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
import simpy
from scipy import stats

from gsqopt.base import progress, size_caps
from gsqopt.base.errors import InputError, require_choice, shown
from gsqopt.model.policy import Action, Policy
from gsqopt.model.queue import Queue
from gsqopt.model.service_level import ServiceLevel
from gsqopt.model.switching import AnyPolicy
from gsqopt.quantities.quantity import read_count, read_number

BATCHES, CONFIDENCE = 20, 0.95
Process = Generator[simpy.Event, Any, None]


@dataclass(frozen=True)
class Estimate:
    """A mean and its 95% confidence interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Simulation:
    """`settled` is false if batches are correlated, which makes the intervals too narrow."""

    service_times: str
    customers: int
    seed: int
    cost: Estimate
    mean_response_time: Estimate
    settled: bool
    service_level: Estimate | None = None
    startup_times: str = "exponential"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"confidence": CONFIDENCE}


def sampler(key: str, shape: str, generator: random.Random) -> Callable[[], float]:
    """Draws with mean 1."""
    name, _, argument = shape.strip().lower().partition(":")
    require_choice(key, name, ("exponential", "constant", "deterministic", "lognormal"))
    if bool(argument) != (name == "lognormal"):
        raise InputError(
            f"{key} is {shown(shape)}. Write exponential, constant, or "
            "lognormal:CV with a coefficient of variation, as in lognormal:1.5."
        )
    if name != "lognormal":
        return lambda: generator.expovariate(1) if name == "exponential" else 1.0
    variance = math.log1p(read_number(argument, "The coefficient of variation", "plain") ** 2)
    return lambda: generator.lognormvariate(-variance / 2, math.sqrt(variance))


@dataclass(slots=True)
class _Customer:
    arrival: float
    work_left: float
    patience_left: float  # it runs only while they have no server
    first_wait: float | None = None  # until they first reached a server


class _Station:
    def __init__(
        self, queue: Queue, policy: AnyPolicy, seed: int, service_times: str, startup_times: str
    ) -> None:
        self.queue, self.policy, self.environment = queue, policy, simpy.Environment()
        self.arrival_draws = random.Random(f"arrivals {seed}")
        self.patience_draws = random.Random(f"patience {seed}")
        self.mixing_draws = random.Random(f"mixing {seed}")
        self.draw_work = sampler("service_times", service_times, random.Random(f"work {seed}"))
        self.draw_start = sampler("startup_times", startup_times, random.Random(f"starts {seed}"))
        mixtures = policy.mixtures if isinstance(policy, Policy) else ()
        self.mixtures = {mixture.state: mixture for mixture in mixtures}
        self.totals_at, self.holding = cache(self._totals_at), cache(queue.holding_cost)
        self.staffing = cache(self._staffing)

        self.present: deque[_Customer] = deque()  # oldest first
        self.on = [0] * len(queue.groups)
        self.starting: list[list[simpy.Event]] = [[] for _ in queue.groups]
        self.speeds: list[float] = []
        self.cost_rate = self.clock = 0.0
        self.completion: simpy.Event | None = None
        self.cost, self.rejected = 0.0, 0
        self.departed: list[tuple[float, float]] = []  # the response time and the first wait
        self.restaff()
        self.environment.process(self.arrivals())

    def _totals_at(self, n: int, on: Action, starting: Action) -> Action:
        if isinstance(self.policy, Policy):
            return self.policy(n)
        return tuple(self.policy.totals(*(np.array([x]) for x in (n, on, starting)))[0].tolist())

    def _staffing(self, action: Action) -> tuple[list[float], float]:
        """The speeds of the servers that are on, fastest first, and what they cost."""
        servers = [g for on, g in zip(action, self.queue.groups, strict=True) for _ in range(on)]
        cost = float(self.queue.running_cost(np.array(action)))
        return sorted((g.service_rate for g in servers), reverse=True), cost

    def arrivals(self) -> Process:
        while True:
            yield self.environment.timeout(self.arrival_draws.expovariate(self.queue.arrival_rate))
            self.advance()
            if len(self.present) == self.queue.max_customers:
                self.cost += self.queue.rejection_cost
                self.rejected += 1
            else:
                patience = self.patience_draws.expovariate(1) * (self.queue.patience or math.inf)
                self.present.append(_Customer(self.clock, self.draw_work(), patience))
            self.restaff()

    def depart(self, event: simpy.Event) -> None:
        if event is self.completion:  # otherwise an arrival came first and changed the plan
            self.advance()
            position: Any = event.value
            customer = self.present[position]
            self.cost += self.queue.abandonment_cost * (position >= len(self.speeds))
            wait = math.inf if customer.first_wait is None else customer.first_wait
            self.departed.append((self.clock - customer.arrival, wait))
            del self.present[position]
            self.restaff()

    def advance(self) -> None:
        elapsed, self.clock = self.environment.now - self.clock, self.environment.now
        self.cost += self.cost_rate * elapsed
        for customer, speed in zip(self.present, self.speeds, strict=False):
            customer.work_left -= speed * elapsed
        for customer in self.impatient():
            customer.patience_left -= elapsed

    def impatient(self) -> Iterable[_Customer]:
        return islice(self.present, len(self.speeds), None) if self.queue.patience else ()

    def restaff(self) -> None:
        n = len(self.present)
        totals = self.choose_action(n)
        for k, total in enumerate(totals):
            self.switch(k, total)
        self.speeds = self.staffing(tuple(self.on))[0]
        self.cost_rate = self.holding(n) + self.staffing(totals)[1]
        times = []
        for customer, speed in zip(self.present, self.speeds, strict=False):
            times.append(customer.work_left / speed)
            if customer.first_wait is None:
                customer.first_wait = self.clock - customer.arrival
        times += [customer.patience_left for customer in self.impatient()]
        self.completion = None
        if times:
            soonest = min(times)
            self.completion = self.environment.timeout(max(soonest, 0), times.index(soonest))
            self.completion.callbacks.append(self.depart)

    def switch(self, k: int, total: int) -> None:
        group, starting = self.queue.groups[k], self.starting[k]
        del starting[max(0, total - self.on[k]) :]
        self.cost += group.shutdown_cost * max(0, self.on[k] - total)
        self.on[k] = min(self.on[k], total)
        for _ in range(total - self.on[k] - len(starting)):
            self.cost += group.startup_cost
            if group.startup_time:
                starting.append(self.environment.timeout(group.startup_time * self.draw_start(), k))
                starting[-1].callbacks.append(self.come_on)
            else:
                self.on[k] += 1

    def come_on(self, event: simpy.Event) -> None:
        k: Any = event.value
        if event in self.starting[k]:  # otherwise it was cancelled
            self.advance()
            self.starting[k].remove(event)
            self.on[k] += 1
            self.restaff()

    def choose_action(self, n: int) -> Action:
        if (mixture := self.mixtures.get(n)) is None:
            return self.totals_at(n, tuple(self.on), tuple(map(len, self.starting)))
        # A faster action leaves the state sooner, so it needs more draws for its share of time.
        pace = [
            self.queue.arrival_rate
            + sum(self.staffing(a)[0][:n])
            + self.queue.abandon_rate * max(0, n - sum(a))
            for a in mixture.actions
        ]
        weights = [share * rate for share, rate in zip(mixture.shares, pace, strict=True)]
        return self.mixing_draws.choices(mixture.actions, weights)[0]

    def run_for(self, duration: float, promised_wait: float) -> tuple[float, float, float]:
        """The average cost; and the mean response time and service level of those who left."""
        self.cost, self.departed, self.rejected = 0.0, [], 0
        self.environment.run(self.environment.now + duration)
        self.advance()
        count = max(len(self.departed), 1)
        response = sum(time for time, _ in self.departed) / count
        in_time = sum(wait <= promised_wait for _, wait in self.departed) / (count + self.rejected)
        return self.cost / duration, response, in_time


def run_simulation(
    queue: Queue,
    policy: AnyPolicy,
    customers: int,
    seed: int,
    target: ServiceLevel | None,
    service_times: str,
    startup_times: str,
) -> Simulation:
    customers, seed = read_count(customers, "customers", least=1000), read_count(seed, "seed")
    size_caps.SIMULATED_SERVERS.check(queue.total_servers, "The simulation")
    if startup_times != "exponential" and "startup_time" not in queue.startup_keys:
        raise InputError("startup_times needs a model in which some group has a startup_time.")
    warm_up = customers // 10 + 10 * _climb(queue, policy)
    size_caps.SIMULATED_CUSTOMERS.check(customers + warm_up, "The simulation")

    station = _Station(queue, policy, seed, service_times, startup_times)
    progress.announce("simulation: warming up")
    station.run_for(warm_up / queue.arrival_rate, 0)
    spell = customers / BATCHES / queue.arrival_rate
    rounds = progress.counted(range(BATCHES), "simulation: batch", BATCHES)
    batches = [station.run_for(spell, target.time if target else 0) for _ in rounds]
    costs, times, shares = map(list, zip(*batches, strict=True))
    settled = len(set(times[1:-1])) > 1 and statistics.correlation(times[:-1], times[1:]) < 0.5
    cost, time, share = _estimate(costs), _estimate(times), _estimate(shares) if target else None
    return Simulation(service_times, customers, seed, cost, time, settled, share, startup_times)


def _climb(queue: Queue, policy: AnyPolicy) -> int:
    """About how many customers come before an empty queue is served fast enough."""
    slowest_start = max(group.startup_time for group in queue.groups)
    climb = queue.total_servers + math.ceil(slowest_start * queue.arrival_rate)
    if queue.has_losses:
        return climb + (queue.max_customers or queue.falls_from([0] * len(queue.groups)) // 10)
    if not isinstance(policy, Policy):
        return climb + (policy.settles_at or 0)
    fast_enough = policy.actions @ queue.service_rates > queue.arrival_rate
    return climb + int(policy.starts[1:][~fast_enough[:-1]].max(initial=0))


def _estimate(batch_means: list[float]) -> Estimate:
    quantile = float(stats.t.ppf((1 + CONFIDENCE) / 2, BATCHES - 1))
    mean, margin = statistics.fmean(batch_means), quantile * statistics.stdev(batch_means)
    return Estimate(mean, mean - margin / BATCHES**0.5, mean + margin / BATCHES**0.5)
