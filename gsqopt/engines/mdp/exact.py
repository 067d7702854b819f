"""A policy's gain and bias in fractions: for a proof, and where floating point cannot find them."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import sparse

from gsqopt.checker.common import MOST_DIGITS
from gsqopt.engines.mdp.evaluation import FEW_STATES, anchors_of, system
from gsqopt.model.mdp import MDP
from gsqopt.quantities.quantity import exact

_MOST_WORK = 30_000_000  # in bits of the fractions that elimination writes: about a second


class TooLong(Exception):
    pass


def exact_values(mdp: MDP, taken: dict[int, float]) -> tuple[list[Fraction], list[Fraction]]:
    """`taken` has the chance of each choice that the policy makes."""
    size = len(mdp.states)
    if size > FEW_STATES:
        raise TooLong
    rows: list[dict[int, Fraction]] = [defaultdict(Fraction) for _ in range(2 * size)]
    steps = []
    for i, choice in enumerate(mdp.exact_choices()):
        if i in taken:
            here, share = mdp.position(choice.state), exact(taken[i])
            steps += [(here, mdp.position(s), share * p) for s, p in choice.chances.items()]
            rows[here][2 * size] += share * mdp.sign * choice.payoff
    sources, targets, chances = map(np.array, zip(*steps, strict=True))
    links = sparse.csr_array((np.ones(len(steps)), (sources, targets)), (size, size))
    anchors = anchors_of(links, mdp.discount is not None)
    for i, j, entry in zip(*system(sources, targets, chances, anchors, _beta(mdp)), strict=True):
        rows[i][int(j)] += entry
    unknowns = _eliminate(rows)
    return unknowns[size:], unknowns[:size]


def exact_advantages(
    mdp: MDP, gain: list[Fraction], bias: list[Fraction]
) -> Iterator[tuple[Fraction, Fraction]]:
    """What each choice loses, in gain and in bias."""
    for choice in mdp.exact_choices():
        here = mdp.position(choice.state)
        steps = [(p, mdp.position(state)) for state, p in choice.chances.items()]
        next_gain, next_bias = (sum(p * table[j] for p, j in steps) for table in (gain, bias))
        ahead = mdp.sign * choice.payoff + _beta(mdp) * next_bias
        yield next_gain - gain[here], ahead - bias[here] - gain[here]


def _beta(mdp: MDP) -> Fraction:
    return Fraction(1) if mdp.discount is None else exact(mdp.discount)


def _eliminate(rows: list[dict[int, Fraction]]) -> list[Fraction]:
    """Gaussian elimination, shortest row first. The last column is the right side."""
    last, work, pivots = len(rows), 0, []
    left = [{j: a for j, a in row.items() if a} for row in rows]
    while left:
        pivot = left.pop(min(range(len(left)), key=lambda i: len(left[i])))
        column = min(pivot)
        pivots.append((column, pivot))
        for row in (row for row in left if column in row):
            factor = row[column] / pivot[column]
            for j, a in pivot.items():
                row[j] = row.get(j, 0) - factor * a
                if not row[j]:
                    del row[j]
            bits = factor.numerator.bit_length() + factor.denominator.bit_length()
            work += len(pivot) * (200 + bits)
            if work > _MOST_WORK or bits > 3 * MOST_DIGITS:
                raise TooLong
    known = {last: Fraction(-1)}
    for column, pivot in reversed(pivots):
        rest = sum((a * known[j] for j, a in pivot.items() if j != column), Fraction(0))
        known[column] = -rest / pivot[column]
        if max(part.bit_length() for part in known[column].as_integer_ratio()) > 2 * MOST_DIGITS:
            raise TooLong
    return [known[j] for j in range(last)]
