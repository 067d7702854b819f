"""Linear expressions as text."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gsqopt.model.queue import Queue
from gsqopt.views.blocks import abridged

_MOST_TERMS, _MOST_LINES = 6, 5
SMALL = 60  # a program with at most this many variables is printed whole


def linear(terms: Iterable[tuple[float, str]], whole: bool = False) -> str:
    """Such as "7 y(1,1) - p(0) + …". Long sums lose their middle, unless they are wanted whole."""
    parts, used = [], [term for term in terms if term[0]]
    for coefficient, name in used if whole else abridged(used, _MOST_TERMS, lambda _: (1, "…")):
        size = f"{abs(coefficient):.6g}"
        parts.append(
            f"{'-' if coefficient < 0 else '+'} {name if size == '1' else f'{size} {name}'}"
        )
    text = " ".join(parts)
    return (text.removeprefix("+ ") if text.startswith("+") else text.replace(" ", "", 1)) or "0"


def some_lines(
    members: Sequence[int], line: Callable[[int], tuple[str, str]], whole: bool
) -> list[tuple[str, str]]:
    """The first lines and the last."""
    shown = members if whole else abridged(members, _MOST_LINES, lambda count: -count)
    return [line(i) if i >= 0 else (f"({-i:,} more; see --all)", "…") for i in shown]


def entries(matrix: Any, i: int) -> list[tuple[int, float]]:
    """Of a row of a CSR matrix, or of a column of a CSC one."""
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return sorted(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def net_of_losses(queue: Queue) -> str:
    if not queue.patience:
        return ""
    return (
        f" A waiting customer gives up at the rate θ = {queue.abandon_rate:.6g} and the price "
        f"a = {queue.abandonment_cost:.6g}, so a server counts with the cost c − aθ "
        "and the rate μ − θ."
    )
