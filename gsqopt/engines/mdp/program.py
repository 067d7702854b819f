"""The LP of an MDP. x(s, a) is how often a choice is made, discounted or in the long run.

    minimise       Σ c(s, a) x(s, a)
    discounted     Σ_a x(j, a) − β Σ p(j | s, a) x(s, a) = α(j)
    average        Σ_a x(j, a) − Σ p(j | s, a) x(s, a) = 0,    Σ x = 1

α is the chance of starting in each state, and is the same for all. If some state cannot reach
another, the average LP needs a second flow y that carries the start to where the process stays:

    reach          Σ_a x(j, a) + Σ_a y(j, a) − Σ p(j | s, a) y(s, a) = α(j),    in place of Σ x = 1
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gsqopt.base import size_caps
from gsqopt.base.arrays import Floats
from gsqopt.engines.mdp.evaluation import one_less
from gsqopt.model.mdp import MDP


class MDPProgram(NamedTuple):
    """Minimise objective·z subject to z ≥ 0 and, for each family of rows, matrix·z = right side."""

    mdp: MDP
    objective: Floats  # on x, and then on y if there is one
    families: dict[str, tuple[Any, Floats]]

    @property
    def has_reach(self) -> bool:
        return "reach" in self.families


def membership(mdp: MDP) -> Any:
    """A 1 for each state and each of its choices."""
    count = len(mdp.costs)
    return sparse.csr_array((np.ones(count), (mdp.state_of, np.arange(count))))


def mixing_matrix(mdp: MDP, chances: Floats) -> Any:
    """Each state's chance of each choice. It turns a table by choice into one by state."""
    mixing = membership(mdp).multiply(chances).tocsr()
    mixing.eliminate_zeros()
    return mixing


def net_outflow(mdp: MDP) -> Any:
    """By state and choice. It is summed over the steps that leave, so no 1 − p loses digits."""
    steps = mdp.transitions.tocoo()
    moves = steps.col != mdp.state_of[steps.row]
    choice, target, chance = steps.row[moves], steps.col[moves], steps.data[moves]
    places = np.append(mdp.state_of[choice], target), np.append(choice, choice)
    return sparse.csr_array((np.append(chance, -chance), places), mdp.transitions.shape[::-1])


def build_mdp_program(mdp: MDP) -> MDPProgram:
    size_caps.MDP_TRANSITIONS.check(mdp.transitions.nnz, "The LP")
    size, own, flow = len(mdp.states), membership(mdp), net_outflow(mdp)
    start = np.full(size, 1 / size)
    if mdp.discount is not None:
        matrix = one_less(mdp.discount) * own + mdp.discount * flow
        return MDPProgram(mdp, mdp.costs, {"balance": (matrix, start)})
    if csgraph.connected_components(own @ mdp.transitions, connection="strong")[0] == 1:
        total = sparse.csr_array(np.ones((1, len(mdp.costs))))
        return MDPProgram(
            mdp, mdp.costs, {"balance": (flow, 0 * start), "total": (total, np.ones(1))}
        )
    families = {
        "balance": (sparse.hstack([flow, 0 * flow], format="csr"), 0 * start),
        "reach": (sparse.hstack([own, flow], format="csr"), start),
    }
    return MDPProgram(mdp, np.append(mdp.costs, 0 * mdp.costs), families)


def toward(mdp: MDP, weights: Floats) -> Floats:
    """Gives each state that has no weight on any choice one that leads toward those that have."""
    weights = weights.copy()
    while not (is_known := np.bincount(mdp.state_of, weights) > 0).all():
        leads = (mdp.transitions @ is_known) * ~is_known[mdp.state_of]
        if not leads.any():  # the rest cannot get there, and are never reached from there
            leads = 1.0 * ~is_known[mdp.state_of]
        is_best = leads == np.maximum.reduceat(leads, mdp.firsts)[mdp.state_of]
        found = np.flatnonzero(is_best & (leads > 0))
        weights[found[np.unique(mdp.state_of[found], return_index=True)[1]]] = 1
    return weights
