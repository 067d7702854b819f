"""Compares policy iteration with the LP, and proves the answer."""

import math

from gsqopt.base import size_caps
from gsqopt.base.size_caps import TooLarge
from gsqopt.engines.results.certificate import NotProved
from gsqopt.engines.results.solution import LP_TOLERANCE, Solution
from gsqopt.engines.results.verification import Disagreement, Verification, unverifiable
from gsqopt.engines.startup.proof.certify import certify
from gsqopt.engines.startup.solution import (
    StartupSolution,
    TooFineForTheLP,
    by_iteration,
    by_lp,
    priced,
)
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue


def verify_routes(queue: Queue, lp_solver: str, papers_policy: Policy) -> Verification:
    iteration = by_iteration(queue)
    routes: dict[str, Solution] = {"iteration": iteration}
    notes: tuple[str, ...] = ()
    try:
        assert iteration.bracket is not None
        size_caps.STARTUP_LP_STATES.check(iteration.bracket.cut.go_to.size, "The LP")
        routes["lp"] = by_lp(queue, lp_solver)
    except TooLarge:
        most = size_caps.STARTUP_LP_STATES.most
        notes = (f"The LP was left out, since the model needs over {most:,} states.",)
    except TooFineForTheLP:
        notes = ("The LP was left out, since the cost is too small for a solver to settle.",)
    routes["paper"] = priced(queue, "paper", papers_policy)
    return judge(routes, iteration, notes)


def judge(
    routes: dict[str, Solution], iteration: StartupSolution, notes: tuple[str, ...] = ()
) -> Verification:
    allowed = LP_TOLERANCE * iteration.evaluation.variable_cost
    found = []
    for name, route in routes.items():
        costs = [route.cost, *([] if route.objective is None else [route.objective])]
        for cost in costs:
            undercuts = cost < iteration.cost - allowed
            if undercuts or (route.optimal and not abs(cost - iteration.cost) <= allowed):
                detail = f"{iteration.cost:.12g} against {cost:.12g}"
                found.append(Disagreement(("iteration", name), "cost", (), detail))
    if found:
        return Verification(routes, tuple(found), why_not_proved="the routes disagree", notes=notes)

    try:
        certificate = certify(iteration)
    except NotProved as reason:
        if "lp" not in routes:
            raise unverifiable(notes[0], reason) from None
        return Verification(routes, (), why_not_proved=str(reason), notes=notes)
    if not math.isclose(certificate.upper, iteration.cost, rel_tol=2e-9):
        detail = f"{iteration.cost:.12g} against the proved {float(certificate.upper):.12g}"
        return Verification(routes, (Disagreement(("iteration", "proof"), "cost", (), detail),))
    return Verification(routes, (), certificate, notes=notes)
