"""The programs of a model, written out with its own numbers. Each kind loads when it is needed."""

from gsqopt.base.errors import InputError
from gsqopt.engines.settings import LPSettings
from gsqopt.model.mdp import MDP
from gsqopt.model.queue import Queue
from gsqopt.questions.programs import integer_program
from gsqopt.questions.solve import solve
from gsqopt.views.blocks import Block


def explain(model: Queue | MDP, state: int | None, lp: LPSettings, whole: bool) -> list[Block]:
    settings = vars(lp)
    if isinstance(model, MDP) or model.startup_keys:
        from gsqopt.views.explain.mdp import explain_mdp
        from gsqopt.views.explain.startup import explain_startup

        if state is not None:
            integer_program(model, state)  # which says why there is none
        if isinstance(model, MDP):
            return explain_mdp(solve(model, **settings), whole)
        if model.limits:
            raise InputError(
                f"explain is not available for limits together with {model.startup_keys[0]}. "
                "`gsqopt export` writes that LP."
            )
        return explain_startup(solve(model, **settings), whole)
    if state is None:
        from gsqopt.views.explain.duality import explain_lp

        return explain_lp(solve(model, "lp", **settings), lp.form, whole)
    from gsqopt.views.explain.state import explain_state

    return explain_state(solve(model), state, whole)
