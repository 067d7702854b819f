"""Holds the LP's own solution against the answer that column generation gave."""

from dataclasses import replace

from gsqopt.base.errors import InputError, SolverError
from gsqopt.engines.birth_death.feasibility import lagrangian_bound, working_bounds
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.index import solve_by_index
from gsqopt.engines.birth_death.routes.lp.program import build_program
from gsqopt.engines.birth_death.routes.lp.stages import Bounded, Occupation, solve_occupation
from gsqopt.engines.birth_death.solution import cost_tolerance
from gsqopt.engines.results.solution import Solution

_ROW_ERROR = 1e-8  # what a solver's tolerance leaves of error in a row whose weights are near 1
_AUTHOR = "Column generation found this policy."


def _solve_lp(model: FiniteModel, form: str | None, solver: str) -> Occupation:
    program, queue = build_program(model, form), model.queue
    rows = [
        Bounded(program.limited_value(limit), bound, queue.weights(limit).size)
        for limit, bound in zip(queue.limits, working_bounds(queue), strict=True)
    ]
    return solve_occupation(program, solver, rows)


def too_fine_for_the_lp(
    model: FiniteModel, solution: Solution, row_error: float = _ROW_ERROR
) -> list[str]:
    """The limits in which a solver's error would exceed the bound, or show in the cost."""
    allowed, names = cost_tolerance(model, solution.cost), []
    for limit in model.queue.limits:
        error = row_error * model.queue.weights(limit).size
        if error > limit.bound or error * solution.limits[limit.name].price > allowed:
            names.append(limit.name)
    return names


def not_compared(solution: Solution, reason: str) -> Solution:
    remark = f"{_AUTHOR} The LP's value was not compared: {reason}."
    return replace(solution, objective=None, notes=(remark,))


def checked_against(
    solution: Solution, model: FiniteModel, form: str | None, solver: str
) -> Solution:
    """The solution with the LP's value, or with the reason why that was not compared."""
    if names := too_fine_for_the_lp(model, solution):
        reason = f"the limit on {' and '.join(names)} is finer than a solver's tolerance"
        return not_compared(solution, reason)
    try:
        lp = _solve_lp(model, form, solver)
    except InputError:
        return not_compared(solution, f"with {model.level:,} states it is beyond the size limit")
    return _compared(solution, model, lp)


def _compared(solution: Solution, model: FiniteModel, lp: Occupation) -> Solution:
    """The LP's value must be the policy's cost, and so must the lower bound at the LP's prices."""
    value, allowed = model.base + lp.cost, cost_tolerance(model, solution.cost)
    if not abs(value - solution.cost) <= allowed:
        raise SolverError(
            f"The LP's value {value:.10g} is not the cost that column generation found, "
            f"{solution.cost:.10g}. Try another solver."
        )
    bound = lagrangian_bound(model.queue, solve_by_index(model.priced(lp.prices)).cost, lp.prices)
    if not abs(bound - solution.cost) <= allowed:
        raise SolverError(
            f"The LP's prices give the lower bound {bound:.10g}, not the cost that column "
            f"generation found, {solution.cost:.10g}. Try another solver."
        )
    return replace(solution, objective=value, notes=(f"{_AUTHOR} The LP's value agrees.",))
