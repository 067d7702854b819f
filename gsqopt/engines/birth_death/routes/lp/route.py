"""The lp route: choose a truncation level, solve, and check the level against the duals."""

from dataclasses import replace

import numpy as np

from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import InputError, SolverError
from gsqopt.engines.birth_death.finite_model import FiniteModel, close_tail
from gsqopt.engines.birth_death.routes.answer import Answer
from gsqopt.engines.birth_death.routes.lp.program import build_program
from gsqopt.engines.birth_death.routes.lp.stages import solve_occupation, solve_visiting
from gsqopt.engines.solvers.cvxpy_solvers import installed_solver
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue


def solve_by_lp(queue: Queue, form: str = "compact", solver: str = "HIGHS") -> Answer:
    model = close_tail(queue)
    while not model.reaches_all_on((answer := solve_truncated(model, form, solver)).factors):
        model = close_tail(queue, 2 * model.level)
    return answer


def truncated_model(queue: Queue, level: int | None, tail: str) -> FiniteModel:
    if tail == "drop":
        return close_tail(queue, level).without_tail()
    if level is not None and level < queue.total_servers - 1:
        raise InputError(
            f"truncation is {level}, but a closed tail runs all {queue.total_servers} servers in "
            f"every later state. Use {queue.total_servers - 1} or more, or drop the tail."
        )
    return close_tail(queue, level)


def solve_truncated(model: FiniteModel, form: str = "compact", solver: str = "HIGHS") -> Answer:
    solver = installed_solver(solver)
    tilt = _tilt(model)
    tilted = replace(
        model,
        holding=model.holding + tilt,
        tail_holding=model.tail_holding + model.tail.odds * tilt[-1],
    )
    program = build_program(tilted, form)
    occupation = solve_occupation(program, solver)
    visit = solve_visiting(program, program.cost, occupation, solver)
    cost = visit.cost - float(tilt @ occupation.distribution)
    cost -= model.tail.odds * tilt[-1] * occupation.distribution[-1]

    actions = round_actions(visit.actions)
    states = np.arange(model.level + 1)
    if not model.fleet.allows(actions, states).all():
        raise SolverError(f"{solver} returned a measure that breaks the LP's constraints.")
    past_level = (model.tail_cost - model.tail.odds * cost) / model.queue.arrival_rate
    factors = np.concatenate([[0.0], visit.factors, [past_level]])
    return Answer(with_tail(model, actions), model.base + float(cost), factors)


def _tilt(model: FiniteModel) -> Floats:
    """A slight slope wherever h is flat, where the gain from serving is too small for a solver."""
    slopes = np.diff(model.holding)
    return np.concatenate([[0], np.maximum(3e-8 * model.cost_step - slopes, 0).cumsum()])


def round_actions(mean_actions: Floats, offset: float = 0.5) -> Ints:
    """Round the running totals, so that half of each of two tied servers stays one server."""
    totals = np.floor(mean_actions.cumsum(axis=-1) + offset).astype(int)
    return np.asarray(np.diff(totals, axis=-1, prepend=0))


def with_tail(model: FiniteModel, actions: Ints) -> Policy:
    """A closed tail runs every server. A dropped one keeps the action of the last state."""
    tail = model.fleet.fastest_action if model.tail.odds else actions[-1]
    return Policy.from_arrays(np.arange(model.level + 2), np.vstack([actions, tail]))
