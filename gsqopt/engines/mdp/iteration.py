"""Howard's policy iteration, for any number of closed classes.

A state first prefers the actions that lead to the lowest gain. Among those it takes the one with
the least cost plus bias ahead. On a tie, its action stays.
"""

from copy import copy

import numpy as np

from gsqopt.base import progress
from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import SolverError
from gsqopt.base.frozen import set_fields
from gsqopt.engines.mdp.pricing import price
from gsqopt.engines.results.mdp import MDPSolution
from gsqopt.model.mdp import MDP

_MOST_ROUNDS = 10_000
_SLIGHT_DISCOUNT = 1 - 1e-7


def _improved(mdp: MDP, choices: Ints, scores: Floats) -> tuple[Ints, float]:
    """Each state's choice with the least score, if that is negative; and the largest saving."""
    better = np.flatnonzero(scores < 0)
    states, least, improved = mdp.state_of[better], np.zeros(len(choices)), choices.copy()
    np.minimum.at(least, states, scores[better])
    is_best = (scores[better] == least[states]) & (scores[better] < scores[choices[states]])
    improved[states[is_best][::-1]] = better[is_best][::-1]  # of equals, the first is written last
    changed = np.flatnonzero(improved != choices)
    return improved, float((scores[choices[changed]] - least[changed]).max(initial=0))


def solve_by_iteration(mdp: MDP) -> MDPSolution:
    """An average starts from the optimum under a slight discount.

    A poor policy may take an astronomical time to leave some states. A discount bounds that time.
    """
    cheapest, _ = _improved(mdp, mdp.firsts, mdp.costs - mdp.costs[mdp.firsts][mdp.state_of])
    zeros = np.zeros(len(mdp.states))
    start = MDPSolution(mdp, "iteration", cheapest, zeros, zeros, 0)
    if mdp.discount is None:
        discounted = copy(mdp)
        set_fields(discounted, discount=_SLIGHT_DISCOUNT)
        start, _ = improve(discounted, start)
    solution, saving = improve(mdp, start)
    # A cycle of policies comes from rounding, and is harmless only if they hardly differ.
    if not np.isfinite(solution.costs).all() or saving > 1e-9 * abs(mdp.costs).max():
        raise SolverError("Policy iteration cannot settle this model in floating point.")
    return solution


def improve(mdp: MDP, start: MDPSolution) -> tuple[MDPSolution, float]:
    """The last policy, and the most that a state could still save.

    While the policy still changes, a large model is evaluated only as finely as that needs.
    """
    choices, bias, seen = start.choices, start.bias_costs, set[int]()
    tolerance = 0 if start.iterations else 0.01 * float(np.ptp(mdp.costs))
    for rounds in range((start.iterations or 0) + 1, _MOST_ROUNDS):
        progress.announce(f"policy iteration: round {rounds}")
        values, (in_gain, scores) = price(mdp, choices, bias, tolerance)
        if in_gain.any():
            scores = in_gain if in_gain.min() < 0 else np.where(in_gain > 0, np.inf, scores)
        improved, saving = _improved(mdp, choices, scores)
        if values.is_settled:
            seen.add(hash(choices.tobytes()))
            if hash(improved.tobytes()) in seen:
                totals = values.total(mdp.discount)
                return MDPSolution(mdp, "iteration", choices, totals, values.bias, rounds), saving
        choices, bias, tolerance = improved, values.bias, min(tolerance / 2, 0.01 * saving)
    raise SolverError(f"Policy iteration did not settle in {_MOST_ROUNDS:,} rounds.")
