"""Compares two routes' answers: the cost, the action in every state, and G."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gsqopt.evaluation.bellman import relative_excess
from gsqopt.model.finite import FiniteModel
from gsqopt.questions.solution import Solution
from gsqopt.questions.solve import ACTION_TOLERANCE, LP_TOLERANCE, cost_tolerance
from gsqopt.routes.iteration import chain_of

COST_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Disagreement:
    routes: tuple[str, str]
    subject: str  # "cost", "action" or "G"
    states: tuple[int, ...]
    detail: str

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "routes": list(self.routes), "states": list(self.states)}


def compare(
    model: FiniteModel, first: Solution, second: Solution, tie: float = ACTION_TOLERANCE
) -> list[Disagreement]:
    """The model's level must reach the last change of both policies."""
    found = [
        ("cost", _costs(model, first, second)),
        ("action", _actions(model, first, second, tie)),
        ("G", _factors(model, first, second)),
    ]
    routes = first.method, second.method
    return [Disagreement(routes, subject, *finding) for subject, finding in found if finding]


Finding = tuple[tuple[int, ...], str] | None


def _costs(model: FiniteModel, first: Solution, second: Solution) -> Finding:
    allowed = cost_tolerance(model, first.cost)
    if not abs(first.cost - second.cost) <= allowed * COST_TOLERANCE / LP_TOLERANCE + 1e-14 * abs(
        first.cost
    ):
        return (), f"{first.cost:.12g} against {second.cost:.12g}"
    own = [s.cost if s.objective is None else s.objective for s in (first, second)]
    if not abs(own[0] - own[1]) <= allowed:
        return (), f"{own[0]:.12g} against {own[1]:.12g}"
    return None


def _actions(model: FiniteModel, first: Solution, second: Solution, tie: float) -> Finding:
    factors = first.factors
    if len(factors) < model.level + 2:
        factors = chain_of(model, first.policy).factors
    states, excess = relative_excess(model, second.policy, first.policy, factors)
    wrong = states[~(abs(excess) <= tie)].tolist()
    if not wrong:
        return None
    n = wrong[0]
    return tuple(wrong), f"in state {n}, {first.policy(n)} against {second.policy(n)}"


def _factors(model: FiniteModel, first: Solution, second: Solution) -> Finding:
    shared = min(len(first.factors), len(second.factors))
    a, b = first.factors[1:shared], second.factors[1:shared]
    # Where h is flat, G can be next to nothing; it is then measured against one held customer.
    flat = np.diff(model.holding).min() <= 0
    floor = 100 * flat * model.cost_step / model.rates[model.servers > 0].min()
    wrong = (np.flatnonzero(~(abs(a - b) <= LP_TOLERANCE * (abs(a) + floor))) + 1).tolist()
    if not wrong:
        return None
    n = wrong[0]
    return tuple(wrong), f"G({n}) is {first.factors[n]:.10g} against {second.factors[n]:.10g}"
