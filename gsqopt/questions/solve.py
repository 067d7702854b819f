"""Runs one route, and checks its answer apart from the solver that gave it."""

from dataclasses import replace

from gsqopt.errors import InputError, SolverError, note, require_choice
from gsqopt.evaluation.bellman import improvable_states, relative_excess
from gsqopt.evaluation.evaluation import Evaluation
from gsqopt.model.finite import FiniteModel, close_tail
from gsqopt.model.policy import Policy
from gsqopt.model.quantity import read_count
from gsqopt.model.queue import Queue, require_queue
from gsqopt.questions.solution import Solution
from gsqopt.routes.answer import Answer
from gsqopt.routes.index import solve_by_index
from gsqopt.routes.iteration import chain_of
from gsqopt.routes.threshold import solve_by_thresholds

METHODS = ("index", "ilp", "lp", "threshold")
FORMS = ("compact", "textbook")
TAILS = ("close", "drop")

ACTION_TOLERANCE = 1e-8  # two actions tie if their index sums differ by less than this share
LP_TOLERANCE = 1e-6


def solve(
    queue: Queue,
    method: str | None = None,
    *,
    solver: str | None = None,
    form: str | None = None,
    truncation: int | None = None,
    tail: str | None = None,
) -> Solution:
    """Find the policy with the least long-run average cost.

    `method` is "index" (the default), "ilp", "lp" (the default with limits) or "threshold".
    `solver` names an installed PuLP solver for "ilp", or a cvxpy solver for "lp".
    For "lp", `form` is "compact" or "textbook", `truncation` fixes the last state, and `tail`
    is "close" (exact) or "drop" (the plain truncated MDP).
    """
    require_queue(queue)
    lp_options = (form, truncation, tail) != (None, None, None)
    if method is None:
        method = "lp" if queue.limits or lp_options else "index"
    require_choice("method", method, METHODS)
    if method == "lp":
        return _by_lp(queue, solver or "HIGHS", form or "compact", truncation, tail or "close")
    if queue.limits:
        raise InputError(f"The {method} method cannot honour the model's limits. Use method lp.")
    if lp_options:
        raise InputError(f"form, truncation and tail belong to method lp, not to {method}.")
    if solver is not None and method != "ilp":
        raise InputError(f"The {method} method uses no solver. Use method ilp or lp.")

    model = close_tail(queue)
    if method == "ilp":
        return _solution(queue, method, by_ilp(model, solver))
    if method == "index":
        return _solution(queue, method, _settled(model, solve_by_index(model)))
    answer = solve_by_thresholds(model)
    if not queue.scale_economies:
        caveat = "Scale economies fail, so the c/μ rule is not guaranteed to be optimal."
        return replace(_solution(queue, method, answer), optimal=False, notes=(caveat,))
    return _solution(queue, method, _settled(model, answer))


def by_ilp(model: FiniteModel, solver: str | None) -> Answer:
    from gsqopt.routes.ilp import solve_by_ilp

    answer = solve_by_ilp(model, solver)
    _require_optimal(model, answer.policy, "The ILP solver")
    return answer


def _settled(model: FiniteModel, answer: Answer) -> Answer:
    """A fixed point meets the optimality condition by construction. A cycle must be checked."""
    if answer.cycled:
        _require_optimal(model, answer.policy, "Policy iteration")
    return answer


def _require_optimal(model: FiniteModel, policy: Policy, author: str) -> None:
    states = improvable_states(model, policy, chain_of(model, policy).factors, ACTION_TOLERANCE)
    if (states := states[states <= model.level]).size:
        raise SolverError(
            f"{author} gave a policy that can be improved in state {states[0]}, so it is "
            "withheld. Try another solver or method."
        )


def _solution(queue: Queue, method: str, answer: Answer) -> Solution:
    answer.factors[0] = float("nan")
    answer.factors.flags.writeable = False
    return Solution(queue, method, answer.policy, answer.cost, True, answer.factors, answer.history)


def _by_lp(queue: Queue, solver: str, form: str, truncation: int | None, tail: str) -> Solution:
    from gsqopt.routes.lp.route import solve_by_lp, solve_truncated, truncated_model

    require_choice("form", form, FORMS)
    require_choice("tail", tail, TAILS)
    fixed = truncation is not None or tail == "drop"
    if queue.limits:
        from gsqopt.questions.limited.solve import solve_limited

        if fixed:
            raise InputError("With limits, the LP chooses its truncation and closes its tail.")
        return solve_limited(queue, form, solver)
    if not fixed:
        return _checked_lp(queue, solve_by_lp(queue, form, solver))

    level = None if truncation is None else read_count(truncation, "truncation", least=1)
    model = truncated_model(queue, level, tail)
    answer = solve_truncated(model, form, solver)
    if tail == "close" and model.reaches_all_on(answer.factors):
        return _checked_lp(queue, answer)
    return _beside_the_optimum(_lp_solution(queue, answer), tail)


def _lp_solution(queue: Queue, answer: Answer) -> Solution:
    return replace(_solution(queue, "lp", answer), objective=answer.cost, truncation=answer.level)


def _checked_lp(queue: Queue, answer: Answer) -> Solution:
    model = close_tail(queue, answer.level)
    _require_optimal(model, answer.policy, "The LP solver")
    cost = Evaluation(queue, answer.policy).cost
    if not abs(answer.cost - cost) <= cost_tolerance(model, cost):
        raise SolverError(
            f"The LP's value {answer.cost:.10g} is not the cost of its policy, {cost:.10g}. "
            "Try another solver or method."
        )
    return replace(_lp_solution(queue, answer), cost=cost)


def cost_size(model: FiniteModel, cost: float) -> float:
    """What a relative tolerance on a cost refers to, since the cost may be nearly zero."""
    return abs(cost - model.base) + 1e-3 * model.cost_step


def cost_tolerance(model: FiniteModel, cost: float) -> float:
    """How far the LP's own value may lie from a cost."""
    return LP_TOLERANCE * cost_size(model, cost) + 1e-14 * abs(cost)


def _beside_the_optimum(solution: Solution, tail: str) -> Solution:
    """Say what truncation changed. The true optimum serves for the warning alone."""
    queue, level = solution.queue, solution.truncation or 0
    optimum = solve(queue)
    model = close_tail(queue, max(level, len(optimum.factors) - 2))
    factors = optimum.evaluation.chain(model.level).factors
    states, excess = relative_excess(model, solution.policy, optimum.policy, factors)
    wrong = states[abs(excess) > ACTION_TOLERANCE]

    changes = []
    if abs(solution.cost - optimum.cost) > cost_tolerance(model, optimum.cost):
        changes.append(f"the cost is {solution.cost:.10g} instead of {optimum.cost:.10g}")
    if wrong.size:
        changes.append(f"the action is not optimal in state {wrong[0]}")
        changes[-1] += f" and {wrong.size - 1} or more later ones" if wrong.size > 1 else ""
    if not changes:
        return replace(solution, cost=solution.evaluation.cost)
    remedy = "Close the tail" if tail == "drop" else "Let the LP choose the level"
    warning = (
        f"Truncation at {level} changed the answer: {'; '.join(changes)}. "
        f"{remedy} for the infinite queue's optimum."
    )
    note(warning)
    return replace(solution, optimal=False, notes=(warning,))
