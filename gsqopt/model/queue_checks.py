"""What must hold between a queue's keys, once each has been read."""

import math
from typing import TYPE_CHECKING

from gsqopt.base.errors import InputError, shown
from gsqopt.quantities.display import rates_text

if TYPE_CHECKING:
    from gsqopt.model.queue import Queue


class OverloadError(InputError):
    """The model is well formed, but no policy gives it a finite cost. A sweep may mend that."""

    def __init__(self, message: str, queue: "Queue") -> None:
        super().__init__(message)
        self.queue = queue

    def __reduce__(self) -> tuple[type["OverloadError"], tuple[str, "Queue"]]:
        return type(self), (str(self), self.queue)


def check_losses(queue: "Queue") -> None:
    given = [key for key in ("abandonment_cost", "rejection_cost") if getattr(queue, key)]
    for key in [*given, *(limit.measure for limit in queue.limits)]:
        cause = "patience" if "abandon" in key else "max_customers" if "reject" in key else None
        if cause and not getattr(queue, cause):
            raise InputError(f"{key} means nothing without {cause}. Give both, or neither.")


def check_capacity(queue: "Queue") -> None:
    spare = queue.spare_capacity
    if not queue.fastest_action.any() and queue.has_losses:
        raise OverloadError("No server can run. Add servers, or raise the budgets.", queue)
    if queue.patience and queue.holding_cost.curve.growth == math.inf:
        raise InputError("holding_cost grows faster than any exponential. Slow it down.")
    if queue.has_losses:
        return
    if spare <= 0:
        arrivals, capacity = rates_text(
            [queue.arrival_rate, queue.arrival_rate + spare], queue.unit
        )
        if queue.spare_rate(queue.servers.tolist()) > 0:
            names = " and ".join(shown(budget.name) for budget in queue.budgets)
            cause, remedy = f"the budgets ({names}) allow at best", "raise a budget"
        else:
            cause, remedy = "all servers together have", "add servers"
            cause += ", within the budgets," if queue.budgets else ""
        raise OverloadError(
            f"arrival_rate is {arrivals}, but {cause} a capacity of {capacity}, so the queue "
            f"grows without end. Lower arrival_rate or {remedy}.",
            queue,
        )
    if not queue.cost_is_finite(spare):
        raise OverloadError(
            f"holding_cost {queue.holding_cost!r} grows so fast that its average is infinite "
            "even with every server on. Use a slower growth, or add capacity.",
            queue,
        )
