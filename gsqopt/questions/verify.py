"""Solves a model by three routes, compares them, and proves the answer where it can."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

from gsqopt.errors import InputError
from gsqopt.evaluation.bellman import improvable_states
from gsqopt.model.finite import close_tail, safe_level
from gsqopt.model.queue import Queue, require_queue
from gsqopt.printable import Printable
from gsqopt.proof.certificate import Certificate, NotProved, certify
from gsqopt.questions.compare import COST_TOLERANCE, Disagreement, compare
from gsqopt.questions.limited.reach import lagrangian_bound, within_reach
from gsqopt.questions.programs import priced_model
from gsqopt.questions.solution import PricedLimit, Solution, relative_gap
from gsqopt.questions.solve import ACTION_TOLERANCE, by_ilp, cost_size, solve
from gsqopt.questions.structure import Structure, check_structure

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Printable):
    """`verdict` is "proved" only with a certificate that passed the exact checker."""

    routes: dict[str, Solution]
    disagreements: tuple[Disagreement, ...]
    certificate: Certificate | None = None
    why_not_proved: str | None = None
    structure: Structure | None = None

    @property
    def verdict(self) -> Literal["proved", "agree", "disagree"]:
        if self.disagreements:
            return "disagree"
        return "agree" if self.certificate is None else "proved"

    @property
    def solution(self) -> Solution:
        """The answer that the verdict is about."""
        return self.routes["lp" if self.routes["lp"].limits else "ilp"]

    @property
    def cost(self) -> float:
        return self.solution.cost

    @property
    def scale_economies(self) -> bool:
        return self.solution.scale_economies

    @property
    def c_mu_relative_gap(self) -> float | None:
        """The c/μ rule's extra cost as a share of the optimum. None with limits."""
        if self.solution.limits:
            return None
        return relative_gap(max(self.cost, self.routes["threshold"].cost), self.cost)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        columns = ["cost", "optimal", "thresholds"]
        rows = [[getattr(route, column) for column in columns] for route in self.routes.values()]
        return pd.DataFrame(rows, pd.Index(list(self.routes), name="route"), columns)

    def to_dict(self) -> dict[str, Any]:
        data = {
            "verdict": self.verdict,
            "cost": None if self.disagreements else self.cost,
            "scale_economies": self.scale_economies,
            "c_mu_relative_gap": self.c_mu_relative_gap,
            "proof": self.certificate and self.certificate.to_dict(),
            "why_not_proved": self.why_not_proved,
            "disagreements": [found.to_dict() for found in self.disagreements],
            "routes": {name: route.to_dict() for name, route in self.routes.items()},
        }
        return data | ({"structure": self.structure.to_dict()} if self.structure else {})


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
    from gsqopt.routes.ilp import check_can_solve

    require_queue(queue)
    # Checked before time goes into the LP. With limits, the prices decide the level.
    check_can_solve(close_tail(queue, queue.total_servers if queue.limits else None), ilp_solver)
    lp = solve(queue, "lp", solver=lp_solver, form=form, truncation=truncation, tail=tail)
    if queue.limits:
        result = _through_the_lagrangian(_with_lp_value(lp, form, lp_solver), ilp_solver)
    else:
        ilp = solve(queue, "ilp", solver=ilp_solver)
        result = judge({"ilp": ilp, "lp": lp, "threshold": solve(queue, "threshold")})
    if structure:
        result = replace(result, structure=check_structure(queue, lp.policy if lp.limits else None))
    return result


def judge(routes: dict[str, Solution]) -> Verification:
    """The verdict on the answers of ilp, lp and threshold to a model without limits."""
    ilp, threshold = routes["ilp"], routes["threshold"]
    levels = [max(len(s.factors) - 2, s.policy.last_change) for s in routes.values()]
    model = close_tail(ilp.queue, max(levels))
    claimants = [s for s in routes.values() if s is not threshold or s.scale_economies]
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
    from gsqopt.questions.limited.lp_check import checked_against, solve_lp

    if lp.objective is not None:
        return lp
    model, solver = close_tail(within_reach(lp.queue), lp.truncation), (solver or "HIGHS").upper()
    return checked_against(lp, model, lambda: solve_lp(model, form or "compact", solver))


def _through_the_lagrangian(lp: Solution, solver: str | None) -> Verification:
    """At the right prices, the best policy without limits bounds the cost from below, tightly."""
    from gsqopt.questions.limited.blend import PRICED_TIE

    model = priced_model(lp)
    prices = [lp.limits[limit.name].price for limit in model.queue.limits]
    answer = by_ilp(model, solver)
    bound = lagrangian_bound(model.queue, answer.cost, prices)
    role = "Policy iteration at the limits' prices. Its cost is the Lagrangian lower bound."
    ilp = Solution(lp.queue, "ilp", answer.policy, bound, False, answer.factors, answer.history)
    rule = solve(replace(lp.queue, limits=()), "threshold")
    routes = {
        "ilp": _with_limits(ilp, lp, role),
        "lp": lp,
        "threshold": _with_limits(
            rule, lp, "The c/μ rule cannot honour limits. It is not compared."
        ),
    }
    found = compare(model, routes["ilp"], lp, PRICED_TIE)
    if not model.reaches_all_on(answer.factors):
        detail = "the limited policy runs every server too early"
        found.append(Disagreement(("ilp", "lp"), "action", (model.level + 1,), detail))
    return Verification(routes, tuple(found), None, "certificates do not cover models with limits")


def _with_limits(solution: Solution, lp: Solution, role: str) -> Solution:
    values = {limit.name: solution.evaluation.limit_value(limit) for limit in lp.queue.limits}
    limits = {name: PricedLimit(p.bound, values[name], p.price) for name, p in lp.limits.items()}
    return replace(solution, queue=lp.queue, optimal=False, limits=limits, notes=(role,))


def prove(solution: Solution) -> Certificate:
    """A checked certificate for the solution's policy. Raises an InputError if there is none."""
    try:
        if not (solution.optimal or solution.limits):
            _require_unimprovable(solution)
        return certify(solution.queue, solution.policy)
    except NotProved as reason:
        raise InputError(f"No certificate can be made: {reason}.") from None


def _require_unimprovable(solution: Solution) -> None:
    """An interval bounds only the cost, which a fault in a rare state hardly moves."""
    queue, policy = solution.queue, solution.policy
    if not solution.evaluation.stable:
        raise NotProved("the policy is unstable")
    model = close_tail(queue, max(safe_level(queue), policy.last_change))
    factors = solution.evaluation.chain(model.level).factors
    if (states := improvable_states(model, policy, factors, ACTION_TOLERANCE)).size:
        raise NotProved(f"the policy is not optimal, since it can be improved in state {states[0]}")
