"""Solves and verifies a model with limits: column generation, checked by the LP's value."""

from dataclasses import replace
from functools import partial

import numpy as np

from gsqopt.base import size_caps
from gsqopt.base.size_caps import TooLarge
from gsqopt.engines.blending.bounds import priced_limits, require_limits_met
from gsqopt.engines.blending.lp_check import LOWER_BOUND_NOTE, compared, not_compared, why_too_fine
from gsqopt.engines.results.certificate import NO_PROOF_WITH_LIMITS
from gsqopt.engines.results.solution import LP_TOLERANCE, Solution
from gsqopt.engines.results.verification import Verification, unverifiable
from gsqopt.engines.solvers.cvxpy_solvers import installed_solver
from gsqopt.engines.startup.evaluation.time_share import evaluation_of
from gsqopt.engines.startup.routes.column_generation import (
    Limited,
    best_blend,
    time_share,
)
from gsqopt.engines.startup.routes.lp import solve_by_lp
from gsqopt.engines.startup.solution import StartupSolution
from gsqopt.engines.startup.unmixed_policy import best_unmixed
from gsqopt.model.queue import Queue

_QUICK_LP_STATES = 2000  # past this, only `verify` solves the LP


def solve_with_limits(queue: Queue, solver: str) -> Solution:
    solver, found = installed_solver(solver), best_blend(queue)
    solution, states = _solution(queue, found), found.model.cost.size
    if states > _QUICK_LP_STATES:
        return not_compared(solution, f"it needs {states:,} states, which takes long")
    return _checked_by_lp(solution, found, solver)


def verify_with_limits(queue: Queue, solver: str) -> Verification:
    solver, found = installed_solver(solver), best_blend(queue)
    solution = _checked_by_lp(_solution(queue, found), found, solver)
    if solution.objective is None:
        raise unverifiable(solution.notes[0], NO_PROOF_WITH_LIMITS)
    lower = queue.holding_cost.curve.base + found.lower
    heaviest = max(found.blend.parts, key=lambda part: part[0])[1]
    limits = {
        x.name: replace(solution.limits[x.name], value=heaviest.limit_value(x))
        for x in queue.limits
    }
    bound = StartupSolution(
        queue,
        "iteration",
        heaviest.policy,
        lower,
        False,
        np.zeros(0),
        notes=(LOWER_BOUND_NOTE,),
        limits=limits,
    )
    return Verification({"iteration": bound, "lp": solution}, (), None, NO_PROOF_WITH_LIMITS)


def _solution(queue: Queue, found: Limited) -> Solution:
    evaluation = evaluation_of(queue, time_share(found.blend.parts))
    require_limits_met(evaluation)
    prices = {x.name: price for x, price in zip(queue.limits, found.blend.prices, strict=True)}
    return StartupSolution(
        queue,
        "lp",
        evaluation.policy,
        evaluation.cost,
        optimal=True,
        factors=np.zeros(0),
        truncation=found.model.level,
        limits=priced_limits(evaluation, prices),
        find_unmixed=partial(best_unmixed, evaluation, found),
    )


def _checked_by_lp(solution: Solution, found: Limited, solver: str) -> Solution:
    queue, allowed = solution.queue, LP_TOLERANCE * found.blend.cost
    if reason := why_too_fine(queue, solution, allowed):
        return not_compared(solution, reason)
    try:
        size_caps.STARTUP_LP_STATES.check(found.model.cost.size, "The LP")
        answer = solve_by_lp(queue, solver)
    except TooLarge:
        return not_compared(solution, f"it needs over {size_caps.STARTUP_LP_STATES.most:,} states")
    value = queue.holding_cost.curve.base + answer.cost
    if allowed < abs(value - solution.cost) <= answer.noise:
        return not_compared(solution, "the cost is too small for a solver to settle")
    return compared(solution, value, allowed)
