"""A model as plain data, with the keys of a model file."""

from collections.abc import Mapping, Sequence
from typing import Any

from gsqopt import sizes
from gsqopt.errors import InputError, located, require_choice, shown
from gsqopt.model.queue import Group, Queue

MODEL_KEYS = ("arrival_rate", "holding_cost", "groups", "limits", "time_unit")
GROUP_KEYS = ("name", "servers", "service_rate", "service_time", "cost")


def queue_from_data(data: object) -> Queue:
    fields = _fields(data, "the model", MODEL_KEYS, required=("arrival_rate", "groups"))
    groups = fields["groups"]
    if not isinstance(groups, list) or not groups:
        raise InputError(f"groups is {shown(groups)}. Give a list: one [[groups]] table per group.")
    sizes.GROUPS.check(len(groups), "The model")
    return Queue(**{**fields, "groups": [_group(g, k) for k, g in enumerate(groups, 1)]})


def _group(data: object, position: int) -> Group:
    if isinstance(data, Group):
        return data
    name = data.get("name") if isinstance(data, Mapping) else None
    with located(f"group {position}" + (f" ({shown(name)})" if name else "")):
        return Group(**_fields(data, "a group", GROUP_KEYS, required=("servers",)))


def _fields(data: object, what: str, keys: Sequence[str], required: Sequence[str]) -> dict[str, Any]:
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
