"""Solves a model with limits by column generation, and holds the LP's value against the answer."""

import math
from functools import partial

import numpy as np

from gsqopt.base.errors import SolverError
from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.birth_death.evaluation.optimality import improvable_states
from gsqopt.engines.birth_death.feasibility import (
    lagrangian_bound,
    within_reach,
)
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.column_generation.mixing import mixed_policy
from gsqopt.engines.birth_death.routes.column_generation.pricing import PRICED_TIE
from gsqopt.engines.birth_death.routes.column_generation.route import (
    first_level,
    solve_by_column_generation,
)
from gsqopt.engines.birth_death.routes.lp.program import exact_form
from gsqopt.engines.birth_death.solution import BirthDeathSolution
from gsqopt.engines.birth_death.solving.lp_comparison import checked_against
from gsqopt.engines.birth_death.solving.unmixed_policy import best_unmixed
from gsqopt.engines.blending.blender import Blend
from gsqopt.engines.blending.bounds import priced_limits, require_limits_met
from gsqopt.engines.blending.lp_check import not_compared
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.solvers.cvxpy_solvers import installed_solver
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue

_LONGEST_LP = 1000  # if the level grows past this, only `verify` solves the LP


def solve_with_limits(original: Queue, form: str | None, solver: str) -> Solution:
    queue, solver = within_reach(original), installed_solver(solver)
    exact_form(queue, form)  # a form that cannot be exact is refused before the search
    model, blend, tried = solve_by_column_generation(queue)
    solution = _solution(original, model, blend, tried)
    if model.level > max(_LONGEST_LP, first_level(queue)):
        return not_compared(solution, f"it needs {model.level:,} states, which takes long")
    return checked_against(solution, model, form, solver)


def _solution(original: Queue, model: FiniteModel, blend: Blend, tried: list[Policy]) -> Solution:
    queue = model.queue
    policy = mixed_policy(blend.parts, model.level).up_to(queue.max_customers)
    evaluation = _checked(Evaluation(original, policy), model, blend)
    prices = {x.name: price for x, price in zip(queue.limits, blend.prices, strict=True)}
    # A limit that bars a group has no finite price: the first sliver of use is worth any amount.
    barring = math.inf if queue.total_servers < original.total_servers else 0.0
    factors = blend.priced.factors.copy()
    factors[0] = math.nan
    return BirthDeathSolution(
        original,
        "lp",
        policy,
        evaluation.cost,
        optimal=True,
        factors=factors,
        truncation=model.level,
        notes=_two_regimes(evaluation, model.level),
        limits=priced_limits(evaluation, prices, without_a_row=barring),
        find_unmixed=partial(_unmixed, original, queue, policy, tried),
    )


def _two_regimes(evaluation: Evaluation, level: int) -> tuple[str, ...]:
    """A long-run average says little of a queue that hardly ever passes between two lengths."""
    probability = evaluation.distribution(level)
    low, high = np.searchsorted(probability.cumsum(), [1e-3, 1 - 1e-3]).tolist()
    if probability[low : high + 1].min(initial=1) > 1e-9:
        return ()
    return (
        f"It divides its time between queues near {low:,} and near {high:,} customers, and passes "
        "between them less than once in a billion arrivals. Its limits hold only over such spans, "
        "so deploy the policy without mixing.",
    )


def _unmixed(
    original: Queue, queue: Queue, mixed: Policy, tried: list[Policy]
) -> Evaluation | None:
    found = best_unmixed(queue, mixed, tried)
    return found and Evaluation(original, found.policy)


def _checked(evaluation: Evaluation, model: FiniteModel, blend: Blend) -> Evaluation:
    """The mixed policy, priced afresh, must meet every limit and be optimal at the prices."""
    require_limits_met(evaluation)
    gap = evaluation.cost - lagrangian_bound(model.queue, blend.priced.cost, blend.prices)
    if abs(gap) > 1e-8 * evaluation.variable_cost + 1e-12 * abs(blend.priced.cost):
        raise SolverError(f"The blended policy lies {gap:.3g} from its own lower bound.")
    priced = model.priced(blend.prices)
    wrong = improvable_states(priced, evaluation.policy, blend.priced.factors, PRICED_TIE)
    if wrong.size:
        raise SolverError(
            f"The limits are too extreme to settle the action in state {wrong[0]} in floating "
            "point. Relax the smallest bound."
        )
    return evaluation
