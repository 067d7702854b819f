"""A customer-level simulation in SimPy. It shares no mathematics with the evaluator.

Each customer brings an amount of work with mean 1, and a server of rate μ does μ of it per unit
of time. After every arrival and departure the policy sets the servers, and the longest-waiting
customers take the fastest. A customer who is moved or interrupted keeps the work already done.
"""

import math
import random
import statistics
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cache
from typing import Any

import simpy
from scipy import stats

from gsqopt.base import progress, size_caps
from gsqopt.base.errors import InputError, require_choice, shown
from gsqopt.model.policy import Action, Policy
from gsqopt.model.queue import Queue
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

    def to_dict(self) -> dict[str, Any]:
        estimates = {name: vars(getattr(self, name)) for name in ("cost", "mean_response_time")}
        return vars(self) | estimates | {"confidence": CONFIDENCE}


def work_sampler(service_times: str, generator: random.Random) -> Callable[[], float]:
    name, _, argument = service_times.strip().lower().partition(":")
    require_choice("service_times", name, ("exponential", "deterministic", "lognormal"))
    if bool(argument) != (name == "lognormal"):
        raise InputError(
            f"service_times is {shown(service_times)}. Write exponential, deterministic, or "
            "lognormal:CV with a coefficient of variation, as in lognormal:1.5."
        )
    if name != "lognormal":
        return lambda: generator.expovariate(1) if name == "exponential" else 1.0
    variance = math.log1p(read_number(argument, "The coefficient of variation", "plain") ** 2)
    return lambda: generator.lognormvariate(-variance / 2, math.sqrt(variance))


class _Station:
    def __init__(self, queue: Queue, policy: Policy, service_times: str, seed: int) -> None:
        self.queue, self.environment = queue, simpy.Environment()
        self.arrival_draws = random.Random(f"arrivals {seed}")
        self.mixing_draws = random.Random(f"mixing {seed}")
        self.draw_work = work_sampler(service_times, random.Random(f"work {seed}"))
        self.mixtures = {mixture.state: mixture for mixture in policy.mixtures}
        self.action_at, self.holding = cache(policy), cache(queue.holding_cost)
        self.staffing = cache(self._staffing)

        self.present: deque[list[float]] = deque()  # [arrival time, work left], oldest first
        self.speeds: list[float] = []
        self.cost_rate = self.clock = 0.0
        self.completion: simpy.Event | None = None
        self.cost = self.time_in_system = self.departures = 0.0
        self.restaff()
        self.environment.process(self.arrivals())

    def _staffing(self, action: Action) -> tuple[list[float], float]:
        """The speeds of the servers that are on, fastest first, and what they cost."""
        servers = [g for on, g in zip(action, self.queue.groups, strict=True) for _ in range(on)]
        return sorted((g.service_rate for g in servers), reverse=True), sum(g.cost for g in servers)

    def arrivals(self) -> Process:
        while True:
            yield self.environment.timeout(self.arrival_draws.expovariate(self.queue.arrival_rate))
            self.advance()
            self.present.append([self.clock, self.draw_work()])
            self.restaff()

    def depart(self, event: simpy.Event) -> None:
        if event is self.completion:  # otherwise an arrival came first and changed the plan
            self.advance()
            position: Any = event.value
            self.time_in_system += self.clock - self.present[position][0]
            self.departures += 1
            del self.present[position]
            self.restaff()

    def advance(self) -> None:
        elapsed, self.clock = self.environment.now - self.clock, self.environment.now
        self.cost += self.cost_rate * elapsed
        for customer, speed in zip(self.present, self.speeds, strict=False):
            customer[1] -= speed * elapsed

    def restaff(self) -> None:
        n = len(self.present)
        self.speeds, running_cost = self.staffing(self.choose_action(n))
        self.cost_rate = self.holding(n) + running_cost
        times = [c[1] / speed for c, speed in zip(self.present, self.speeds, strict=False)]
        self.completion = None
        if times:
            soonest = min(times)
            self.completion = self.environment.timeout(max(soonest, 0), times.index(soonest))
            self.completion.callbacks.append(self.depart)

    def choose_action(self, n: int) -> Action:
        if (mixture := self.mixtures.get(n)) is None:
            return self.action_at(n)
        # A faster action leaves the state sooner, so it needs more draws for its share of time.
        pace = [self.queue.arrival_rate + sum(self.staffing(a)[0][:n]) for a in mixture.actions]
        weights = [share * rate for share, rate in zip(mixture.shares, pace, strict=True)]
        return self.mixing_draws.choices(mixture.actions, weights)[0]

    def run_for(self, duration: float) -> tuple[float, float]:
        """The average cost, and the mean response time of those who left, over the next spell."""
        self.cost = self.time_in_system = self.departures = 0.0
        self.environment.run(self.environment.now + duration)
        self.advance()
        return self.cost / duration, self.time_in_system / max(self.departures, 1)


def run_simulation(
    queue: Queue, policy: Policy, service_times: str, customers: int, seed: int
) -> Simulation:
    customers, seed = read_count(customers, "customers", least=1000), read_count(seed, "seed")
    size_caps.SIMULATED_SERVERS.check(queue.total_servers, "The simulation")
    # The queue starts empty, and must first climb past the states that serve too slowly.
    fast_enough = policy.actions @ queue.service_rates > queue.arrival_rate
    climb = int(policy.starts[1:][~fast_enough[:-1]].max(initial=0)) + queue.total_servers
    warm_up = customers // 10 + 10 * climb
    size_caps.SIMULATED_CUSTOMERS.check(customers + warm_up, "The simulation")

    station = _Station(queue, policy, service_times, seed)
    progress.announce("simulation: warming up")
    station.run_for(warm_up / queue.arrival_rate)
    spell = customers / BATCHES / queue.arrival_rate
    rounds = progress.counted(range(BATCHES), "simulation: batch", BATCHES)
    costs, times = map(list, zip(*(station.run_for(spell) for _ in rounds), strict=True))
    settled = len(set(times[1:-1])) > 1 and statistics.correlation(times[:-1], times[1:]) < 0.5
    return Simulation(service_times, customers, seed, _estimate(costs), _estimate(times), settled)


def _estimate(batch_means: list[float]) -> Estimate:
    quantile = float(stats.t.ppf((1 + CONFIDENCE) / 2, BATCHES - 1))
    mean, margin = statistics.fmean(batch_means), quantile * statistics.stdev(batch_means)
    return Estimate(mean, mean - margin / BATCHES**0.5, mean + margin / BATCHES**0.5)
