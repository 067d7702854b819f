"""Is the answer right?"""

from dataclasses import replace

from gsqopt.base.errors import InputError
from gsqopt.engines.choice import engine_for
from gsqopt.engines.results.certificate import Certificate, NotProved
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.results.verification import Verification
from gsqopt.engines.settings import LPSettings
from gsqopt.model.queue import Queue
from gsqopt.questions.solve import forgotten_price


def verify(
    queue: Queue,
    *,
    structure: bool = False,
    ilp_solver: str | None = None,
    lp_solver: str | None = None,
    form: str | None = None,
    truncation: int | None = None,
    tail: str | None = None,
) -> Verification:
    """Solve by ILP policy iteration, by LP and by the c/μ rule; compare; then try to prove.

    With `structure`, also check the paper's theorems on this model. The other arguments are
    those of `solve`.
    """
    lp = LPSettings(form, truncation, tail)
    result = engine_for(queue).verify(ilp_solver, lp_solver, lp, structure)
    return replace(result, notes=(*result.notes, *forgotten_price(result.solution)))


def prove(solution: Solution) -> Certificate:
    """A checked certificate for the solution's policy. Raises an InputError if there is none."""
    try:
        return engine_for(solution.queue).prove(solution)
    except NotProved as reason:
        raise InputError(f"No certificate can be made: {reason}.") from None
