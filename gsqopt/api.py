"""The functions that accept a policy or a table in any form that a user may have it in."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, TypeAlias

from gsqopt.base.errors import InputError, located, note, shown, suggestion
from gsqopt.engines.choice import engine_for
from gsqopt.engines.results.performance import Performance
from gsqopt.engines.results.solution import Solution
from gsqopt.files.policies import matched_by_name, read_policy
from gsqopt.files.scenarios import read_scenarios
from gsqopt.files.tables import Source, is_frame
from gsqopt.model.policy import Policy
from gsqopt.model.policy_function import tabulate
from gsqopt.model.queue import Queue, require_queue
from gsqopt.model.rules import read_order
from gsqopt.questions.audit import Audit, audit_candidates
from gsqopt.questions.candidates import DEFAULT_RULES, RULES, Candidate, build_rule, is_rule
from gsqopt.questions.sweep import run_sweep, variables

if TYPE_CHECKING:
    import pandas as pd

PolicyLike: TypeAlias = (
    "Policy | Solution | Source | Mapping[int, Sequence[int]] | Callable[[int], Sequence[int]]"
)


def evaluate(
    queue: Queue, policy: PolicyLike, *, order: Sequence[str] | None = None
) -> Performance:
    """The long-run behaviour of one policy.

    The policy is a rule such as "backlog:5", a path or frame holding a table, a Policy or a
    Solution, a mapping {n: servers on}, or a function of n. `order` names the groups in the
    order in which a rule fills them.
    """
    candidate = _candidate(queue, policy, order)
    if candidate.caveat:
        note(f"{candidate.name}: {candidate.caveat}")
    return engine_for(queue).evaluate(candidate.policy)


def audit(
    queue: Queue,
    policies: "Iterable[PolicyLike] | Mapping[str, PolicyLike] | PolicyLike | None" = None,
    *,
    order: Sequence[str] | None = None,
    simulate: bool = False,
    service_times: str = "exponential",
    customers: int = 100_000,
    seed: int = 0,
) -> Audit:
    """Price policies against the optimum: a list of them, or a mapping from names to them.

    With none, the built-in rules are ranked. With `simulate`, each also runs in a simulation
    whose `service_times` are "exponential", "deterministic" or "lognormal:CV".
    """
    if isinstance(policies, Mapping) and all(isinstance(name, str) for name in policies):
        named = policies.items()
        candidates = [replace(_candidate(queue, p, order), name=str(name)) for name, p in named]
    else:
        candidates = [_candidate(queue, policy, order) for policy in _listed(policies)]
    if not candidates:
        raise InputError("There are no policies to audit. Pass None to rank the built-in rules.")

    def witness(policy: Policy) -> Any:
        from gsqopt.simulation.station import run_simulation

        return run_simulation(queue, policy, service_times, customers, seed)

    if not simulate and service_times != "exponential":
        raise InputError("service_times applies to the simulation alone. Ask for it as well.")
    result = audit_candidates(queue, candidates, witness if simulate else None)
    if policies is not None:
        return result
    ranked = sorted(result.policies, key=lambda entry: (not entry.stable, entry.gap))
    return replace(result, policies=tuple(ranked))


def sweep(
    queue: Queue,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    scenarios: "Source | Sequence[Mapping[str, Any]] | None" = None,
    jobs: int | None = None,
    **values: Iterable[Any],
) -> "pd.DataFrame":
    """Solve at every combination of values, and return one row for each.

    Vary `arrival_rate`, `holding_cost` or `cost_weight` by keyword. Names with a dot go in
    `vary`: "fast.servers", "fast.service_rate", "fast.cost", "limits.mean_wait". `scenarios`
    is a table with such names as columns. `jobs` is joblib's n_jobs.
    """
    require_queue(queue)
    table: Any = scenarios
    if isinstance(table, str | PathLike) or is_frame(table):
        table = read_scenarios(table, variables(queue), queue.time_unit)
    return run_sweep(queue, {**(vary or {}), **values}, table, jobs)


def _listed(policies: Any) -> list[Any]:
    if policies is None:
        return list(DEFAULT_RULES)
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


def _candidate(queue: Queue, given: Any, order: Sequence[str] | None) -> Candidate:
    require_queue(queue)
    positions = read_order(queue, order)
    if isinstance(given, str) and is_rule(given):
        return build_rule(queue, given, positions)
    if isinstance(given, str) and _looks_like_a_rule(given):
        remedy = suggestion(given.partition(":")[0], RULES)
        raise InputError(f"policy {shown(given)} is neither a rule nor a file. {remedy}")
    if isinstance(given, str | PathLike):
        return Candidate(fspath(given), read_policy(queue, given))
    if is_frame(given):
        return Candidate("table", read_policy(queue, given))

    if isinstance(given, Solution):
        name = f"{given.method} solution"
        with located(f"The {name}"):
            policy = matched_by_name(given.policy, given.queue.names, queue)
    elif _is_rows(given):
        name, policy = "policy", Policy.from_list(given)
    elif isinstance(given, Policy | Mapping):
        name, policy = "policy", given if isinstance(given, Policy) else Policy(given)
    elif callable(given):
        name, policy = getattr(given, "__name__", "function"), tabulate(queue, given)
    else:
        raise InputError(
            f"policy {shown(given)} is not usable. Give a rule such as 'thresholds:1,5,10', "
            "a table, a Policy or a function of n."
        )
    policy.check_fits(queue)
    return Candidate(name, policy)
