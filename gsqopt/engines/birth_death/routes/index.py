"""Algorithm 1 with Theorem 3's closed form in place of a solver."""

from gsqopt.engines.birth_death.evaluation.optimality import greedy_policy
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.routes.answer import Answer
from gsqopt.engines.birth_death.routes.iteration import all_on, iterate


def solve_by_index(model: FiniteModel) -> Answer:
    return iterate(model, all_on(model), lambda _, factors: greedy_policy(model, factors))
