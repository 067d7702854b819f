"""Algorithm 1 with Theorem 3's closed form in place of a solver."""

from gsqopt.evaluation.bellman import greedy_policy
from gsqopt.model.finite import FiniteModel
from gsqopt.routes.answer import Answer
from gsqopt.routes.iteration import all_on, iterate


def solve_by_index(model: FiniteModel) -> Answer:
    return iterate(model, all_on(model), lambda _, factors: greedy_policy(model, factors))
