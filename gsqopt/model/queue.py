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
from gsqopt.model.budgets import Budget, BudgetsLike, read_budgets
from gsqopt.model.group import STARTUP_KEYS, Group
from gsqopt.model.holding_cost import HoldingCost, HoldingCostLike, read_holding_cost
from gsqopt.model.knapsack import Knapsack
from gsqopt.model.limits import Limit, LimitsLike, Weights, read_limits
from gsqopt.model.mdp import MDP, only_for_a_queue
from gsqopt.model.queue_checks import check_capacity, check_losses
from gsqopt.model.queue_units import implied_unit, written_currencies
from gsqopt.model.uniformization import uniformised
from gsqopt.quantities.currencies import one_currency
from gsqopt.quantities.display import figure, handy_time, money_text, rates_text, time_text
from gsqopt.quantities.quantity import (
    NumberLike,
    exact,
    in_unit,
    read_count,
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

    A customer without a server leaves after a mean time `patience`, at the price
    `abandonment_cost`. An arrival who finds `max_customers` is lost, at `rejection_cost`.
    `budgets` is a list of mappings shaped like the [[budgets]] tables of a model file.
    """

    arrival_rate: float
    groups: tuple[Group, ...]
    holding_cost: HoldingCost
    limits: tuple[Limit, ...]
    time_unit: str | None
    patience: float | None
    abandonment_cost: float
    max_customers: int | None
    rejection_cost: float
    budgets: tuple[Budget, ...]

    def __init__(
        self,
        arrival_rate: NumberLike,
        groups: Iterable[Group],
        holding_cost: HoldingCostLike = "n",
        limits: LimitsLike = None,
        time_unit: str | None = None,
        *,
        patience: NumberLike | None = None,
        abandonment_cost: NumberLike = 0,
        max_customers: NumberLike | None = None,
        rejection_cost: NumberLike = 0,
        budgets: BudgetsLike = None,
    ) -> None:
        set_fields(
            self,
            arrival_rate=read_number(arrival_rate, "arrival_rate", "rate"),
            groups=_named(groups),
            holding_cost=read_holding_cost(holding_cost),
            limits=read_limits(limits),
            time_unit=None if time_unit is None else read_unit(time_unit, "time_unit"),
            patience=None if patience is None else read_number(patience, "patience", "duration"),
            abandonment_cost=_price(abandonment_cost, "abandonment_cost"),
            max_customers=(
                None if max_customers is None else read_count(max_customers, "max_customers", 1)
            ),
            rejection_cost=_price(rejection_cost, "rejection_cost"),
        )
        set_fields(self, budgets=read_budgets(budgets, self.names))
        if unit := self.unit:
            set_fields(
                self,
                arrival_rate=in_unit(self.arrival_rate, unit, "rate"),
                groups=tuple(group.in_unit(unit) for group in self.groups),
                holding_cost=self.holding_cost.in_unit(unit),
                limits=tuple(limit.in_unit(unit) for limit in self.limits),
                patience=self.patience and in_unit(self.patience, unit, "duration"),
            )
        one_currency(self.currencies)
        for limit in self.limits:
            if limit.group is not None:
                require_choice("limits.mean_servers_on: the group", limit.group, self.names)
        size_caps.SERVERS.check(self.total_servers, "The model")
        check_losses(self)
        check_capacity(self)

    @cached_property
    def unit(self) -> str | None:
        """The unit of time of all results: `time_unit`, or else the unit of the costs."""
        return self.time_unit or implied_unit(self)

    @cached_property
    def currencies(self) -> set[str]:
        """The signs and codes that the amounts were written with. They all name one currency."""
        return written_currencies(self)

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

    def cost_is_finite(self, spare_rate: float) -> bool:
        """Whether h has a finite mean when long queues are served this much above arrivals."""
        growth = self.holding_cost.curve.growth
        return growth * (1 + 1e-12) < math.log1p(spare_rate / self.arrival_rate)

    def spare_rate(self, action: Sequence[int]) -> float:
        """Service rate minus arrival rate, with the right sign however close they are."""
        pairs = zip(action, self.groups, strict=True)
        service = sum(on * exact(group.service_rate) for on, group in pairs)
        return float(service - exact(self.arrival_rate))

    def falls_from(self, action: Sequence[int]) -> int:
        """A state past which this action keeps its servers busy, and the queue tends to fall."""
        if self.max_customers:
            return self.max_customers
        excess = max(0.0, -self.spare_rate(action)) * self.patience if self.patience else 0
        return sum(action) + math.ceil(excess)

    def why_unstable(self, action: Sequence[int]) -> str | None:
        """Why a policy that ends with this action has no finite cost, or None if it has one."""
        if self.has_losses:
            return None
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

    @cached_property
    def fleet_keys(self) -> tuple[str, ...]:
        """Those that leave no formula for a state's best action."""
        staffed = [group for group in self.groups if group.servers]
        keys = [k for k in ("fixed_cost", "cost_curve") if any(getattr(g, k) for g in staffed)]
        return (*keys, "budgets") if self.budgets else tuple(keys)

    @cached_property
    def further_keys(self) -> tuple[str, ...]:
        """All that go beyond the paper's model, apart from start-up."""
        return (*(k for k in ("patience", "max_customers") if getattr(self, k)), *self.fleet_keys)

    @property
    def has_losses(self) -> bool:
        return bool(self.patience or self.max_customers)

    @property
    def abandon_rate(self) -> float:
        """θ, for each customer without a server."""
        return 1 / self.patience if self.patience else 0.0

    def loss_cost(self, n: Ints, waiting: Ints | Floats) -> Floats:
        """The rate at which lost customers are paid for, in each of some states."""
        rejecting = self.arrival_rate * self.rejection_cost * (n == self.max_customers)
        return np.asarray(self.abandon_rate * self.abandonment_cost * waiting + rejecting)

    def require_a_reason_to_serve(self) -> None:
        if not self.has_losses:
            self.holding_cost.require_positive()

    @cached_property
    def knapsack(self) -> Knapsack:
        extras = {
            k: np.array([float(group.extra_cost(on)) for on in range(group.servers + 1)])
            for k, group in enumerate(self.groups)
            if group.servers and (group.fixed_cost or group.cost_curve)
        }
        uses = np.array([budget.uses(self.names) for budget in self.budgets])
        bounds = np.array([budget.at_most for budget in self.budgets], dtype=float)
        return Knapsack(self.servers, extras, uses.reshape(-1, len(self.groups)), bounds)

    def running_cost(self, actions: Ints) -> Floats:
        return np.asarray(
            np.einsum("...k,k", actions, self.costs) + self.knapsack.extra_cost(actions)
        )

    @cached_property
    def fastest_action(self) -> Ints:
        """Every server, or else the most capacity that the budgets allow."""
        if not self.budgets or self.knapsack.within_budgets(self.servers):
            return self.servers
        return self.knapsack.best(-self.service_rates, 0.0, self.total_servers)

    def with_instant_starts(self) -> "Queue":
        groups = [replace(g, startup_time=0, startup_cost=0, shutdown_cost=0) for g in self.groups]
        return replace(self, groups=tuple(groups))

    @cached_property
    def spare_capacity(self) -> float:
        return self.spare_rate(self.fastest_action.tolist())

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
            return group.mean_cost / exact(group.service_rate), -group.service_rate

        return tuple(sorted(range(len(self.groups)), key=rank))

    @cached_property
    def speed_order(self) -> tuple[int, ...]:
        """Group positions from the fastest; among equals, the cheaper first."""
        return tuple(sorted(self.c_mu_order, key=lambda k: -self.groups[k].service_rate))

    @property
    def scale_economies(self) -> bool:
        """Whether a faster server never costs more per customer served (Assumption 2).

        It guarantees the c/μ rule in the paper's model alone, so it is false in any other.
        """
        if self.further_keys or self.startup_keys:
            return False
        groups = (self.groups[k] for k in self.c_mu_order)
        rates = [group.service_rate for group in groups if group.servers]
        return all(a >= b for a, b in pairwise(rates))

    def to_mdp(self, truncation: int | None = None) -> MDP:
        """The uniformised queue. Arrivals who find `truncation` customers are lost for free.

        A state is named by its customers, and an action by its servers, as in "3,1,0".
        """
        return uniformised(self, truncation)

    def weights(self, limit: Limit) -> Weights:
        return limit.weights(self.arrival_rate, self.abandon_rate, self.names, self.costs)


def _price(value: object, field: str) -> float:
    return read_number(value, field, "money", zero_allowed=True)


def _named(groups: Iterable[Group]) -> tuple[Group, ...]:
    listed = list(groups) if isinstance(groups, Iterable) else []
    if not listed or not all(isinstance(group, Group) for group in listed):
        raise InputError(f"groups is {shown(groups)}. Give a list of at least one Group.")
    size_caps.GROUPS.check(len(listed), "The model")
    named = tuple(
        group if group.name else group.called(f"group {position}")
        for position, group in enumerate(listed, 1)
    )
    if len({group.name for group in named}) < len(named):
        name, count = Counter(group.name for group in named).most_common(1)[0]
        raise InputError(f"name {shown(name)} is used by {count} groups. Make each name unique.")
    return named


def require_queue(value: object, question: str = "This") -> None:
    if isinstance(value, MDP):
        raise only_for_a_queue(question)
    if not isinstance(value, Queue):
        raise InputError(f"{shown(value)} is not a Queue. Read a file with gsqopt.load first.")
