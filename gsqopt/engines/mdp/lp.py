"""The LP route. It takes nothing from policy iteration.

Under the average criterion the first LP says nothing of rare and transient states. So a second one
starts a unit of flow in every state, and brings it to the likeliest state of a closed class, by
actions that keep the gain, at the least total of cost less gain.
"""

import cvxpy as cp
import numpy as np
from scipy.sparse import csgraph

from gsqopt.base import progress, size_caps
from gsqopt.base.arrays import Floats, Ints
from gsqopt.engines.mdp.program import build_mdp_program, net_outflow, toward
from gsqopt.engines.solvers.cvxpy_solvers import installed_solver, minimise
from gsqopt.model.mdp import MDP

_SIMPLEX_STATES = 200  # beyond this, an interior point method is far faster
_TOLERANCE = 1e-9
_NOISE = 1e-5  # a state with no more flow than this may owe it to the solver's tolerance


def solve_mdp_by_lp(mdp: MDP, solver: str) -> tuple[Ints, Floats]:
    """The choice in each state, and the values that the duals give."""
    size_caps.MDP_LP_STATES.check(len(mdp.states), "The LP")
    size_caps.MDP_LP_WORK.check(len(mdp.states) * mdp.transitions.nnz, "The LP")
    progress.announce(f"lp: solving for {len(mdp.costs):,} choices")
    solver, program, size = installed_solver(solver), build_mdp_program(mdp), len(mdp.states)
    # A solver's tolerances are absolute, so costs are brought near 1, and so is each start.
    unit = mdp.typical_cost
    z = cp.Variable(len(program.objective), nonneg=True)
    rows = [matrix @ z == size * right for matrix, right in program.families.values()]
    minimise(program.objective / unit @ z, rows, solver, interior=size > _SIMPLEX_STATES)
    values = -unit * np.ravel(rows[-1].dual_value) + np.zeros(size)
    x, *y = np.where(z.value > _TOLERANCE, z.value, 0).reshape(-1, len(mdp.costs))
    if mdp.discount is not None:
        return _heaviest(mdp, x), values

    time_in = np.bincount(mdp.state_of, x)
    weights = np.where(time_in[mdp.state_of] > 0, x, y[0]) if y else x
    choices = _heaviest(mdp, toward(mdp, weights))
    common = np.flatnonzero(time_in > _NOISE)
    count, classes = csgraph.connected_components(mdp.transitions[choices[common]][:, common])
    anchors = [common[np.where(classes == k, time_in[common], -1).argmax()] for k in range(count)]
    others = np.setdiff1d(np.arange(size), anchors)
    if others.size:
        choices[others] = _shortest_ways(mdp, values, others, unit, solver)[others]
    return choices, values


def _shortest_ways(mdp: MDP, gain: Floats, states: Ints, unit: float, solver: str) -> Ints:
    outflow = net_outflow(mdp)
    leaving = outflow.max(axis=0).toarray().ravel()
    keeps_gain = -(gain @ outflow) <= 10 * _TOLERANCE * unit * leaving
    usable = np.flatnonzero(keeps_gain & (leaving > 0) & np.isin(mdp.state_of, states))
    # A slight charge keeps a cycle that ties with the gain from seeming to pay.
    excess = (mdp.costs - gain[mdp.state_of]) / unit + _TOLERANCE
    flow, weights = cp.Variable(len(usable), nonneg=True), np.zeros(len(mdp.costs))
    minimise(excess[usable] @ flow, [outflow[states][:, usable] @ flow == 1], solver)
    weights[usable] = flow.value
    return _heaviest(mdp, weights)


def _heaviest(mdp: MDP, weights: Floats) -> Ints:
    return np.asarray(np.lexsort((-weights, mdp.state_of))[mdp.firsts])
