"""The functions that accept a policy or a table in any form that a user may have it in."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, TypeAlias

from gsqopt.base import progress
from gsqopt.base.errors import InputError, located, note, require_choice, shown, suggestion
from gsqopt.engines.choice import performance_of
from gsqopt.engines.results.performance import Performance
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.settings import Search
from gsqopt.files.policies import matched_by_name, read_policy
from gsqopt.files.scenarios import read_scenarios
from gsqopt.files.tables import Source, is_frame
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue, require_queue
from gsqopt.model.rules import read_order
from gsqopt.model.service_level import ServiceLevel, read_service_level
from gsqopt.model.switching import AnyPolicy, SwitchingPolicy, policy_of_function
from gsqopt.questions.audit import Audit, audit_candidate
from gsqopt.questions.candidates import RULES, Candidate, RuleBuilder, is_rule
from gsqopt.questions.points import Point, variables
from gsqopt.questions.sweep import run_sweep
from gsqopt.questions.tune import TUNABLE_RULES, Tuning, tune_model, tune_scenarios
from gsqopt.questions.yardstick import require_a_check_on_waiting, yardstick_for

if TYPE_CHECKING:
    import pandas as pd

PolicyLike: TypeAlias = (
    "Policy | Solution | Source | Mapping[int, Sequence[int]] | Callable[..., Sequence[int]]"
)


Scenarios: TypeAlias = "Source | Sequence[Mapping[str, Any]] | None"


def evaluate(
    queue: Queue, policy: PolicyLike, *, order: Sequence[str] | None = None
) -> Performance:
    """The long-run behaviour of one policy.

    The policy is a rule such as "backlog:5", a path or frame holding a table, a Policy or a
    Solution, a mapping {n: servers on}, or a function of n. A function of (n, on, starting) gives
    the servers to have on or starting. `order` names the groups in the order that a rule fills.
    """
    candidate = _candidate(_builder(queue, order, None), policy, retune=False)
    if candidate.caveat:
        note(f"{candidate.name}: {candidate.caveat}")
    return performance_of(queue, candidate.policy)


def audit(
    queue: Queue,
    policies: "Iterable[PolicyLike] | Mapping[str, PolicyLike] | PolicyLike | None" = None,
    *,
    order: Sequence[str] | None = None,
    simulate: bool = False,
    service_times: str = "exponential",
    customers: int = 100_000,
    seed: int = 0,
    service_level: str | None = None,
    startup_times: str = "exponential",
) -> Audit:
    """Price policies against the optimum: a list of them, or a mapping from names to them.

    With none, the built-in rules are ranked. With `simulate`, each also runs in a simulation
    whose `service_times` and `startup_times` are "exponential", "constant" or "lognormal:CV".
    Each policy is also held to a `service_level`, such as "80% in 20 s".
    """
    shapes = {"service_times": service_times, "startup_times": startup_times}
    for key, shape in shapes.items():
        if not simulate and shape != "exponential":
            raise InputError(f"{key} applies to the simulation alone. Ask for it as well.")
    target = read_service_level(queue, service_level)
    builder, yardstick = _builder(queue, order, target), yardstick_for(queue, target)
    candidates = _candidates(builder, policies)

    entries = []
    for candidate in progress.counted(candidates, "audit: policy", len(candidates)):
        entry = audit_candidate(queue, candidate, yardstick, target)
        if simulate and entry.stable:
            from gsqopt.simulation.station import run_simulation

            run = run_simulation(queue, entry.policy, customers, seed, target, **shapes)
            entry = replace(entry, simulation=run)
        entries.append(entry)
    if policies is None:
        entries.sort(key=lambda entry: (not entry.stable, entry.gap))
    names = tuple(queue.names[k] for k in builder.order)
    return Audit(queue, yardstick, tuple(entries), names, target, is_ranking=policies is None)


def tune(
    queue: Queue,
    rule: str,
    *,
    service_level: str | None = None,
    order: Sequence[str] | None = None,
    scenarios: Scenarios = None,
) -> "Tuning | pd.DataFrame":
    """The cheapest setting of a rule, "fixed", "backlog" or "band", with idle servers paid for.

    It meets the model's limits and the `service_level`, such as "80% in 20 s", or else a
    LimitsError gives the best within reach. With `scenarios`, the result is a frame with a
    setting for each of them.
    """
    require_queue(queue)
    require_choice("rule", rule, TUNABLE_RULES)
    if order is not None and rule == "fixed":
        raise InputError("A fixed roster fills no groups in order. Leave the order out.")
    search = Search(rule, tuple(read_order(queue, order)), read_service_level(queue, service_level))
    if scenarios is None:
        return tune_model(queue, search)
    require_a_check_on_waiting(queue, search.target)
    return tune_scenarios(queue, search, _rows(queue, scenarios))


def sweep(
    queue: Queue,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: Scenarios = None,
    jobs: int | None = None,
    service_level: str | None = None,
    **values: Iterable[Any],
) -> "pd.DataFrame":
    """Solve at every combination of values, and return one row for each.

    Vary `arrival_rate`, `holding_cost` or `cost_weight` by keyword. Names with a dot go in
    `vary`: "fast.servers", "fast.service_rate", "fast.cost", "limits.mean_wait". `scenarios`
    is a table with such names as columns. `jobs` is joblib's n_jobs.
    """
    require_queue(queue)
    rows = None if scenarios is None else _rows(queue, scenarios)
    target = read_service_level(queue, service_level)
    return run_sweep(queue, {**(vary or {}), **values}, rows, jobs, target)


def _rows(queue: Queue, scenarios: Any) -> Sequence[Point]:
    if isinstance(scenarios, str | PathLike) or is_frame(scenarios):
        return read_scenarios(scenarios, variables(queue), queue.time_unit)
    return list(scenarios)


def _builder(queue: Queue, order: Sequence[str] | None, target: ServiceLevel | None) -> RuleBuilder:
    require_queue(queue)
    return RuleBuilder(queue, read_order(queue, order), target)


def _candidates(builder: RuleBuilder, policies: Any) -> list[Candidate]:
    if policies is None:
        return builder.default_rules()
    if isinstance(policies, Mapping) and all(
        isinstance(k, str) and k != "phases" for k in policies
    ):
        found = [replace(_candidate(builder, p), name=name) for name, p in policies.items()]
    else:
        found = [_candidate(builder, policy) for policy in _listed(policies)]
    if not found:
        raise InputError("There are no policies to audit. Pass None to rank the built-in rules.")
    return found


def _listed(policies: Any) -> list[Any]:
    several = isinstance(policies, Iterable) and not isinstance(policies, str | Mapping)
    return (
        list(policies) if several and not (is_frame(policies) or _is_rows(policies)) else [policies]
    )


def _is_rows(given: Any) -> bool:
    """Whether it is a policy as JSON holds it."""
    return isinstance(given, list) and any(isinstance(r, Mapping) and "from" in r for r in given)


def _looks_like_a_rule(text: str) -> bool:
    """A word with or without arguments, such as utilization:0.7, and no file of that name."""
    return bool(re.fullmatch(r"\w[\w -]*(:[^\\/]*)?", text)) and not os.path.exists(text)


def _candidate(builder: RuleBuilder, given: Any, *, retune: bool = True) -> Candidate:
    queue = builder.queue
    if isinstance(given, str) and is_rule(given):
        return builder.build(given, retune=retune)
    if isinstance(given, str) and _looks_like_a_rule(given):
        remedy = suggestion(given.partition(":")[0], RULES)
        raise InputError(f"policy {shown(given)} is neither a rule nor a file. {remedy}")
    if isinstance(given, str | PathLike):
        return Candidate(fspath(given), read_policy(queue, given))
    if is_frame(given):
        return Candidate("table", read_policy(queue, given))

    if isinstance(given, Tuning):
        return _candidate(_builder(queue, given.order, builder.target), given.rule, retune=retune)
    policy: AnyPolicy
    if isinstance(given, Solution):
        name = f"{given.method} solution"
        with located(f"The {name}"):
            policy = matched_by_name(given.policy, given.queue.names, queue)
    elif _is_rows(given):
        name, policy = "policy", Policy.from_list(given)
    elif isinstance(given, AnyPolicy):
        name, policy = "policy", given
    elif isinstance(given, Mapping):
        is_table = "phases" in given
        name, policy = "policy", SwitchingPolicy.from_dict(given) if is_table else Policy(given)
    elif callable(given):
        name, policy = getattr(given, "__name__", "function"), policy_of_function(queue, given)
    else:
        raise InputError(
            f"policy {shown(given)} is not usable. Give a rule such as 'thresholds:1,5,10', "
            "a table, a Policy or a function of n."
        )
    if isinstance(policy, Policy | SwitchingPolicy):
        policy.check_fits(queue)
    return Candidate(name, policy)
