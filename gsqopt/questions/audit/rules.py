"""The built-in rules, written as "name" or "name:arguments"."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsqopt import sizes
from gsqopt.errors import InputError, located, note, require_choice, shown
from gsqopt.model.policy import (
    Policy,
    check_action,
    fill_in_order,
    one_per_customer,
    read_action,
    threshold_policy,
)
from gsqopt.model.quantity import exact, read_count, read_number
from gsqopt.model.queue import Queue
from gsqopt.questions.audit.best_thresholds import best_thresholds
from gsqopt.questions.solve import solve

Order = Sequence[int]

DEFAULT_RULES = (
    "c-mu",
    "best-thresholds",
    "fastest-first",
    "cheapest-first",
    "backlog:2",
    "backlog:5",
    "square-root:1",
)


@dataclass(frozen=True)
class Candidate:
    name: str
    policy: Policy
    proved_cheapest: bool | None = None  # said of best-thresholds alone
    rule: str | None = None  # a plainer rule that gives the same policy
    caveat: str | None = None  # how the policy falls short of what the rule seems to ask
    with_idle: Policy | None = None  # the same rule, if it may keep idle servers on


def is_rule(text: str) -> bool:
    return _split(text)[0] in RULES


def _split(text: str) -> tuple[str, list[str]]:
    name, _, arguments = text.partition(":")
    listed = [argument.strip() for argument in arguments.split(",")] if arguments.strip() else []
    return name.strip().lower().replace("_", "-"), listed


def build_rule(queue: Queue, text: str, order: Order) -> Candidate:
    name, arguments = _split(text)
    require_choice("The rule", name, RULES)
    with located(f"policy {shown(text)}"):
        if arguments and name not in _WITH_ARGUMENTS:
            raise InputError(f"this rule takes no arguments. Write {name}.")
        if name == "best-thresholds":
            thresholds, proved = best_thresholds(queue, order)
            rule = "thresholds:" + ",".join("never" if n is None else str(n) for n in thresholds)
            return Candidate(text, threshold_policy(queue, thresholds, order), proved, rule)
        if name == "backlog" and not any(a.startswith("idle") for a in arguments):
            return _backlog_without_idling(queue, text, arguments, order)
        if name in _WITH_ARGUMENTS:
            return Candidate(text, _WITH_ARGUMENTS[name](queue, arguments, order))
        return Candidate(text, _PLAIN[name](queue))


def read_order(queue: Queue, names: Sequence[str] | None) -> Order:
    if names is None:
        return queue.c_mu_order
    for name in names:
        require_choice("order: the group", name, queue.names)
    if sorted(names) != sorted(queue.names):
        raise InputError(f"order is {shown(names)}. Name every group once: {shown(queue.names)}.")
    return [queue.names.index(name) for name in names]


def _thresholds(queue: Queue, arguments: list[str], order: Order) -> Policy:
    if len(arguments) != len(queue.groups):
        raise InputError(f"give {len(queue.groups)} thresholds, one per group, or `never`.")
    states = [None if a.lower() == "never" else read_count(a, "a threshold") for a in arguments]
    return threshold_policy(queue, states, order)


def _fixed(queue: Queue, arguments: list[str], _: Order) -> Policy:
    check_action(queue, action := read_action(arguments))
    return Policy({0: action})


def _square_root(queue: Queue, arguments: list[str], order: Order) -> Policy:
    """The fewest servers that number R + β√R, with R the offered load at their mean speed."""
    if len(arguments) != 1:
        raise InputError("give the safety factor β, as in square-root:1.")
    beta = read_number(arguments[0], "β", "plain", zero_allowed=True)
    capacities = queue.service_rates[list(order)].repeat(queue.servers[list(order)]).cumsum()
    counts = np.arange(1, len(capacities) + 1)
    loads = queue.arrival_rate * counts / capacities
    enough = counts >= (loads + beta * np.sqrt(loads)) * (1 - 1e-12)
    if not enough.any():
        note(f"square-root:{arguments[0]} asks for more servers than there are, and runs them all.")
    staff = counts[[enough.argmax() if enough.any() else -1]]
    return Policy({0: fill_in_order(queue.servers, staff, order)[0].tolist()})


def _backlog(queue: Queue, arguments: list[str], order: Order) -> Policy:
    """ceil(n / target) servers, within a minimum and a maximum."""
    if not arguments:
        raise InputError("give the customers per server, as in backlog:5 or backlog:5,min=1,max=8.")
    target = exact(read_number(arguments[0], "the target", "plain"))
    options = {k.strip(): v for k, _, v in (argument.partition("=") for argument in arguments[1:])}
    for key in options:
        require_choice("the option", key, ("min", "max", "idle"))
    if options.get("idle") or len(options) < len(arguments) - 1:
        raise InputError("give each option once, as in backlog:5,min=1,max=8,idle.")
    least = read_count(options.get("min", 0), "min")
    most = min(read_count(options.get("max", queue.total_servers), "max"), queue.total_servers)
    if least > most:
        raise InputError(f"min is {least}, but at most {most} servers can run. Lower it.")
    sizes.POLICY_STATES.check(math.floor(target * (most - 1)), "the rule")

    p, q = target.as_integer_ratio()
    starts = np.array([0 if k < least else k * p // q + 1 for k in range(most)], dtype=int)
    if "idle" not in options:
        starts = np.maximum(starts, np.arange(1, most + 1))
    states = np.union1d([0], starts)
    totals = np.searchsorted(starts, states, side="right")
    return Policy.from_arrays(states, fill_in_order(queue.servers, totals, order))


def _backlog_without_idling(
    queue: Queue, text: str, arguments: list[str], order: Order
) -> Candidate:
    policy = _backlog(queue, arguments, order)
    asked = _backlog(queue, [*arguments, "idle"], order)
    if asked == policy:
        return Candidate(text, policy)
    n = next(n for n, action in asked.rows() if sum(action) > n)
    floor = "minimum (its floor)" if n == 0 else "target"
    caveat = (
        f"Its {floor} is not kept, since it runs no more servers than there are customers: "
        f"at n = {n} it runs {sum(policy(n))}, not {sum(asked(n))}."
    )
    return Candidate(text, policy, caveat=caveat, with_idle=asked)


_PLAIN: dict[str, Callable[[Queue], Policy]] = {
    "optimal": lambda queue: solve(queue).policy,
    "c-mu": lambda queue: solve(replace(queue, limits=()), "threshold").policy,
    "fastest-first": lambda queue: one_per_customer(queue, queue.speed_order),
    "cheapest-first": lambda queue: one_per_customer(
        queue, sorted(queue.speed_order, key=lambda k: queue.groups[k].cost)
    ),
}
_WITH_ARGUMENTS: dict[str, Callable[[Queue, list[str], Order], Policy]] = {
    "thresholds": _thresholds,
    "backlog": _backlog,
    "fixed": _fixed,
    "square-root": _square_root,
}
RULES = (*_PLAIN, "best-thresholds", *_WITH_ARGUMENTS)
