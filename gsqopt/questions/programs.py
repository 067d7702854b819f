"""The model's programs, as objects that users can extend and solve themselves."""

from typing import Any

from gsqopt.base.errors import note
from gsqopt.engines.choice import engine_for
from gsqopt.engines.settings import LPSettings
from gsqopt.model.queue import Queue


def linear_program(
    queue: Queue, *, form: str = "compact", truncation: int | None = None, tail: str = "close"
) -> Any:
    """The occupation-measure LP, limits included, as an unsolved cvxpy problem.

    With budgets or nonlinear costs the compact form is not exact, so the form is the textbook one.
    """
    engine = engine_for(queue)
    form = "textbook" if queue.fleet_keys and form == "compact" else form
    return engine.linear_program(LPSettings(form, truncation, tail))


def integer_program(queue: Queue, state: int) -> Any:
    """Theorem 2's ILP for one state under the optimal G, as an unsolved PuLP problem."""
    return engine_for(queue).integer_program(state)


def exported(queue: Queue, state: int | None, lp: LPSettings, suffix: str) -> str:
    """The LP, or a state's ILP, as the text of an .lp or .mps file."""
    from gsqopt.engines.solvers.exporting import problem_text

    problem, remarks = engine_for(queue).export(state, lp)
    for remark in remarks:
        note(remark)
    return problem_text(problem, suffix, remarks)
