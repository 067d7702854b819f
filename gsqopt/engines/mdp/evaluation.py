"""The values of one policy, from one linear system in a bias h and a gain g.

    h(s) + g(s) = c(s) + β Σ p·h(next)                        in every state
    h(s) = 0                                                   in one anchor of each closed class
    g(s) = g(its anchor), or Σ p·g(next) if s is transient

Under the average criterion β is 1, and the value is g. With a discount, all states share one
anchor, and the value is h + g/(1 − β). That keeps the differences between states when β is near 1.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import SolverError
from gsqopt.quantities.quantity import exact

NOISE = 1e-13  # relative differences below this are rounding
FEW_STATES = 1000
_MOST_SWEEPS, _BATCH = 5000, 4
_LARGEST_BIAS = 1e8  # beside the costs, which rounding would drown beyond it


class Imprecise(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "A policy takes so long to leave some states that floating point cannot price it, and "
            "the model is too large for fractions. Set its tiniest chances to 0, or add a discount."
        )


def one_less(discount: Any) -> Any:
    """1 − β for β as it was typed, since a float near 1 has lost its last digits."""
    return float(1 - exact(discount)) if isinstance(discount, float) else 1 - discount


class Values(NamedTuple):
    gain: Floats
    bias: Floats
    is_settled: bool = True  # false if sweeps stopped early on purpose

    def total(self, discount: float | None) -> Floats:
        return self.gain if discount is None else self.bias + self.gain / one_less(discount)


def closed_classes(chain: Any) -> Ints:
    """For each state, the first state of its closed class, or −1 if it is transient."""
    merged = chain.tocoo().tocsr()  # scipy's search never ends if a successor is listed twice
    _, part = csgraph.connected_components(merged, connection="strong")
    sources, targets = (part[states] for states in chain.nonzero())
    firsts = np.unique(part, return_index=True)[1]
    firsts[sources[sources != targets]] = -1
    return np.asarray(firsts[part])


def anchors_of(chain: Any, is_discounted: bool) -> Ints:
    if is_discounted:
        return np.zeros(chain.shape[0], dtype=int)
    anchors = closed_classes(chain)
    is_unichain = len(np.unique(anchors[anchors >= 0])) == 1
    return np.full_like(anchors, anchors.max()) if is_unichain else anchors


def system(sources: Ints, targets: Ints, chances: Any, anchors: Ints, discount: Any) -> Any:
    """Its rows, columns and entries, which add up where they repeat. They may be exact numbers.

    Only the steps that leave a state appear, so nothing is lost in 1 − p when it is seldom left.
    """
    size, moves = len(anchors), sources != targets
    s, t, p, states = sources[moves], targets[moves], chances[moves], np.arange(size)
    passing, is_anchor = anchors[s] < 0, anchors == states
    members = states[(anchors >= 0) & ~is_anchor]
    blocks = [
        (s, s, discount * p),
        (s, t, -discount * p),
        (states, states, one_less(discount)),
        (states, size + states, 1),
        (size + states[is_anchor], states[is_anchor], 1),
        (size + members, size + members, 1),
        (size + members, size + anchors[members], -1),
        (size + s[passing], size + s[passing], p[passing]),
        (size + s[passing], size + t[passing], -p[passing]),
    ]
    columns = zip(*(np.broadcast_arrays(*block) for block in blocks), strict=True)
    return tuple(np.concatenate(column) for column in columns)


def evaluate(
    chain: Any,
    costs: Floats,
    discount: float | None,
    guess: Floats | None = None,
    tolerance: float = 0,
) -> Values:
    """A large chain that mixes quickly has no sparse factors, but needs only a few sweeps."""
    size, beta = len(costs), 1.0 if discount is None else discount
    anchors = anchors_of(chain, discount is not None)
    if size > FEW_STATES and (anchors == anchors[0]).all():
        swept = _by_sweeps(
            chain, costs, beta, np.zeros(size) if guess is None else guess, tolerance
        )
        if swept is not None:
            return swept._replace(bias=swept.bias - swept.bias[anchors[0]])
    steps = chain.tocoo()
    rows, columns, entries = system(steps.row, steps.col, steps.data, anchors, beta)
    matrix = sparse.csc_array((entries, (rows, columns)), (2 * size, 2 * size))
    scale = 1 / abs(matrix).max(axis=1).toarray().ravel()
    matrix = sparse.csc_array(sparse.diags_array(scale) @ matrix)
    known = scale * np.append(costs, 0 * costs)
    try:
        factors = splu(matrix)
    except RuntimeError:
        raise Imprecise from None
    solution = factors.solve(known)
    for _ in range(3):
        solution += factors.solve(known - matrix @ solution)
    gain, bias = solution[size:], solution[:size]
    moving = steps.data * (steps.row != steps.col)
    if not (moving * abs(bias[steps.row])).max() <= _LARGEST_BIAS * abs(costs).max():
        raise Imprecise
    may_cancel, largest = costs.min() < 0 < costs.max(), abs(costs).max()
    if may_cancel and 0 < 1 - beta < 1e-8 and abs(gain).max() < 1e-6 * largest:
        raise Imprecise
    if beta == 1:  # clear what rounding left of a zero
        gain[abs(gain) <= (1e-15 if may_cancel else 1e-20) * largest] = 0
    return Values(gain, bias)


def _by_sweeps(
    chain: Any, costs: Floats, beta: float, bias: Floats, tolerance: float
) -> Values | None:
    """Relative value iteration. None if it is too slow."""
    size, step, earlier = len(costs), 1.0 if beta < 0.995 else 0.8, np.inf
    moving, paying = step * beta * chain, step * costs
    if step < 1:  # a shorter step keeps a periodic chain from swinging
        moving += (1 - step) * sparse.eye_array(size, format="csr")
    for batch in range(_MOST_SWEEPS // _BATCH):
        for _ in range(_BATCH):
            before, bias = bias, moving @ bias
            bias += paying
        change = bias - before
        low, high, bias = change.min() / step, change.max() / step, before - before[0]
        if batch % 5 == 0:
            rounding = NOISE / 10 * (abs(costs).max() + abs(before).max())
            if batch >= 15 and high - low > 0.85 * earlier:
                return None
            earlier = high - low
        if high - low <= max(tolerance, rounding):
            gain = (low + high) / 2 + one_less(beta) * before[0]
            return Values(np.full(size, gain), bias, high - low <= rounding)
        bias += change
    return None
