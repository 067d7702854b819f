"""Is the answer right?"""

from typing import Any, overload

from gsqopt.base.errors import InputError
from gsqopt.engines.choice import any_engine
from gsqopt.engines.results.certificate import Certificate, NotProved
from gsqopt.engines.results.mdp import MDPSolution, MDPVerification
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.results.verification import Verification
from gsqopt.engines.settings import LPSettings
from gsqopt.model.mdp import MDP
from gsqopt.model.queue import Queue


@overload
def verify(queue: Queue, **options: Any) -> Verification: ...
@overload
def verify(queue: MDP, **options: Any) -> MDPVerification: ...
def verify(  # type: ignore[misc]
    queue: Queue | MDP,
    *,
    structure: bool = False,
    ilp_solver: str | None = None,
    lp_solver: str | None = None,
    form: str | None = None,
    truncation: int | None = None,
    tail: str | None = None,
) -> Any:
    """Solve by ILP policy iteration, by LP and by the c/μ rule; compare; then try to prove.

    With `structure`, also check the paper's theorems on this model. The other arguments are
    those of `solve`.
    """
    lp = LPSettings(form, truncation, tail)
    return any_engine(queue).verify(ilp_solver, lp_solver, lp, structure).reporting()


def prove(solution: Solution | MDPSolution) -> Certificate:
    """A checked certificate for the solution's policy. Raises an InputError if there is none."""
    try:
        certificate: Certificate = any_engine(solution.model).prove(solution)
        return certificate
    except NotProved as reason:
        raise InputError(f"No certificate can be made: {reason}.") from None
