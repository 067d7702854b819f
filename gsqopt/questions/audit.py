"""Prices policies against the optimum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gsqopt.base import progress
from gsqopt.base.result import Result
from gsqopt.engines.choice import engine_for
from gsqopt.engines.results.gap import Change, Regret
from gsqopt.engines.results.performance import MEASURES, Performance
from gsqopt.engines.results.solution import Solution, relative_gap
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue
from gsqopt.questions.candidates import Candidate
from gsqopt.questions.solve import solve

if TYPE_CHECKING:
    import pandas as pd

    from gsqopt.simulation.station import Simulation


@dataclass(frozen=True, eq=False, repr=False)
class PolicyAudit(Result):
    """One policy beside the optimum. An unstable one has a `reason`, and None for every figure."""

    name: str
    evaluation: Performance
    optimum: Solution
    regret: Regret | None = None
    changes: tuple[Change, ...] = ()
    simulation: "Simulation | None" = None
    rule: str | None = None  # for best-thresholds: the thresholds found
    proved_cheapest: bool | None = None  # and whether no others are cheaper
    notes: tuple[str, ...] = ()

    @property
    def policy(self) -> Any:
        return self.evaluation.policy

    @property
    def stable(self) -> bool:
        return self.evaluation.stable

    @property
    def reason(self) -> str | None:
        return self.evaluation.reason

    @property
    def cost(self) -> float | None:
        return self.evaluation.cost if self.stable else None

    @property
    def gap(self) -> float | None:
        if not self.stable:
            return None
        own, best = self.evaluation.variable_cost, self.optimum.evaluation.variable_cost
        return own - best if abs(own - best) > 1e-14 * best else 0.0

    @property
    def relative_gap(self) -> float | None:
        gap = self.gap
        return gap and relative_gap(self.optimum.cost + gap, self.optimum.cost)

    @property
    def broken_limits(self) -> tuple[str, ...]:
        return tuple(limit.name for limit in self.evaluation.limits_broken())

    def regret_rows(self) -> list[dict[str, Any]]:
        """The states that add to the gap. A last row with `onward` sums an infinite tail."""
        if self.regret is None:
            return []
        by_state, tail = self.regret
        states = np.flatnonzero(by_state).tolist()
        rows: list[dict[str, Any]] = [{"state": n, "amount": float(by_state[n])} for n in states]
        return rows + ([{"state": len(by_state), "amount": tail, "onward": True}] if tail else [])

    def to_dict(self) -> dict[str, Any]:
        evaluation = self.evaluation
        plain = ("name", "stable", "reason", "cost", "gap", "relative_gap")
        data = {key: getattr(self, key) for key in plain} | {
            "thresholds": list(self.policy.thresholds),
            "measures": evaluation.measures() if self.stable else None,
            "regret": self.regret_rows(),
            "changes": [change.to_dict() for change in self.changes],
            "notes": list(self.notes),
        }
        if self.rule is not None:
            data |= {"rule": self.rule, "proved_cheapest": self.proved_cheapest}
        if evaluation.queue.limits:
            data["meets_limits"] = not self.broken_limits
            data["limits"] = {
                limit.name: {
                    "bound": limit.bound,
                    "value": evaluation.limit_value(limit) if self.stable else None,
                    "met": evaluation.meets(limit),
                }
                for limit in evaluation.queue.limits
            }
        return data | ({"simulation": self.simulation.to_dict()} if self.simulation else {})


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Result):
    optimum: Solution
    policies: tuple[PolicyAudit, ...]

    @property
    def optimal_cost(self) -> float:
        return self.optimum.cost

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = ["name", "stable", "cost", "gap", "relative_gap"]
        rows = [
            {column: getattr(entry, column) for column in columns}
            | {name: getattr(entry.evaluation, name) if entry.stable else None for name in MEASURES}
            | ({"meets_limits": not entry.broken_limits} if self.optimum.limits else {})
            for entry in self.policies
        ]
        return pd.DataFrame(rows)

    def to_dict(self) -> dict[str, Any]:
        return {
            "optimal_cost": self.optimal_cost,
            "time_unit": self.optimum.queue.unit,
            "groups": list(self.optimum.queue.names),
            "optimal_thresholds": list(self.optimum.thresholds),
            "optimal_measures": self.optimum.evaluation.measures(),
            "policies": [entry.to_dict() for entry in self.policies],
        }


def audit_candidates(
    queue: Queue,
    candidates: Sequence[Candidate],
    simulate: "Callable[[Policy], Simulation] | None" = None,
) -> Audit:
    engine, optimum, entries = engine_for(queue), solve(queue), []
    for candidate in progress.counted(candidates, "audit: policy", len(candidates)):
        evaluation = engine.evaluate(candidate.policy)
        if not evaluation.stable:
            entries.append(PolicyAudit(candidate.name, evaluation, optimum))
            continue
        parts, changes = engine.explain_gap(evaluation, optimum)
        entries.append(
            PolicyAudit(
                candidate.name,
                evaluation,
                optimum,
                parts,
                changes,
                simulate(candidate.policy) if simulate else None,
                candidate.rule,
                candidate.proved_cheapest,
                _notes(candidate, optimum),
            )
        )
    return Audit(optimum, tuple(entries))


def _notes(candidate: Candidate, optimum: Solution) -> tuple[str, ...]:
    if candidate.with_idle is None:
        return ()
    cost = engine_for(optimum.queue).evaluate(candidate.with_idle).cost
    share = relative_gap(cost, optimum.cost)
    gap = f"{cost - optimum.cost:.6g}" if share is None else f"{share:.2%}"
    return (f"{candidate.caveat} With `idle` it costs {cost:.6g}, {gap} above the optimum.",)
