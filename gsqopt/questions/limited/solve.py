"""Solves a model with limits by column generation, which starts from the LP's prices."""

import math
from dataclasses import replace

from gsqopt.errors import LimitsError, SolverError
from gsqopt.evaluation.bellman import improvable_states
from gsqopt.evaluation.evaluation import Evaluation
from gsqopt.model.finite import FiniteModel, close_tail, least_level, safe_level
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue
from gsqopt.questions.limited.blend import PRICED_TIE, Blend, Blender
from gsqopt.questions.limited.lp_check import checked_against, not_compared, solve_lp
from gsqopt.questions.limited.mixing import mixed_policy
from gsqopt.questions.limited.reach import (
    fastest_first,
    lagrangian_bound,
    rounded_up,
    within_reach,
    working_bounds,
)
from gsqopt.questions.limited.unmixed import best_unmixed
from gsqopt.questions.solution import PricedLimit, Solution
from gsqopt.routes.index import solve_by_index
from gsqopt.routes.lp.solver import installed_solver
from gsqopt.routes.lp.stages import Occupation

_FIRST_STATES = 500
_LONGEST_SECOND_LP = 1000  # if the level grows past this, only `verify` solves the LP again


def solve_limited(original: Queue, form: str, solver: str) -> Solution:
    queue, solver = within_reach(original), installed_solver(solver)
    first = close_tail(queue, _first_level(queue))
    seeds = [fastest_first(queue).policy, solve_by_index(first).policy]
    occupation = solve_lp(first, form, solver)
    if isinstance(occupation, Occupation):
        seeds.append(solve_by_index(first.priced(occupation.prices)).policy)
    model, blend = _generate_columns(first, seeds)
    solution = _solution(original, model, blend, seeds)

    if model is first:
        return checked_against(solution, model, lambda: occupation)
    if model.level > _LONGEST_SECOND_LP:
        return not_compared(solution, f"it needs {model.level:,} states, which takes long")
    return checked_against(solution, model, lambda: solve_lp(model, form, solver))


def _solution(original: Queue, model: FiniteModel, blend: Blend, seeds: list[Policy]) -> Solution:
    queue = model.queue
    policy = mixed_policy(blend.parts, model.level)
    evaluation = _checked(Evaluation(original, policy), model, blend)
    prices = {limit.name: price for limit, price in zip(queue.limits, blend.prices, strict=True)}
    # A limit that bars a group has no finite price: the first sliver of use is worth any amount.
    barring = math.inf if queue.total_servers < original.total_servers else 0.0
    unmixed = best_unmixed(queue, policy, seeds)
    factors = blend.priced.factors.copy()
    factors[0] = math.nan
    return Solution(
        original,
        "lp",
        policy,
        evaluation.cost,
        optimal=True,
        factors=factors,
        truncation=model.level,
        limits={
            limit.name: PricedLimit(
                limit.bound, evaluation.limit_value(limit), prices.get(limit.name, barring)
            )
            for limit in original.limits
        },
        unmixed=unmixed and Evaluation(original, unmixed.policy),
    )


def _first_level(queue: Queue) -> int:
    """A price on waiting brings the thresholds forward, so a long model starts short and grows."""
    return min(safe_level(queue), least_level(queue) + _FIRST_STATES)


def _generate_columns(model: FiniteModel, seeds: list[Policy]) -> tuple[FiniteModel, Blend]:
    """The optimal blend, at a level that is enough for its prices. Its policies join the seeds."""
    queue, bounds, excess = model.queue, working_bounds(model.queue), math.inf
    cost_scale = fastest_first(queue).chain(0).cost + model.cost_step
    while True:
        blender = Blender(model, bounds, cost_scale)
        blend = blender.best(seeds)
        if blend.feasible:
            blend = blender.polished(blend)
        seeds += blend.policies
        if blend.feasible and model.priced(blend.prices).reaches_all_on(blend.priced.factors):
            return model, blend
        if not blend.feasible and blend.excess > 0.999 * excess:  # longer queues do not help
            raise _conflict(blender, blend, seeds)
        excess = math.inf if blend.feasible else blend.excess
        model = close_tail(queue, 2 * model.level)


def _checked(evaluation: Evaluation, model: FiniteModel, blend: Blend) -> Evaluation:
    """The mixed policy, priced afresh, must meet every limit and be optimal at the prices."""
    broken = [limit.name for limit in evaluation.limits_broken()]
    if broken:
        raise SolverError(f"The blended policy breaks {', '.join(broken)} when evaluated again.")
    gap = evaluation.cost - lagrangian_bound(model.queue, blend.priced.cost, blend.prices)
    if abs(gap) > 1e-8 * evaluation.chain(0).cost + 1e-12 * abs(blend.priced.cost):
        raise SolverError(f"The blended policy lies {gap:.3g} from its own lower bound.")
    priced = model.priced(blend.prices)
    wrong = improvable_states(priced, evaluation.policy, blend.priced.factors, PRICED_TIE)
    if wrong.size:
        raise SolverError(
            f"The limits are too extreme to settle the action in state {wrong[0]} in floating "
            "point. Relax the smallest bound."
        )
    return evaluation


def _conflict(blender: Blender, blend: Blend, seeds: list[Policy]) -> LimitsError:
    """Each limit is reachable alone. Find how low each can go while the others hold."""
    limits = blender.model.queue.limits
    involved = [j for j, price in enumerate(blend.prices) if price > 0]
    best = {}
    for j in involved:
        alone = replace(blender, target=j).best(seeds)
        if alone.feasible:
            best[limits[j].name] = sum(w * part.limit_value(limits[j]) for w, part in alone.parts)
    named = " and ".join(f"{limits[j].name} ≤ {limits[j].bound:.10g}" for j in involved)
    options = [
        f"While the others hold, the best reachable {name} is about {rounded_up(value, 7)}."
        for name, value in best.items()
    ]
    remedy = " ".join(options) or "Relax more than one of them."
    return LimitsError(f"The limits {named} cannot be met together. {remedy}", best)
