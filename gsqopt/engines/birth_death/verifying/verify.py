"""Solves a model by three routes, compares them, and proves the answer where it can."""

import math
from dataclasses import replace
from itertools import combinations

from gsqopt.base.background import Background
from gsqopt.engines.birth_death.feasibility import lagrangian_bound, within_reach
from gsqopt.engines.birth_death.finite_model import close_tail, least_level
from gsqopt.engines.birth_death.proof.certify import certify
from gsqopt.engines.birth_death.solution import (
    COST_TOLERANCE,
    BirthDeathSolution,
    cost_size,
    priced_model,
    row_prices,
)
from gsqopt.engines.birth_death.solving.methods import solve_by
from gsqopt.engines.birth_death.solving.without_limits import by_ilp
from gsqopt.engines.birth_death.verifying.compare import compare
from gsqopt.engines.birth_death.verifying.structure import check_structure
from gsqopt.engines.blending.lp_check import LOWER_BOUND_NOTE
from gsqopt.engines.results.certificate import NO_PROOF_WITH_LIMITS, NotProved
from gsqopt.engines.results.solution import PricedLimit, Solution
from gsqopt.engines.results.verification import Disagreement, Verification
from gsqopt.engines.settings import LPSettings
from gsqopt.model.queue import Queue


def verify_routes(
    queue: Queue,
    ilp_solver: str | None,
    lp_solver: str | None,
    settings: LPSettings,
    structure: bool,
) -> Verification:
    from gsqopt.engines.birth_death.routes.ilp import check_can_solve

    # Checked before time goes into the LP. With limits, the prices decide the level.
    check_can_solve(close_tail(queue, least_level(queue) if queue.limits else None), ilp_solver)
    if queue.limits:
        lp = solve_by(queue, "lp", lp_solver, settings)
        result = _through_the_lagrangian(_with_lp_value(lp, settings.form, lp_solver), ilp_solver)
    else:
        with Background(lambda: solve_by(queue, "ilp", ilp_solver)) as ilp:
            lp = solve_by(queue, "lp", lp_solver, settings)
            routes = {"ilp": ilp.result(), "lp": lp, "threshold": solve_by(queue, "threshold")}
        result = judge(routes)
    if structure:
        result = replace(result, structure=check_structure(queue, lp.policy if lp.limits else None))
    return result


def judge(routes: dict[str, Solution]) -> Verification:
    """The verdict on the answers of ilp, lp and threshold to a model without limits."""
    ilp, threshold = routes["ilp"], routes["threshold"]
    claimants = [s for s in routes.values() if s is not threshold or s.scale_economies]
    levels = [max(len(s.factors) - 2, s.policy.last_change) for s in claimants]
    model = close_tail(ilp.queue, max(levels))
    found = [d for pair in combinations(claimants, 2) for d in compare(model, *pair)]
    slack = COST_TOLERANCE * cost_size(model, ilp.cost)
    if not threshold.scale_economies and threshold.cost < ilp.cost - slack:
        detail = f"the c/μ rule's {threshold.cost:.12g} beats the optimum {ilp.cost:.12g}"
        found.append(Disagreement(("ilp", "threshold"), "cost", (), detail))
    if found:
        return Verification(routes, tuple(found), why_not_proved="the routes disagree")

    try:
        certificate = certify(ilp.queue, ilp.policy)
    except NotProved as reason:
        return Verification(routes, (), why_not_proved=str(reason))
    if not math.isclose(certificate.upper, ilp.cost, rel_tol=2 * COST_TOLERANCE, abs_tol=slack):
        detail = f"{ilp.cost:.12g} against the proved {float(certificate.upper):.12g}"
        return Verification(routes, (Disagreement(("ilp", "proof"), "cost", (), detail),))
    return Verification(routes, (), certificate)


def _with_lp_value(lp: Solution, form: str | None, solver: str | None) -> Solution:
    """`solve` skips a long LP that would serve only as a check. Here the check is the point."""
    from gsqopt.engines.birth_death.solving.lp_comparison import checked_against

    if lp.objective is not None:
        return lp
    model, solver = close_tail(within_reach(lp.queue), lp.truncation), (solver or "HIGHS").upper()
    return checked_against(lp, model, form, solver)


def _through_the_lagrangian(lp: Solution, solver: str | None) -> Verification:
    """At the right prices, the best policy without limits bounds the cost from below, tightly."""
    from gsqopt.engines.birth_death.routes.column_generation.pricing import (
        PRICED_TIE,
        is_long_enough,
    )

    model = priced_model(lp)
    prices = row_prices(lp, model.queue)
    answer = by_ilp(model, solver)
    bound = lagrangian_bound(model.queue, answer.cost, prices)
    ilp = BirthDeathSolution(
        lp.queue, "ilp", answer.policy, bound, False, answer.factors, answer.history
    )
    rule = solve_by(replace(lp.queue, limits=()), "threshold")
    routes = {
        "ilp": _with_limits(ilp, lp, LOWER_BOUND_NOTE),
        "lp": lp,
        "threshold": _with_limits(
            rule, lp, "The c/μ rule cannot honour limits. It is not compared."
        ),
    }
    found = compare(model, routes["ilp"], lp, PRICED_TIE)
    if not is_long_enough(model, answer):
        detail = "the limited policy takes its last action too early"
        found.append(Disagreement(("ilp", "lp"), "action", (model.level + 1,), detail))
    return Verification(routes, tuple(found), None, NO_PROOF_WITH_LIMITS)


def _with_limits(solution: Solution, lp: Solution, role: str) -> Solution:
    evaluation = solution.evaluation
    values = {
        limit.name: evaluation.limit_value(limit) if evaluation.stable else math.inf
        for limit in lp.queue.limits
    }
    limits = {name: PricedLimit(p.bound, values[name], p.price) for name, p in lp.limits.items()}
    return replace(solution, queue=lp.queue, optimal=False, limits=limits, notes=(role,))
