"""Reads the coefficients out of cvxpy expressions, so that the LP is written only once."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gsqopt.arrays import Floats, Ints
from gsqopt.routes.lp.program import Program


class Column(NamedTuple):
    """One variable: p(state), y(state, group) or x(state, action)."""

    symbol: str
    state: int
    detail: tuple[int, ...]


def _variables(program: Program) -> list[Any]:
    measure = program.measure
    if measure.pairs is None:
        return [measure.occupation, measure.servers_on]
    return list(measure.occupation.variables())


def columns(program: Program) -> list[Column]:
    if (pairs := program.measure.pairs) is not None:
        return [Column("x", state, tuple(action)) for state, *action in pairs.tolist()]
    states, groups = range(program.model.level + 1), range(len(program.model.servers))
    occupation = [Column("p", n, ()) for n in states]
    return occupation + [Column("y", n, (k,)) for k in groups for n in states]


def coefficients(program: Program, expression: Any) -> tuple[Any, Floats]:
    """(A, b) with expression = A·columns + b, its entries taken in column-major order."""
    variables = _variables(program)
    saved = [variable.value for variable in variables]
    for variable in variables:
        variable.value = np.zeros(variable.shape)
    try:
        gradient, constant = expression.grad, np.ravel(expression.value, order="F")
    finally:
        for variable, value in zip(variables, saved, strict=True):
            variable.save_value(value)
    blocks = [_block(gradient.get(v), (v.size, expression.size)) for v in variables]
    matrix = sparse.csr_array(sparse.vstack(blocks).T)
    matrix.eliminate_zeros()
    return matrix, constant


def _block(gradient: Any, shape: tuple[int, int]) -> Any:
    if gradient is None:
        return sparse.csr_array(shape)
    return sparse.csr_array(gradient if sparse.issparse(gradient) else np.reshape(gradient, shape))


def single_state_rows(program: Program, matrix: Any) -> Ints:
    """The rows whose variables all belong to one state."""
    state_of = np.array([column.state for column in columns(program)])
    touched = np.split(state_of[matrix.indices], matrix.indptr[1:-1])
    return np.flatnonzero([len(set(states.tolist())) == 1 for states in touched])
