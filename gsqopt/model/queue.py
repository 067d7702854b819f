"""The model: one queue with Poisson arrivals, served by groups of exponential servers."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import InputError, require_choice, shown
from gsqopt.base.frozen import set_fields
from gsqopt.model.group import STARTUP_KEYS, Group
from gsqopt.model.holding_cost import HoldingCost, HoldingCostLike, read_holding_cost
from gsqopt.model.limits import Limit, LimitsLike, Weights, read_limits
from gsqopt.quantities.currencies import one_currency
from gsqopt.quantities.display import figure, handy_time, money_text, rates_text, time_text
from gsqopt.quantities.quantity import (
    NumberLike,
    currency_of,
    exact,
    in_unit,
    read_number,
    unit_of,
)
from gsqopt.quantities.units import read_unit
from gsqopt.quantities.written import Kind


@dataclass(frozen=True, init=False)
class Queue:
    """A group-server queue. Every number is converted to one unit of time, `unit`.

    `holding_cost` is a cost per customer (1 by default), a formula in n, or a function of n.
    `limits` is a mapping shaped like the [limits] table of a model file.
    `time_unit` is the unit of bare numbers and of results.
    """

    arrival_rate: float
    groups: tuple[Group, ...]
    holding_cost: HoldingCost
    limits: tuple[Limit, ...]
    time_unit: str | None

    def __init__(
        self,
        arrival_rate: NumberLike,
        groups: Iterable[Group],
        holding_cost: HoldingCostLike = "n",
        limits: LimitsLike = None,
        time_unit: str | None = None,
    ) -> None:
        set_fields(
            self,
            arrival_rate=read_number(arrival_rate, "arrival_rate", "rate"),
            groups=_named(groups),
            holding_cost=read_holding_cost(holding_cost),
            limits=read_limits(limits),
            time_unit=None if time_unit is None else read_unit(time_unit, "time_unit"),
        )
        if unit := self.unit:
            set_fields(
                self,
                arrival_rate=in_unit(self.arrival_rate, unit, "rate"),
                groups=tuple(group.in_unit(unit) for group in self.groups),
                holding_cost=self.holding_cost.in_unit(unit),
                limits=tuple(limit.in_unit(unit) for limit in self.limits),
            )
        one_currency(self.currencies)
        for limit in self.limits:
            if limit.group is not None:
                require_choice("limits.mean_servers_on: the group", limit.group, self.names)
        size_caps.SERVERS.check(self.total_servers, "The model")
        self._check_capacity()

    @cached_property
    def unit(self) -> str | None:
        """The unit of time of all results: `time_unit`, or else the unit of the costs."""
        if self.time_unit:
            return self.time_unit
        # Zero is the same in every unit, so it needs none.
        units = [("cost", unit_of(group.cost)) for group in self.groups if group.cost]
        if not self.holding_cost.is_zero:
            units.append(("holding_cost", self.holding_cost.unit))
        units.append(("arrival_rate", unit_of(self.arrival_rate)))
        units += [("service_rate", unit_of(group.service_rate)) for group in self.groups]
        units += [("startup_time", unit_of(g.startup_time)) for g in self.groups if g.startup_time]
        units += [
            (f"limits.{limit.name}", unit_of(limit.bound))
            for limit in self.limits
            if limit.kind != "plain" and limit.bound
        ]
        marked = next(((field, unit) for field, unit in units if unit), None)
        bare = next((field for field, unit in units if not unit), None)
        if marked and bare:
            raise InputError(
                f"{marked[0]} has a unit ({marked[1]}) but {bare} has none. Give {bare} a unit, "
                'or set time_unit (such as "h") for all bare numbers.'
            )
        return marked[1] if marked else None

    @cached_property
    def currencies(self) -> set[str]:
        """The signs and codes that the amounts were written with. They all name one currency."""
        amounts = [amount for group in self.groups for amount in group.amounts]
        amounts += [limit.bound for limit in self.limits]
        return set(filter(None, [self.holding_cost.currency, *map(currency_of, amounts)]))

    def amount_text(self, value: float, kind: Kind, digits: int = 4) -> str:
        """A number in the model's units, with its unit."""
        if kind == "duration":
            return time_text(value, self.unit, digits)
        if kind == "rate":
            return rates_text([value], self.unit, digits)[0]
        if kind == "plain":
            return figure(value, digits)
        per = f" per {self.unit}" if self.unit and kind == "cost" else ""
        return money_text(value, one_currency(self.currencies), digits) + per

    def limit_text(self, limit: Limit) -> str:
        return f"{limit.name} ≤ {self.amount_text(limit.bound, limit.kind, 10)}"

    def reachable_text(self, value: float, kind: Kind, digits: int) -> str:
        """Rounded upward, so that the figure shown can be typed back in as a limit."""
        factor = handy_time(value, self.unit)[1] if kind == "duration" else 1.0
        rounded = Context(digits, ROUND_CEILING).create_decimal(f"{value * factor:.14g}")
        return self.amount_text(float(rounded) / factor, kind, digits)

    def read_time(self, value: object, field: str) -> float:
        """A time that comes from outside the model, in the model's unit."""
        time = read_number(value, field, "duration", zero_allowed=True)
        if unit_of(time) and not self.unit:
            raise InputError(
                f"{field} is {shown(value)}, but the model has no units. Set its time_unit."
            )
        if time and self.unit and not unit_of(time) and not self.time_unit:
            raise InputError(f"{field} is {shown(value)}, which has no unit. Write it as in 20 s.")
        return in_unit(time, self.unit, "duration")

    def _check_capacity(self) -> None:
        spare = self.spare_capacity
        if spare <= 0:
            rates = [self.arrival_rate, self.arrival_rate + spare]
            arrivals, capacity = rates_text(rates, self.unit)
            raise OverloadError(
                f"arrival_rate is {arrivals}, but all servers together have a "
                f"capacity of {capacity}, so the queue grows without "
                "end. Lower arrival_rate or add servers.",
                self,
            )
        if not self.cost_is_finite(spare):
            raise OverloadError(
                f"holding_cost {self.holding_cost!r} grows so fast that its average is infinite "
                "even with every server on. Use a slower growth, or add capacity.",
                self,
            )

    def cost_is_finite(self, spare_rate: float) -> bool:
        """Whether h has a finite mean when long queues are served this much above arrivals."""
        growth = self.holding_cost.curve.growth
        return growth * (1 + 1e-12) < math.log1p(spare_rate / self.arrival_rate)

    def spare_rate(self, action: Sequence[int]) -> float:
        """Service rate minus arrival rate, with the right sign however close they are."""
        pairs = zip(action, self.groups, strict=True)
        service = sum(on * exact(group.service_rate) for on, group in pairs)
        return float(service - exact(self.arrival_rate))

    def why_unstable(self, action: Sequence[int]) -> str | None:
        """Why a policy that ends with this action has no finite cost, or None if it has one."""
        spare = self.spare_rate(action)
        if spare <= 0:
            service, arrivals = rates_text(
                [spare + self.arrival_rate, self.arrival_rate], self.unit
            )
            return (
                f"in long queues it serves at rate {service}, which does not exceed the arrival "
                f"rate {arrivals}, so the queue grows without end"
            )
        if not self.cost_is_finite(spare):
            return "it clears long queues so slowly that the average holding cost is infinite"
        return None

    @cached_property
    def startup_keys(self) -> tuple[str, ...]:
        """Those that some server has. With none, servers switch at once and for free."""
        staffed = [group for group in self.groups if group.servers]
        return tuple(key for key in STARTUP_KEYS if any(getattr(g, key) for g in staffed))

    def with_instant_starts(self) -> "Queue":
        groups = [replace(g, startup_time=0, startup_cost=0, shutdown_cost=0) for g in self.groups]
        return replace(self, groups=tuple(groups))

    @cached_property
    def spare_capacity(self) -> float:
        return self.spare_rate([group.servers for group in self.groups])

    @cached_property
    def total_servers(self) -> int:
        return sum(group.servers for group in self.groups)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(group.name for group in self.groups)

    @property
    def servers(self) -> Ints:
        return np.array([group.servers for group in self.groups])

    @property
    def service_rates(self) -> Floats:
        return np.array([group.service_rate for group in self.groups], dtype=float)

    @property
    def costs(self) -> Floats:
        return np.array([group.cost for group in self.groups], dtype=float)

    @property
    def start_rates(self) -> Floats:
        """The rate at which one start ends in each group, or zero where starts take no time."""
        return np.array([1 / g.startup_time if g.startup_time else 0.0 for g in self.groups])

    @property
    def startup_costs(self) -> Floats:
        return np.array([group.startup_cost for group in self.groups], dtype=float)

    @property
    def shutdown_costs(self) -> Floats:
        return np.array([group.shutdown_cost for group in self.groups], dtype=float)

    @cached_property
    def c_mu_order(self) -> tuple[int, ...]:
        """Group positions by cost per customer served, c/μ; among equals, the faster first."""

        def rank(k: int) -> tuple[Fraction, float]:
            group = self.groups[k]
            return exact(group.cost) / exact(group.service_rate), -group.service_rate

        return tuple(sorted(range(len(self.groups)), key=rank))

    @cached_property
    def speed_order(self) -> tuple[int, ...]:
        """Group positions from the fastest; among equals, the cheaper first."""
        return tuple(sorted(self.c_mu_order, key=lambda k: -self.groups[k].service_rate))

    @property
    def scale_economies(self) -> bool:
        """Whether a faster server never costs more per customer served (Assumption 2)."""
        groups = (self.groups[k] for k in self.c_mu_order)
        rates = [group.service_rate for group in groups if group.servers]
        return all(a >= b for a, b in pairwise(rates))

    def weights(self, limit: Limit) -> Weights:
        return limit.weights(self.arrival_rate, self.names, self.costs)


class OverloadError(InputError):
    """The model is well formed, but no policy gives it a finite cost. A sweep may mend that."""

    def __init__(self, message: str, queue: Queue) -> None:
        super().__init__(message)
        self.queue = queue

    def __reduce__(self) -> tuple[type["OverloadError"], tuple[str, Queue]]:
        return type(self), (str(self), self.queue)


def _named(groups: Iterable[Group]) -> tuple[Group, ...]:
    listed = list(groups) if isinstance(groups, Iterable) else []
    if not listed or not all(isinstance(group, Group) for group in listed):
        raise InputError(f"groups is {shown(groups)}. Give a list of at least one Group.")
    size_caps.GROUPS.check(len(listed), "The model")
    named = tuple(
        group if group.name else replace(group, name=f"group {position}")
        for position, group in enumerate(listed, 1)
    )
    if len({group.name for group in named}) < len(named):
        name, count = Counter(group.name for group in named).most_common(1)[0]
        raise InputError(f"name {shown(name)} is used by {count} groups. Make each name unique.")
    return named


def require_queue(value: object) -> None:
    if not isinstance(value, Queue):
        raise InputError(f"{shown(value)} is not a Queue. Read a file with gsqopt.load first.")
