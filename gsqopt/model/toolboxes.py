"""MDPs as other libraries hold them. Shapes cannot tell the layouts apart, so each has its name."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gsqopt.base.arrays import Floats, Ints
from gsqopt.base.errors import InputError
from gsqopt.model.choices import TABLE_COLUMNS, state_name

Names = Sequence[object] | None


class Arrays(NamedTuple):
    """The last five have an entry or a row for each choice."""

    states: tuple[str, ...]
    action_names: tuple[str, ...]
    state_of: Ints
    action_of: Ints
    payoffs: Floats
    transitions: Any
    maximises: bool = True


def pymdptoolbox(transitions: Any, rewards: Any, states: Names, actions: Names) -> Arrays:
    from scipy import sparse

    by_action = _matrices(transitions, "P")
    size, count = by_action[0].shape[0], len(by_action)
    if any(matrix.shape != (size, size) for matrix in by_action):
        raise InputError("pymdptoolbox's P must have the shape (actions, states, states).")
    if sparse.issparse(rewards):
        rewards = rewards.toarray()
    if isinstance(rewards, Sequence | np.ndarray) and len(rewards) and np.ndim(rewards[0]) == 2:
        tables = _matrices(rewards, "R")
        if len(tables) != count or any(table.shape != (size, size) for table in tables):
            raise InputError("pymdptoolbox's R[a, s, s'] must have the shape of P.")
        pairs = zip(by_action, tables, strict=True)
        payoffs = np.concatenate(
            [p.multiply(r).sum(axis=1) / np.maximum(p.sum(axis=1), 0.5) for p, r in pairs]
        )
    else:
        table = _floats(rewards, "R")
        if table.shape not in ((size,), (size, count)):
            raise InputError(
                f"pymdptoolbox's R has the shape {table.shape}, not {(size, count)} or {(size,)}."
            )
        payoffs = np.broadcast_to(table.T, (count, size)).ravel()
    action_of, state_of = np.indices((count, size)).reshape(2, -1)
    names = _names(states, size, "states"), _names(actions, count, "actions")
    return Arrays(*names, state_of, action_of, payoffs, sparse.vstack(by_action, format="csr"))


def quantecon(
    rewards: Any, transitions: Any, s_indices: Any, a_indices: Any, states: Names, actions: Names
) -> Arrays:
    """A reward of −∞ marks an action that the state does not have."""
    payoffs = _floats(rewards, "R")
    if s_indices is None and a_indices is None:
        table = _floats(transitions, "Q")
        if payoffs.ndim != 2 or table.shape != (*payoffs.shape, len(payoffs)):
            raise InputError(
                f"QuantEcon's R and Q have the shapes {payoffs.shape} and {table.shape}, not "
                "(states, actions) and (states, actions, states). Pairs need s_indices and "
                "a_indices."
            )
        s_indices, a_indices = np.indices(payoffs.shape).reshape(2, -1)
        payoffs, transitions = payoffs.ravel(), table.reshape(payoffs.size, -1)
    (matrix,), state_of, action_of = (
        _matrices([transitions], "Q"),
        np.asarray(s_indices),
        np.asarray(a_indices),
    )
    are_indices = all(
        x.shape == payoffs.shape == matrix.shape[:1] and x.dtype.kind in "iu"
        for x in (state_of, action_of)
    )
    if (
        not are_indices
        or min(state_of.min(), action_of.min()) < 0
        or state_of.max() >= matrix.shape[1]
    ):
        raise InputError(
            "R, Q, s_indices and a_indices need one entry for each pair, and indices that exist."
        )
    state_of, count = state_of.astype(np.int64), int(action_of.max()) + 1
    if not np.diff(np.sort(state_of * count + action_of, kind="stable")).all():
        raise InputError("s_indices and a_indices name one pair twice.")
    if (forbidden := payoffs == -np.inf).any():
        state_of, action_of, payoffs, matrix = (
            x[~forbidden] for x in (state_of, action_of, payoffs, matrix)
        )
    names = _names(states, matrix.shape[1], "states"), _names(actions, count, "actions")
    return Arrays(*names, state_of, action_of, payoffs, matrix)


def gymnasium_rows(table: Any) -> list[dict[str, Any]]:
    def items(listed: Any) -> Any:
        return listed.items() if isinstance(listed, Mapping) else enumerate(listed)

    try:
        rows = [
            (state, action, "terminated" if ends else following, float(chance), float(reward))
            for state, actions in items(table)
            for action, outcomes in items(actions)
            for chance, following, reward, ends in outcomes
        ]
    except (TypeError, ValueError):
        raise InputError(
            "Give env.unwrapped.P, whose P[s][a] lists (probability, next, reward, terminated)."
        ) from None
    rows += [("terminated", "stay", "terminated", 1.0, 0.0)] * any(
        row[2] == "terminated" for row in rows
    )
    return [dict(zip((*TABLE_COLUMNS, "reward"), row, strict=True)) for row in rows]


def _floats(values: Any, name: str) -> Floats:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a dense array of numbers here.") from None


def _matrices(listed: Any, name: str) -> list[Any]:
    from scipy import sparse

    try:
        matrices = [
            sparse.csr_array(m if sparse.issparse(m) else _floats(m, name), dtype=float, copy=True)
            for m in listed
        ]
    except (TypeError, ValueError):
        matrices = []
    if not matrices or any(matrix.ndim != 2 or 0 in matrix.shape for matrix in matrices):
        raise InputError(f"{name} has the wrong shape for this layout.")
    for matrix in matrices:
        matrix.eliminate_zeros()
    return matrices


def _names(given: Names, count: int, what: str) -> tuple[str, ...]:
    names = tuple([f"{i}" for i in range(count)] if given is None else map(state_name, given))
    if given is not None and not len(names) == len(set(names)) == count:
        raise InputError(f"{what} needs {count:,} different names.")
    return names
