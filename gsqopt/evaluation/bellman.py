"""Theorem 3: the best action in every state, given the realization factors G.

A server of group k has the index c_k − μ_k G(n). The best action fills the groups whose index
is negative, lowest index first, with at most n servers in all.
"""

import numpy as np

from gsqopt import sizes
from gsqopt.arrays import Floats, Ints
from gsqopt.model.finite import FiniteModel
from gsqopt.model.policy import Policy, fill

_BLOCK_CELLS = 2**16  # small enough to stay in the processor's cache


def greedy_policy(model: FiniteModel, factors: Floats) -> Policy:
    """The best actions in states 0..N, followed by every server on."""
    ratios = model.tie_breaking_costs / model.rates
    order = ratios.argsort()
    factors = np.minimum(np.maximum(factors[: model.level + 2], -1e200), 1e200)
    factors[-1] = 1e200
    economic_groups = ratios[order].searchsorted(factors)
    wanted = np.concatenate([[0], model.servers[order].cumsum()])[economic_groups]

    # With a customer for every server wanted, the action changes only when `wanted` does.
    may_change = np.empty(len(factors), dtype=bool)
    may_change[0] = True
    may_change[1:] = (wanted[1:] != wanted[:-1]) | (wanted[1:] >= np.arange(1, len(factors)))
    states = may_change.nonzero()[0]

    sizes.POLICY_CELLS.check(len(states) * len(order), "The policy")
    actions = np.empty((len(states), len(order)), dtype=np.int32)
    block = max(1, _BLOCK_CELLS // len(order))
    for first in range(0, len(states), block):
        some = states[first : first + block]
        actions[first : first + block] = _fill_by_index(model, some, factors[some])
    return Policy.from_arrays(states, actions)


def _fill_by_index(model: FiniteModel, states: Ints, factors: Floats) -> Ints:
    indices = model.tie_breaking_costs - factors[:, None] * model.rates
    ranking = indices.argsort(axis=1, kind="stable")
    ranked = np.arange(len(states))[:, None], ranking
    actions = (indices < 0) * model.servers
    actions[ranked] = fill(actions[ranked], states)
    return actions


def relative_excess(
    model: FiniteModel, policy: Policy, rival: Policy, factors: Floats
) -> tuple[Ints, Floats]:
    """The states up to N + 1 where two policies differ, and how much worse the first is there.

    The excess is Σ_k (m_k − m'_k)(c_k − μ_k G(n)), as a share of the sizes of its terms: it
    lies between −1 and 1, and is rounding noise on a true tie.
    """
    starts = np.union1d(policy.starts, rival.starts)
    change = policy.mean_actions[policy.row_of(starts)] - rival.mean_actions[rival.row_of(starts)]
    rows = np.searchsorted(starts, np.arange(model.level + 2), side="right") - 1
    states = change.any(axis=1)[rows].nonzero()[0]
    rows, factors = rows[states], np.clip(factors[states], -1e200, 1e200)
    excess = (change @ model.costs)[rows] - (change @ model.rates)[rows] * factors
    size = (abs(change) @ abs(model.costs))[rows] + (abs(change) @ model.rates)[rows] * abs(factors)
    return states, excess / np.maximum(size, 1e-300)


def improvable_states(model: FiniteModel, policy: Policy, factors: Floats, tie: float) -> Ints:
    """The states that break Theorem 2's condition by more than a tie. None do at the optimum."""
    states, excess = relative_excess(model, policy, greedy_policy(model, factors), factors)
    return states[~(excess <= tie)]
