"""The two ways to write an occupation measure.

Both yield p(n), the share of time in state n, and y(n, k), the servers of group k that are on
in state n, weighted by that share.

Textbook: a variable x(n, m) ≥ 0 for every state and every action m with at most n servers.

    p(n) = Σ_m x(n, m)        y(n, k) = Σ_m m_k x(n, m)

Compact: p and y themselves. The actions of a state are the corners of a polytope, so this is
the same LP.

    group_size   y(n, k) ≤ M_k p(n)
    customers    Σ_k y(n, k) ≤ n p(n)        (it cannot bind once n ≥ Σ M_k)
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from gsqopt.base import size_caps
from gsqopt.base.arrays import Ints
from gsqopt.engines.birth_death.finite_model import FiniteModel


@dataclass(frozen=True, eq=False)
class Measure:
    occupation: Any  # p, of shape (N + 1,)
    servers_on: Any  # y, of shape (N + 1, K)
    constraints: dict[str, Any]
    pairs: Ints | None = None  # textbook form: a row (n, m_1, ..., m_K) for each entry of x


def compact(model: FiniteModel) -> Measure:
    states, groups = model.level + 1, len(model.fleet.servers)
    size_caps.LP_VARIABLES.check(states * (groups + 1), "The LP")
    p = cp.Variable(states, name="p", nonneg=True)
    y = cp.Variable((states, groups), name="y", nonneg=True)
    few = np.arange(min(states, model.queue.total_servers))
    constraints = {
        "group_size": y <= p[:, None] @ model.fleet.servers[None, :],
        "customers": cp.sum(y[: len(few)], axis=1) <= cp.multiply(few, p[: len(few)]),
    }
    return Measure(p, y, constraints)


def textbook(model: FiniteModel) -> Measure:
    states, shape = model.level + 1, (model.fleet.servers + 1).tolist()
    size_caps.TEXTBOOK_VARIABLES.check(min(states * math.prod(shape), 10**19), "The textbook LP")
    actions = np.array(list(np.ndindex(*shape)))
    state, action = (actions.sum(axis=1) <= np.arange(states)[:, None]).nonzero()
    x = cp.Variable(len(state), name="x", nonneg=True)

    def total_by_state(weights: Ints) -> Any:
        positions = state, np.arange(len(state))
        return sparse.csr_array((weights * 1.0, positions), shape=(states, len(state))) @ x

    p = total_by_state(np.ones_like(state))
    y = cp.vstack([total_by_state(counts) for counts in actions[action].T]).T
    return Measure(p, y, {}, np.column_stack([state, actions[action]]))


FORMS = {"compact": compact, "textbook": textbook}
