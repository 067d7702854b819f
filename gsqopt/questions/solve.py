"""Which policy has the least cost?"""

from typing import Any, overload

from gsqopt.base.errors import require_choice
from gsqopt.engines.choice import any_engine
from gsqopt.engines.results.mdp import MDPSolution
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.settings import METHODS, LPSettings
from gsqopt.model.mdp import MDP
from gsqopt.model.queue import Queue
from gsqopt.model.service_level import read_service_level


@overload
def solve(queue: Queue, method: str | None = None, **options: Any) -> Solution: ...
@overload
def solve(queue: MDP, method: str | None = None, **options: Any) -> MDPSolution: ...
def solve(  # type: ignore[misc]
    queue: Queue | MDP,
    method: str | None = None,
    *,
    solver: str | None = None,
    form: str | None = None,
    truncation: int | None = None,
    tail: str | None = None,
    service_level: str | None = None,
) -> Any:
    """Find the policy with the least long-run average cost.

    `method` is "index" (the default), "ilp", "lp" (the default with limits) or "threshold".
    With budgets or nonlinear costs the default is "ilp".
    With start-up, and for an MDP, it is "iteration" (the default) or "lp".
    `solver` names an installed PuLP solver for "ilp", or a cvxpy solver for "lp".
    For "lp", `form` is "compact" or "textbook", `truncation` fixes the last state, and `tail`
    is "close" (exact) or "drop" (the plain truncated MDP).
    A `service_level` such as "80% in 20 s" is reported, but not optimised for: see `tune`.
    """
    if method is not None:
        require_choice("method", method, METHODS)
    target = read_service_level(queue, service_level)
    solution = any_engine(queue).solve(method, solver, LPSettings(form, truncation, tail))
    return solution.reporting(target)
