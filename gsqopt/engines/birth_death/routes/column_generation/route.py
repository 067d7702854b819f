"""The column generation route: blend policies, and grow the level until their prices allow it."""

import math
from dataclasses import replace

from gsqopt.base.errors import LimitsError
from gsqopt.engines.birth_death.evaluation.evaluation import Evaluation
from gsqopt.engines.birth_death.feasibility import fastest_first, unreachable, working_bounds
from gsqopt.engines.birth_death.finite_model import FiniteModel, close_tail, least_level, safe_level
from gsqopt.engines.birth_death.routes.column_generation.mixing import mixed_policy
from gsqopt.engines.birth_death.routes.column_generation.pricing import (
    Blend,
    Blender,
    best_policy,
    is_long_enough,
)
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue

_FIRST_STATES = 500


def solve_by_column_generation(queue: Queue) -> tuple[FiniteModel, Blend, list[Policy]]:
    """The model at a level that is enough, its optimal blend, and the best policies on the way."""
    model = close_tail(queue, first_level(queue))
    seeds = [model.closed(fastest_first(queue).policy), best_policy(model).policy]
    return *_generate_columns(model, seeds), seeds


def first_level(queue: Queue) -> int:
    """A price on waiting brings the thresholds forward, so a long model starts short and grows."""
    return queue.max_customers or min(safe_level(queue), least_level(queue) + _FIRST_STATES)


def _generate_columns(model: FiniteModel, seeds: list[Policy]) -> tuple[FiniteModel, Blend]:
    """The optimal blend, at a level that is enough for its prices. Its policies join the seeds."""
    queue, bounds, excess = model.queue, working_bounds(model.queue), math.inf
    cost_scale = fastest_first(queue).variable_cost + model.cost_step
    while True:
        blender = Blender(model, bounds, cost_scale)
        blend = blender.best(seeds)
        if blend.feasible:
            blend = blender.polished(blend)
        seeds += blend.policies
        if blend.feasible and is_long_enough(model.priced(blend.prices), blend.priced):
            return model, blend
        longer_queues_help = not queue.max_customers and blend.excess <= 0.999 * excess
        if not (blend.feasible or longer_queues_help):
            raise _conflict(blender, blend, seeds)
        excess = math.inf if blend.feasible else blend.excess
        model = close_tail(queue, 2 * model.level)


def _conflict(blender: Blender, blend: Blend, seeds: list[Policy]) -> LimitsError:
    """Find how low each can go while the others hold."""
    queue, limits = blender.model.queue, blender.model.queue.limits
    involved = [j for j, price in enumerate(blend.prices) if price > 0]
    best = {}
    for j in involved:
        alone = replace(blender, target=j).best(seeds)
        if alone.feasible:
            best[limits[j]] = Evaluation(
                queue, mixed_policy(alone.parts, blender.model.level)
            ).limit_value(limits[j])
    if len(involved) == len(best) == 1:
        return unreachable(queue, best)
    named = " and ".join(queue.limit_text(limits[j]) for j in involved)
    options = [
        f"While the others hold, the best reachable {limit.name} is about "
        f"{queue.reachable_text(value, limit.kind, 7)}."
        for limit, value in best.items()
    ]
    by_name = {limit.name: value for limit, value in best.items()}
    remedy = " ".join(options) or "Relax more than one of them."
    return LimitsError(f"The limits {named} cannot be met together. {remedy}", by_name)
