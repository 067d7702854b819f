"""Holds the LP's own solution against the answer that column generation gave."""

from gsqopt.base.errors import InputError, SolverError
from gsqopt.engines.birth_death.feasibility import lagrangian_bound, working_bounds
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.index import solve_by_index
from gsqopt.engines.birth_death.routes.lp.program import build_program
from gsqopt.engines.birth_death.routes.lp.stages import Bounded, Occupation, solve_occupation
from gsqopt.engines.birth_death.solution import cost_tolerance
from gsqopt.engines.blending.lp_check import compared, not_compared, why_too_fine
from gsqopt.engines.results.solution import Solution


def _solve_lp(model: FiniteModel, form: str | None, solver: str) -> Occupation:
    program, queue = build_program(model, form), model.queue
    rows = [
        Bounded(program.limited_value(limit), bound, queue.weights(limit).size)
        for limit, bound in zip(queue.limits, working_bounds(queue), strict=True)
    ]
    return solve_occupation(program, solver, rows)


def checked_against(
    solution: Solution, model: FiniteModel, form: str | None, solver: str
) -> Solution:
    """The solution with the LP's value, or with the reason why that was not compared."""
    if reason := why_too_fine(model.queue, solution, cost_tolerance(model, solution.cost)):
        return not_compared(solution, reason)
    try:
        lp = _solve_lp(model, form, solver)
    except InputError:
        return not_compared(solution, f"with {model.level:,} states it is beyond the size limit")
    return _compared(solution, model, lp)


def _compared(solution: Solution, model: FiniteModel, lp: Occupation) -> Solution:
    """The LP's value must be the policy's cost, and so must the lower bound at the LP's prices."""
    value, allowed = model.base + lp.cost, cost_tolerance(model, solution.cost)
    agreed = compared(solution, value, allowed)
    bound = lagrangian_bound(model.queue, solve_by_index(model.priced(lp.prices)).cost, lp.prices)
    if not abs(bound - solution.cost) <= allowed:
        raise SolverError(
            f"The LP's prices give the lower bound {bound:.10g}, not the cost that column "
            f"generation found, {solution.cost:.10g}. Try another solver."
        )
    return agreed
