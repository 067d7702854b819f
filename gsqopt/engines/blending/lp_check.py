"""What a solution by column generation says about the LP that checks it."""

from dataclasses import replace

from gsqopt.base.errors import SolverError
from gsqopt.engines.results.solution import Solution
from gsqopt.model.queue import Queue

_ROW_ERROR = 1e-8  # what a solver's tolerance leaves of error in a row whose weights are near 1
_AUTHOR = "Column generation found this policy."
LOWER_BOUND_NOTE = "Policy iteration at the limits' prices. Its cost is the Lagrangian lower bound."


def why_too_fine(
    queue: Queue, solution: Solution, allowed: float, row_error: float = _ROW_ERROR
) -> str | None:
    """If a solver's error in some limit would exceed its bound, or move the cost that much."""
    names = []
    for limit in queue.limits:
        error = row_error * queue.weights(limit).size
        if error > limit.bound or error * solution.limits[limit.name].price > allowed:
            names.append(limit.name)
    listed = " and ".join(names)
    return f"the limit on {listed} is finer than a solver's tolerance" if names else None


def not_compared(solution: Solution, reason: str) -> Solution:
    remark = f"{_AUTHOR} The LP's value was not compared: {reason}."
    return replace(solution, objective=None, notes=(remark, *_other_notes(solution)))


def compared(solution: Solution, value: float, allowed: float) -> Solution:
    if not abs(value - solution.cost) <= allowed:
        raise SolverError(
            f"The LP's value {value:.10g} is not the cost that column generation found, "
            f"{solution.cost:.10g}. Try another solver."
        )
    remark = f"{_AUTHOR} The LP's value agrees."
    return replace(solution, objective=value, notes=(remark, *_other_notes(solution)))


def _other_notes(solution: Solution) -> list[str]:
    return [note for note in solution.notes if not note.startswith(_AUTHOR)]
