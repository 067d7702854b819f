"""Version 2: servers that cost money or time to start.

A state is n and a phase x: the servers on and starting in each group. While a policy rests in a
state it pays f = h(n) + (on + starting)·c, and an event may come: an arrival, a departure, or the
end of a start. After an event it may move, at a price, by starting, cancelling or stopping servers.

Lower bound. Suppose that a bounded g has, in every state and for every move of one server,

    lower ≤ f + Σ rate·(g(after the event) − g(here)),        g(here) ≤ price + g(after the move).

The changes in a bounded g average to zero, so no policy costs less than `lower`. The certificate
lists g for n = 0..N, and g stays as it is past N.

Upper bound. Suppose that another g has, in every state where the certificate's policy can rest,

    f + Σ rate·(price + g(where it rests next) − g(here)) ≤ upper.

This g is a polynomial in n from some level on, where the policy runs every server and the queue
falls off geometrically. So its changes average to zero too, and the policy costs at most `upper`.
"""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from itertools import product
from math import prod
from typing import Any, NamedTuple

from gsqopt.checker.common import (
    Bounds,
    Invalid,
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

MOST_STARTUP_STATES = 3_000_000

Counts = tuple[int, ...]


def check_startup(certificate: Any) -> Bounds:
    keys = ["kind", "lower", "upper", "model", "policy", "unit", "lower_values", "resting", "tail"]
    require_keys(certificate, "the certificate", keys, optional=["format", "version"])
    bounds = read_bounds(certificate)
    model = StartupQueue(certificate["model"])
    unit = exact_number(certificate["unit"], "unit")
    require(unit > 0, "unit must be positive")
    check_lower(model, certificate["lower_values"], unit, bounds.lower)
    check_upper(model, certificate, unit, bounds.upper)
    return bounds


class Phase(NamedTuple):
    on: Counts
    starting: Counts

    def changed(self, k: int, on: int, starting: int) -> "Phase":
        """With those numbers added in group k."""
        return Phase(
            (*self.on[:k], self.on[k] + on, *self.on[k + 1 :]),
            (*self.starting[:k], self.starting[k] + starting, *self.starting[k + 1 :]),
        )


class StartupGroup:
    def __init__(self, data: Any) -> None:
        optional = ["startup_time", "startup_cost", "shutdown_cost"]
        require_keys(data, "a group", ["servers", "service_rate", "cost"], ["name", *optional])
        self.servers = whole_number(data["servers"], "servers")
        self.rate = exact_number(data["service_rate"], "service_rate")
        self.cost = exact_number(data["cost"], "cost")
        self.startup_time = exact_number(data.get("startup_time", 0), "startup_time")
        self.startup_cost = exact_number(data.get("startup_cost", 0), "startup_cost")
        self.shutdown_cost = exact_number(data.get("shutdown_cost", 0), "shutdown_cost")
        amounts = [self.cost, self.startup_time, self.startup_cost, self.shutdown_cost]
        require(
            self.rate > 0 and min(amounts) >= 0, "rates must be positive, and costs not negative"
        )

    def own_phases(self) -> Iterator[tuple[int, int]]:
        for on in range(self.servers + 1):
            for starting in range(self.servers - on + 1 if self.startup_time else 1):
                yield on, starting


class StartupQueue:
    def __init__(self, data: Any) -> None:
        require_keys(data, "the model", ["arrival_rate", "holding_cost", "groups"], ["time_unit"])
        self.arrival_rate = exact_number(data["arrival_rate"], "arrival_rate")
        self.holding = Formula(data["holding_cost"])
        self.groups = [StartupGroup(group) for group in data["groups"]]
        capacity = sum(group.servers * group.rate for group in self.groups)
        require(0 < self.arrival_rate < capacity, "0 < λ < the capacity of all servers fails")

        counts = [
            (g.servers + 1) * (g.servers + 2 if g.startup_time else 2) // 2 for g in self.groups
        ]
        require_at_most(prod(counts), MOST_STARTUP_STATES, "phases")
        self.phases = [
            Phase(tuple(on for on, _ in pairs), tuple(starting for _, starting in pairs))
            for pairs in product(*(group.own_phases() for group in self.groups))
        ]
        self.position = {phase: i for i, phase in enumerate(self.phases)}

    def running_cost(self, phase: Phase) -> Fraction:
        counts = zip(phase.on, phase.starting, self.groups, strict=True)
        return sum(((on + starting) * group.cost for on, starting, group in counts), Fraction(0))

    def speeds(self, phase: Phase) -> list[Fraction]:
        """Of the servers that are on, in the order in which customers take them."""
        pairs = zip(phase.on, self.groups, strict=True)
        return sorted((group.rate for on, group in pairs for _ in range(on)), reverse=True)

    def completions(self, phase: Phase) -> Iterator[tuple[Fraction, Phase]]:
        """The rate at which a start ends in each group, and the phase after it."""
        for k, group in enumerate(self.groups):
            if phase.starting[k]:
                yield phase.starting[k] / group.startup_time, phase.changed(k, 1, -1)

    def moves(self, phase: Phase) -> Iterator[tuple[Fraction, Phase]]:
        """The price of each move of one server, and the phase after it."""
        for k, group in enumerate(self.groups):
            if phase.on[k]:
                yield group.shutdown_cost, phase.changed(k, -1, 0)
            if phase.starting[k]:
                yield Fraction(0), phase.changed(k, 0, -1)
            if phase.on[k] + phase.starting[k] < group.servers:
                started = phase.changed(k, 0, 1) if group.startup_time else phase.changed(k, 1, 0)
                yield group.startup_cost, started

    def brought_to(self, phase: Phase, wanted: Phase) -> tuple[Fraction, Phase]:
        """Reach another phase's numbers of servers on or starting: the price, and the result."""
        price, on, starting = Fraction(0), [], []
        for k, group in enumerate(self.groups):
            total = wanted.on[k] + wanted.starting[k]
            on.append(min(phase.on[k], total) if group.startup_time else total)
            starting.append(total - on[k])
            price += group.startup_cost * max(0, total - phase.on[k] - phase.starting[k])
            price += group.shutdown_cost * max(0, phase.on[k] - total)
        return price, Phase(tuple(on), tuple(starting))


def check_lower(model: StartupQueue, rows: Any, unit: Fraction, lower: Fraction) -> None:
    """`rows[n][i]` is g in phase i, in whole units."""
    require(rows and all(len(row) == len(model.phases) for row in rows), "g lacks a phase")
    require_at_most(len(rows) * len(model.phases), MOST_STARTUP_STATES, "states")
    require(all(type(value) is int for row in rows for value in row), "g must be whole numbers")
    # Past N + 1 only h changes, so the check at N + 1 covers the rest if h never falls.
    later = model.holding.onward_from(len(rows))
    require(min(later[1:], default=0) >= 0, f"state {len(rows)} onward: h must not fall")

    holding = [model.holding.at(n) for n in range(len(rows) + 1)]
    # The arithmetic below is in whole multiples of 1/scale, for speed.
    rates = [model.arrival_rate, *(group.rate for group in model.groups)]
    rates += [1 / group.startup_time for group in model.groups if group.startup_time]
    costs = [lower, *holding, *(group.cost for group in model.groups)]
    scale = common_denominator([*(rate * unit for rate in rates), *costs])
    needed = [int((lower - h) * scale) for h in holding]

    by_phase = [[*column, column[-1], column[-1]] for column in zip(*rows, strict=True)]
    for phase, g in zip(model.phases, by_phase, strict=True):
        for price, target in model.moves(phase):
            rise = max(a - b for a, b in zip(g, by_phase[model.position[target]], strict=True))
            require(
                rise * unit <= price, f"g ≤ price + g fails for the move from {phase} to {target}"
            )

        running = int(model.running_cost(phase) * scale)
        arrivals = int(model.arrival_rate * unit * scale)
        speeds = [int(speed * unit * scale) for speed in model.speeds(phase)]
        endings = [
            (int(rate * unit * scale), by_phase[model.position[target]])
            for rate, target in model.completions(phase)
        ]
        service = 0
        for n, least in enumerate(needed):
            service += speeds[n - 1] if 0 < n <= len(speeds) else 0
            drift = arrivals * (g[n + 1] - g[n]) + service * (g[n - 1] - g[n])
            drift += sum(rate * (other[n] - g[n]) for rate, other in endings)
            if running + drift < least:
                miss = approximately(Fraction(least - running - drift, scale))
                raise Invalid(f"state {n}, {phase}: lower ≤ f + drift fails by {miss}")


class TablePolicy:
    def __init__(self, model: StartupQueue, data: Any) -> None:
        require_keys(data, "the policy", ["version", "phases", "rows"])
        require(data["version"] == 2, "the policy must be of version 2")
        listed = [read_phase(phase, "a phase") for phase in data["phases"]]
        require(listed == model.phases, "the policy must list the model's phases, in order")
        self.model, self.starts, self.rows = model, [], []
        for row in data["rows"]:
            require_keys(row, "a policy row", ["from", "go_to"])
            self.starts.append(whole_number(row["from"], "from"))
            self.rows.append([whole_number(i, "a phase's number") for i in row["go_to"]])
            require(len(self.rows[-1]) == len(listed) > max(self.rows[-1]), "a row lacks a phase")
        ascends = self.starts == sorted(set(self.starts)) and self.starts[:1] == [0]
        require(ascends, "rows must ascend from state 0")

    def react(self, n: int, phase: Phase) -> tuple[Fraction, Phase]:
        """The price that it pays after an event, and the phase in which it then rests."""
        row = self.rows[bisect_right(self.starts, n) - 1]
        return self.model.brought_to(phase, self.model.phases[row[self.model.position[phase]]])


def read_phase(data: Any, what: str, other_keys: tuple[str, ...] = ()) -> Phase:
    require_keys(data, what, ["on", "starting", *other_keys])
    on = tuple(whole_number(count, "a count of servers") for count in data["on"])
    return Phase(on, tuple(whole_number(count, "a count of servers") for count in data["starting"]))


def check_upper(model: StartupQueue, certificate: Any, unit: Fraction, upper: Fraction) -> None:
    policy = TablePolicy(model, certificate["policy"])
    level = whole_number(certificate["tail"][0]["n"], "the tail's n")
    settled = level >= max(policy.starts[-1], sum(group.servers for group in model.groups))
    require(settled, "the tail must start after the policy's last row, with every server busy")

    tail: dict[Phase, Polynomial] = {}  # g(level + x)
    values: dict[tuple[int, Phase], Fraction] = {}
    for entry in certificate["tail"]:
        phase = read_phase(entry, "a tail phase", ("n", "value"))
        require(
            entry["n"] == level and phase not in tail, "the tail needs each phase once, at one n"
        )
        tail[phase] = [exact_number(a, "a tail coefficient") for a in entry["value"]]
        values[level, phase] = tail[phase][0]
    for entry in certificate["resting"]:
        state = whole_number(entry["n"], "n"), read_phase(entry, "a state", ("n", "value"))
        require(state[0] < level, "a resting state must lie below the tail")
        values[state] = unit * exact_number(entry["value"], "a value")
    require(all(phase in model.position for _, phase in values), "a phase is not the model's")

    def value_after(n: int, phase: Phase) -> Fraction:
        if n > level:
            return sum(tail[phase], Fraction(0))
        price, resting = policy.react(n, phase)
        require(
            (n, resting) in values, f"state {n}, {resting}: the policy rests here, but g is missing"
        )
        return price + values[n, resting]

    value_after(0, model.phases[0])  # the empty system, with every server off, leads into the table
    for (n, phase), g in values.items():
        events = [(model.arrival_rate, n + 1, phase)]
        events += [(rate, n, following) for rate, following in model.completions(phase)]
        if service := sum(model.speeds(phase)[:n], Fraction(0)):
            events.append((service, n - 1, phase))
        drift = sum(rate * (value_after(after, x) - g) for rate, after, x in events)
        excess = model.holding.at(n) + model.running_cost(phase) + drift - upper
        require(
            excess <= 0, f"state {n}, {phase}: f + drift ≤ upper fails by {approximately(excess)}"
        )
    for phase in tail:
        check_upper_tail(model, policy, level, tail, phase, upper)


def check_upper_tail(
    model: StartupQueue,
    policy: TablePolicy,
    level: int,
    tail: dict[Phase, Polynomial],
    phase: Phase,
    upper: Fraction,
) -> None:
    """The states n = level + 1 + x of one phase."""
    place = f"state {level + 1} onward, {phase}"
    counts = zip(phase.on, phase.starting, model.groups, strict=True)
    require(all(on + s == g.servers for on, s, g in counts), f"{place}: a server is off")
    require(policy.react(level, phase)[1] == phase, f"{place}: the policy does not stay")

    g = shifted(tail[phase], 1)
    steps = [
        (model.arrival_rate, shifted(g, 1)),
        (sum(model.speeds(phase), Fraction(0)), tail[phase]),
    ]
    steps += [(rate, shifted(tail[target], 1)) for rate, target in model.completions(phase)]
    excess = add(model.holding.onward_from(level + 1), [model.running_cost(phase) - upper])
    for rate, after in steps:
        excess = add(excess, times(subtract(after, g), rate))
    require(max(excess) <= 0, f"{place}: f + drift ≤ upper fails")
