"""Which policy has the least cost?"""

from dataclasses import replace

from gsqopt.base.errors import require_choice
from gsqopt.engines.choice import engine_for
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.settings import METHODS, LPSettings
from gsqopt.model.queue import Queue
from gsqopt.model.service_level import read_service_level


def solve(
    queue: Queue,
    method: str | None = None,
    *,
    solver: str | None = None,
    form: str | None = None,
    truncation: int | None = None,
    tail: str | None = None,
    service_level: str | None = None,
) -> Solution:
    """Find the policy with the least long-run average cost.

    `method` is "index" (the default), "ilp", "lp" (the default with limits) or "threshold".
    With budgets or nonlinear costs the default is "ilp".
    With start-up it is "iteration" (the default) or "lp".
    `solver` names an installed PuLP solver for "ilp", or a cvxpy solver for "lp".
    For "lp", `form` is "compact" or "textbook", `truncation` fixes the last state, and `tail`
    is "close" (exact) or "drop" (the plain truncated MDP).
    A `service_level` such as "80% in 20 s" is reported, but not optimised for: see `tune`.
    """
    if method is not None:
        require_choice("method", method, METHODS)
    target = read_service_level(queue, service_level)
    solution = engine_for(queue).solve(method, solver, LPSettings(form, truncation, tail))
    notes = (*solution.notes, *forgotten_price(solution))
    return replace(solution, service_level=target, notes=notes)


def forgotten_price(solution: Solution) -> tuple[str, ...]:
    queue = solution.queue
    if not (queue.has_losses and solution.optimal and solution.evaluation.serves_nobody):
        return ()
    prices = {"abandonment_cost": queue.patience, "rejection_cost": queue.max_customers}
    return (
        "The optimum serves nobody, since losing a customer costs less than serving one. That "
        f"nearly always means a forgotten price: check {' and '.join(filter(prices.get, prices))}.",
    )
