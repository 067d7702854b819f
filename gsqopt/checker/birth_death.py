"""Version 1: a queue whose whole state is n, the number of customers.

For the factors G in the certificate, a state n and an action m (the servers on in each group), let

    R(n, m) = h(n) + m·c + λ G(n+1) − (m·μ) G(n).

Under any stationary policy of finite cost the G terms average to zero, so the policy's cost is its
average of R. Hence the claim holds if, in every state,

    lower ≤ R(n, m) for every action m,   and   R(n, d(n)) ≤ upper for the certified policy d.

States 0..N are checked one by one. Past N, h and G are polynomials, so the infinite tail is a check
of their coefficients.
"""

from bisect import bisect_left
from fractions import Fraction
from typing import Any, NamedTuple

from gsqopt.checker.common import (
    MOST_STATES,
    Bounds,
    Invalid,
    Unreadable,
    approximately,
    common_denominator,
    exact_number,
    read_bounds,
    require,
    require_at_most,
    require_keys,
    whole_number,
)
from gsqopt.checker.formulas import Formula, Polynomial, add, shifted, subtract, times

MOST_STATE_GROUP_PAIRS = 10**8

Action = list[int]


def check_birth_death(certificate: Any) -> Bounds:
    keys = ["kind", "lower", "upper", "model", "policy", "factors", "tail"]
    require_keys(certificate, "the certificate", keys, optional=["format", "version"])
    for key in "policy", "factors", "tail":
        require(isinstance(certificate[key], list), "expected lists", Unreadable)
    bounds = read_bounds(certificate)
    model = ExactQueue(certificate["model"])

    last_state = len(certificate["factors"])
    require_at_most(last_state, MOST_STATES, "states")
    pairs = min(last_state + 1, sum(model.servers)) * len(model.servers)
    require_at_most(pairs, MOST_STATE_GROUP_PAIRS, "state-group pairs")

    policy = read_rows(certificate["policy"], model, last_state + 1)
    tail = [exact_number(a, "a tail coefficient") for a in certificate["tail"]]
    check_tail(model, last_state + 1, tail, bounds)
    check_states(model, policy, certificate["factors"], tail[0], bounds)
    return bounds


class Servers(NamedTuple):
    """Some servers of one kind. Cost and rate are whole multiples of 1/scale, for speed."""

    size: int
    cost: int
    rate: int


class ExactQueue:
    def __init__(self, data: Any) -> None:
        require_keys(data, "the model", ["arrival_rate", "holding_cost", "groups"], ["time_unit"])
        self.arrival_rate = exact_number(data["arrival_rate"], "arrival_rate")
        self.holding = Formula(data["holding_cost"])
        for group in data["groups"]:
            require_keys(group, "a group", ["servers", "service_rate", "cost"], ["name"])
        self.servers = [whole_number(group["servers"], "servers") for group in data["groups"]]
        rates = [exact_number(group["service_rate"], "service_rate") for group in data["groups"]]
        costs = [exact_number(group["cost"], "cost") for group in data["groups"]]
        require(rates and self.arrival_rate > 0 and min(rates) > 0, "rates must be positive")
        require(min(costs) >= 0, "costs must be zero or more")

        self.scale = common_denominator(rates + costs)
        self.groups = [
            Servers(size, int(cost * self.scale), int(rate * self.scale))
            for size, cost, rate in zip(self.servers, costs, rates, strict=True)
        ]
        staffed = [group for group in self.groups if group.size]
        staffed.sort(key=lambda group: Fraction(group.cost, group.rate))
        self.ratios = [Fraction(group.cost, group.rate) for group in staffed]  # c/μ, ascending
        self.cheapest = running_totals(staffed)  # entry i: the first i of those groups together

    def running_cost(self, action: Action) -> Fraction:
        """m·c."""
        pairs = zip(action, self.groups, strict=True)
        return Fraction(sum(on * group.cost for on, group in pairs), self.scale)

    def service_rate(self, action: Action) -> Fraction:
        """m·μ."""
        pairs = zip(action, self.groups, strict=True)
        return Fraction(sum(on * group.rate for on, group in pairs), self.scale)

    def least_index_sum(self, n: int, factor: Fraction) -> Fraction:
        """The least m·c − (m·μ) G over the actions with at most n servers.

        Each server adds its index c − μG, so the best action takes the most negative indices.
        """

        numerator, denominator = factor.numerator, factor.denominator

        def scaled_index(servers: Servers) -> int:
            return servers.cost * denominator - servers.rate * numerator

        negative = self.cheapest[bisect_left(self.ratios, factor)]  # all the servers with c/μ < G
        if negative.size <= n:
            return Fraction(scaled_index(negative), denominator * self.scale)
        total, customers_left = 0, n  # there are more than n of them, so take the n lowest
        for index, size in sorted((scaled_index(group), group.size) for group in self.groups):
            on = min(size, customers_left)
            total += on * index
            customers_left -= on
        return Fraction(total, denominator * self.scale)


def running_totals(groups: list[Servers]) -> list[Servers]:
    """The number of servers in the first i groups, and their total cost and rate, for each i."""
    totals = [Servers(0, 0, 0)]
    for size, cost, rate in groups:
        before = totals[-1]
        totals.append(
            Servers(before.size + size, before.cost + size * cost, before.rate + size * rate)
        )
    return totals


def read_rows(rows: Any, model: ExactQueue, tail_start: int) -> dict[int, Action]:
    """The policy, as its action in each state where that changes."""
    policy: dict[int, Action] = {}
    last = -1
    for row in rows:
        require_keys(row, "a policy row", ["from", "on"])
        n = whole_number(row["from"], "from")
        action = [whole_number(on, "a count of servers") for on in row["on"]]
        require(n > last if policy else n == 0, "rows must ascend from state 0")
        exists = len(action) == len(model.servers) and all(
            on <= size for on, size in zip(action, model.servers, strict=True)
        )
        require(exists, f"state {n}: the action {action[:20]} breaks m ≤ M = {model.servers[:20]}")
        require(sum(action) <= n, f"state {n}: the action {action[:20]} breaks Σ m ≤ n")
        policy[n], last = action, n

    require(policy, "the policy has no rows")
    is_stable = model.service_rate(policy[last]) > model.arrival_rate
    require(is_stable, f"state {last} onward: the policy is unstable, since m·μ > λ fails")
    require(last <= tail_start, f"state {last}: the policy changes after the factors end")
    require(policy[last] == model.servers, f"state {last} onward: m = M (all servers on) fails")
    return policy


def check_states(
    model: ExactQueue, policy: dict[int, Action], listed: list[Any], after: Fraction, bounds: Bounds
) -> None:
    """States 0..N. `listed` holds G(1..N), and `after` is G(N + 1)."""
    factor = Fraction(0)  # G(0) is never used: nobody serves in state 0
    for n in range(len(listed) + 1):
        next_factor = exact_number(listed[n], f"G({n + 1})") if n < len(listed) else after
        if n in policy:
            cost, rate = model.running_cost(policy[n]), model.service_rate(policy[n])
        without_action = model.holding.at(n) + model.arrival_rate * next_factor
        least = without_action + model.least_index_sum(n, factor)
        own = without_action + cost - rate * factor
        check_between(str(n), least, own, bounds)
        factor = next_factor


def check_tail(model: ExactQueue, start: int, factors: Polynomial, bounds: Bounds) -> None:
    """States n = start + x, where G(n) = factors(x). All servers are on, and start ≥ Σ M."""
    state = f"{start} onward"
    increases = len(factors) > 1 and factors[-1] > 0 and min(factors) >= 0
    require(increases, f"state {state}: G must increase")
    # So every index c − μG(n) is at most zero, and no action has a lower R than all servers on.
    require(factors[0] >= model.ratios[-1], f"state {state}: G(n) ≥ c/μ fails for some group")

    cost = add(model.holding.onward_from(start), [model.running_cost(model.servers)])
    rise = times(shifted(factors, 1), model.arrival_rate)
    fall = times(factors, model.service_rate(model.servers))
    r = subtract(add(cost, rise), fall)
    require(len(r) == 1, f"state {state}: lower ≤ R(n, M) ≤ upper fails, as R is unbounded")
    check_between(state, r[0], r[0], bounds)


def check_between(state: str, least: Fraction, own: Fraction, bounds: Bounds) -> None:
    if least < bounds.lower:
        miss = approximately(bounds.lower - least)
        raise Invalid(f"state {state}: lower ≤ min R(n, m) fails by {miss}")
    if own > bounds.upper:
        miss = approximately(own - bounds.upper)
        raise Invalid(f"state {state}: R(n, d(n)) ≤ upper fails by {miss}")
