"""A model's programs, opened up: as solver objects, and as plain tables of coefficients."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gsqopt.arrays import Floats
from gsqopt.errors import note, require_choice
from gsqopt.model.finite import FiniteModel, close_tail
from gsqopt.model.quantity import read_count
from gsqopt.model.queue import Queue, require_queue
from gsqopt.questions.limited.reach import within_reach
from gsqopt.questions.solution import Solution
from gsqopt.questions.solve import FORMS, TAILS, solve
from gsqopt.routes.iteration import chain_of

if TYPE_CHECKING:
    from gsqopt.routes.lp.matrix import Column
    from gsqopt.routes.lp.open_model import LinearProgram
    from gsqopt.routes.open_ilp import OpenIntegerProgram

_BREAK_EVEN = 1e-9  # an index below this share of the cost is rounding
_DEFAULT_ROW_ERROR = 2e-7  # the error that a solver at its default tolerances may leave in a row


def linear_program(
    queue: Queue, *, form: str = "compact", truncation: int | None = None, tail: str = "close"
) -> "LinearProgram":
    """The occupation-measure LP, limits included, as an unsolved cvxpy problem."""
    lp = build_lp(queue, form, truncation, tail)
    if lp.cost_unit != 1:
        note(
            f"Solvers see this LP's costs in units of {lp.cost_unit:g}. If you build a problem of "
            "your own on its objective, multiply that problem's dual values by `cost_unit`."
        )
    return lp


def build_lp(
    queue: Queue, form: str = "compact", truncation: int | None = None, tail: str = "close"
) -> "LinearProgram":
    from gsqopt.routes.lp.open_model import open_program
    from gsqopt.routes.lp.route import truncated_model

    require_queue(queue)
    require_choice("form", form, FORMS)
    require_choice("tail", tail, TAILS)
    if truncation is not None:
        least = max([1, *(limit.above or 0 for limit in queue.limits)])
        truncation = read_count(truncation, "truncation", least)
    if queue.limits:
        # The level that limits need depends on their prices.
        truncation, queue = truncation or _level_for_limits(queue), within_reach(queue)
    return open_program(truncated_model(queue, truncation, tail), form)


def _level_for_limits(queue: Queue) -> int | None:
    from gsqopt.questions.limited.lp_check import too_fine_for_the_lp

    solution = solve(queue)
    model = close_tail(within_reach(queue), solution.truncation)
    if names := too_fine_for_the_lp(model, solution, _DEFAULT_ROW_ERROR):
        note(
            f"The limit on {' and '.join(names)} is finer than a solver's tolerance, so a solver "
            "may miss this LP's optimum. `solve` meets it by column generation."
        )
    return solution.truncation


def integer_program(queue: Queue, state: int) -> "OpenIntegerProgram":
    """Theorem 2's ILP for one state under the optimal G, as an unsolved PuLP problem."""
    return state_program(solve(queue), state).program


def priced_model(solution: Solution, level: int = 0) -> FiniteModel:
    """The model that the solution is optimal for: its own, with any limits at their prices."""
    queue = within_reach(solution.queue) if solution.limits else solution.queue
    prices = [solution.limits[limit.name].price for limit in queue.limits]
    return close_tail(queue, max(level, len(solution.factors) - 2)).priced(prices)


class StateProgram(NamedTuple):
    model: FiniteModel
    factor: float
    indices: Floats
    program: "OpenIntegerProgram"


def state_program(solution: Solution, state: int) -> StateProgram:
    from gsqopt.routes.open_ilp import open_ilp

    state = read_count(state, "state", least=1)
    model = priced_model(solution, state)
    factor = float(chain_of(model, solution.policy).factors[state])
    indices = model.costs - model.rates * factor
    indices[abs(indices) <= _BREAK_EVEN * abs(model.costs)] = 0
    names = [f"m_{tag}" for tag in group_tags(solution.queue)]
    return StateProgram(model, factor, indices, open_ilp(state, indices, model.servers, names))


def plain_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40]


def group_tags(queue: Queue) -> list[str]:
    """Names that any solver accepts. The position keeps them apart once they are cleaned."""
    return [f"g{k}_{plain_name(name)}".rstrip("_") for k, name in enumerate(queue.names, 1)]


class Row(NamedTuple):
    family: str
    state: int | None
    group: int | None
    equality: bool  # otherwise ≤
    rhs: float


@dataclass(frozen=True, eq=False)
class Tableau:
    """Minimise objective·z subject to matrix·z (= or ≤) rhs and z ≥ 0."""

    model: FiniteModel
    columns: "list[Column]"
    rows: list[Row]
    objective: Floats
    matrix: Any


def tableau(lp: "LinearProgram") -> Tableau:
    from scipy import sparse

    from gsqopt.routes.lp.matrix import coefficients, columns

    program, rows, blocks = lp._program, [], []
    for family, constraint in lp.constraints.items():
        matrix, constant = coefficients(program, constraint.expr)
        equality = family in ("cut", "total_probability")
        places = zip(_places(family, constraint.shape), constant.tolist(), strict=True)
        rows += [Row(family, n, k, equality, 0.0 - b) for (n, k), b in places]
        blocks.append(matrix)
    objective = coefficients(program, lp.problem.objective.expr)[0].toarray()[0]
    matrix = sparse.csr_array(sparse.vstack(blocks)).sorted_indices()
    return Tableau(program.model, columns(program), rows, objective, matrix)


def _places(family: str, shape: tuple[int, ...]) -> Iterator[tuple[int | None, int | None]]:
    for index in np.ndindex(*shape[::-1]):
        state = index[-1] + (family == "cut") if index else None
        yield state, index[0] if len(index) > 1 else None
