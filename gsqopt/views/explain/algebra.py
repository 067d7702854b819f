"""Linear expressions as text."""

from collections.abc import Iterable

from gsqopt.model.queue import Queue
from gsqopt.views.blocks import abridged

_MOST_TERMS = 6


def linear(terms: Iterable[tuple[float, str]]) -> str:
    """Such as "7 y(1,1) - p(0) + …". Long sums lose their middle."""
    parts = []
    for coefficient, name in abridged([t for t in terms if t[0]], _MOST_TERMS, lambda _: (1, "…")):
        size = f"{abs(coefficient):.6g}"
        parts.append(
            f"{'-' if coefficient < 0 else '+'} {name if size == '1' else f'{size} {name}'}"
        )
    text = " ".join(parts)
    return (text.removeprefix("+ ") if text.startswith("+") else text.replace(" ", "", 1)) or "0"


def net_of_losses(queue: Queue) -> str:
    if not queue.patience:
        return ""
    return (
        f" A waiting customer gives up at the rate θ = {queue.abandon_rate:.6g} and the price "
        f"a = {queue.abandonment_cost:.6g}, so a server counts with the cost c − aθ "
        "and the rate μ − θ."
    )
