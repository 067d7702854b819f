"""The unit of time and the currency that a queue's numbers were written in."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from gsqopt.base.errors import InputError
from gsqopt.model.fields import LOSS_FIELDS
from gsqopt.quantities.quantity import currency_of, unit_of
from gsqopt.quantities.written import Kind

if TYPE_CHECKING:
    from gsqopt.model.queue import Queue


def implied_unit(queue: "Queue") -> str | None:
    """Zero is the same in every unit, so it needs none. The costs come first."""
    numbers = [n for n in _written_numbers(queue) if n[1] and n[2] not in ("plain", "money")]
    costs = [(k, unit_of(x)) for k, x, kind in numbers if kind == "cost" and "limits" not in k]
    holding = [] if queue.holding_cost.is_zero else [("holding_cost", queue.holding_cost.unit)]
    units = [*costs, *holding, *((key, unit_of(number)) for key, number, _ in numbers)]
    marked = next(((field, unit) for field, unit in units if unit), None)
    bare = next((field for field, unit in units if not unit), None)
    if marked and bare:
        raise InputError(
            f"{marked[0]} has a unit ({marked[1]}) but {bare} has none. Give {bare} a unit, "
            'or set time_unit (such as "h") for all bare numbers.'
        )
    return marked[1] if marked else None


def written_currencies(queue: "Queue") -> set[str]:
    amounts = [number for _, number, _ in _written_numbers(queue)]
    return set(filter(None, [queue.holding_cost.currency, *map(currency_of, amounts)]))


def _written_numbers(queue: "Queue") -> Iterator[tuple[str, float, Kind]]:
    yield "arrival_rate", queue.arrival_rate, "rate"
    for group in queue.groups:
        yield from group.written_numbers()
    yield from ((key, getattr(queue, key) or 0, kind) for key, kind in LOSS_FIELDS.items())
    yield from ((f"limits.{limit.name}", limit.bound, limit.kind) for limit in queue.limits)
