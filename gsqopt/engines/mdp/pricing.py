"""A policy's values, and what each choice would lose against them."""

from typing import NamedTuple

import numpy as np

from gsqopt.base.arrays import Floats, Ints
from gsqopt.engines.mdp.evaluation import FEW_STATES, NOISE, Imprecise, Values, evaluate, one_less
from gsqopt.engines.mdp.exact import TooLong, exact_advantages, exact_values
from gsqopt.engines.mdp.program import mixing_matrix
from gsqopt.model.mdp import MDP


class Advantages(NamedTuple):
    """For each choice, what it loses to the values given. Rounding is cleared to zero."""

    in_gain: Floats
    in_bias: Floats


def price(
    mdp: MDP, choices: Ints, guess: Floats | None = None, tolerance: float = 0
) -> tuple[Values, Advantages]:
    """Of the policy that makes one choice in each state."""
    try:
        values = evaluate(
            mdp.transitions[choices], mdp.costs[choices], mdp.discount, guess, tolerance
        )
    except Imprecise:
        return _in_fractions(mdp, dict.fromkeys(choices.tolist(), 1.0))
    return values, _advantages(mdp, values)


def mixed_values(mdp: MDP, chances: Floats) -> Floats:
    """Of the policy that makes each choice with that chance."""
    mixing = mixing_matrix(mdp, chances)
    try:
        values = evaluate(mixing @ mdp.transitions, mixing @ mdp.costs, mdp.discount)
    except Imprecise:
        values, _ = _in_fractions(mdp, {i: p for i, p in enumerate(chances.tolist()) if p})
    return values.total(mdp.discount)


def _in_fractions(mdp: MDP, taken: dict[int, float]) -> tuple[Values, Advantages]:
    try:
        gain, bias = exact_values(mdp, taken)
        losses = np.array(list(exact_advantages(mdp, gain, bias)), dtype=float)
        return Values(np.array(gain, dtype=float), np.array(bias, dtype=float)), Advantages(
            *losses.T
        )
    except (TooLong, OverflowError):
        raise Imprecise from None


def _advantages(mdp: MDP, values: Values) -> Advantages:
    gain, bias, _ = values
    beta = 1.0 if mdp.discount is None else mdp.discount
    if np.ptp(gain) == 0 and len(mdp.states) > FEW_STATES:  # the same sums, but much faster
        in_gain, in_bias = np.zeros(len(mdp.costs)), mdp.transitions @ (beta * bias)
        in_bias += mdp.costs
        in_bias -= (gain + bias)[mdp.state_of]
        rounding = NOISE * (abs(gain[0]) + abs(bias).max() / 10)
    else:
        in_gain, size = _drift(mdp, gain, 10 * NOISE * abs(gain).max())
        in_gain[abs(in_gain) <= 100 * NOISE * size] = 0
        (ahead, size), here = _drift(mdp, bias, 0), (gain + one_less(beta) * bias)[mdp.state_of]
        in_bias = mdp.costs + beta * ahead - here
        rounding = NOISE * (abs(mdp.costs) + abs(here) + size / 10)
    if values.is_settled:
        in_bias[abs(in_bias) <= rounding] = 0
    return Advantages(in_gain, in_bias)


def _drift(mdp: MDP, table: Floats, noise: float) -> tuple[Floats, Floats]:
    """Σ p·(table(next) − table(here)), term by term so that a tiny p counts; and its scale."""
    matrix = mdp.transitions
    here, there = table[mdp.state_of.repeat(np.diff(matrix.indptr))], table[matrix.indices]
    chances = matrix.data * (abs(there - here) > noise)
    terms = chances * (there - here), chances * (abs(there) + abs(here))
    drift, size = (np.add.reduceat(each, matrix.indptr[:-1]) for each in terms)
    return drift, size
