"""A model as plain data, with the keys of a model file."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from gsqopt.base import size_caps
from gsqopt.base.errors import InputError, located, require_choice, shown
from gsqopt.model.group import GROUP_FIELDS, STARTUP_KEYS, Group
from gsqopt.model.limits import Limit
from gsqopt.model.queue import OverloadError, Queue
from gsqopt.quantities.quantity import Quantity, exact, exact_text, unit_of

MODEL_KEYS = ("arrival_rate", "holding_cost", "groups", "limits", "time_unit")
GROUP_KEYS = ("name", *GROUP_FIELDS)


def queue_from_data(data: object) -> Queue:
    fields = _fields(data, "the model", MODEL_KEYS, required=("arrival_rate", "groups"))
    return Queue(**{**fields, "groups": _groups(fields["groups"])})


def template_from_data(data: object) -> Queue:
    """A model whose numbers will be varied. It may be overloaded, or have no arrival rate yet."""
    fields = _fields(data, "the model", MODEL_KEYS, required=("groups",))
    groups = _groups(fields["groups"])
    stand_in = Quantity(Fraction(1), unit_of(groups[0].service_rate))
    try:
        return Queue(**{"arrival_rate": stand_in, **fields, "groups": groups})
    except OverloadError as error:
        return error.queue


def queue_to_data(queue: Queue) -> dict[str, Any]:
    """The inverse, in one unit of time and with exact numbers as text."""
    data: dict[str, Any] = {"time_unit": queue.unit} if queue.unit else {}
    data |= {"arrival_rate": _text(queue.arrival_rate), "holding_cost": str(queue.holding_cost)}
    if queue.limits:
        data["limits"] = {limit.name: _limit_data(limit) for limit in queue.limits}
    data["groups"] = [
        {"name": group.name, "servers": group.servers}
        | {"service_rate": _text(group.service_rate), "cost": _text(group.cost)}
        | {
            key: _text(getattr(group, key))
            for key in STARTUP_KEYS
            if getattr(group, key) and group.servers
        }
        for group in queue.groups
    ]
    return data


def _text(value: float) -> str:
    return exact_text(exact(value))


def _limit_data(limit: Limit) -> object:
    bound = _text(limit.bound)
    return bound if limit.above is None else {"above": limit.above, "probability": bound}


def _groups(listed: object) -> list[Group]:
    if not isinstance(listed, list) or not listed:
        raise InputError(f"groups is {shown(listed)}. Give a list: one [[groups]] table per group.")
    size_caps.GROUPS.check(len(listed), "The model")
    return [_group(data, position) for position, data in enumerate(listed, 1)]


def _group(data: object, position: int) -> Group:
    if isinstance(data, Group):
        return data
    name = data.get("name") if isinstance(data, Mapping) else None
    with located(f"group {position}" + (f" ({shown(name)})" if name else "")):
        return Group(**_fields(data, "a group", GROUP_KEYS, required=("servers",)))


def _fields(
    data: object, what: str, keys: Sequence[str], required: Sequence[str]
) -> dict[str, Any]:
    if not isinstance(data, Mapping):
        raise InputError(f"{what} must be a table of {', '.join(keys)}, not {shown(data)}.")
    for key in data:
        if key not in keys and key in MODEL_KEYS:
            raise InputError(f"{key} belongs to the model. Move it above the first [[groups]].")
        require_choice("the key", key, keys)
    for key in required:
        if key not in data:
            raise InputError(f"{key} is missing. Add it to {what}.")
    return dict(data)
