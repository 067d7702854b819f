"""The one way in for a model: a model file, a table of groups, or a frame."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from gsqopt import sizes
from gsqopt.errors import InputError, located, shown
from gsqopt.files.documents import parse_document
from gsqopt.files.group_tables import read_groups
from gsqopt.files.tables import Source, is_frame
from gsqopt.files.text import decode, read_bytes
from gsqopt.model.holding import HoldingCostLike
from gsqopt.model.quantity import NumberLike
from gsqopt.model.queue import Queue
from gsqopt.model.schema import queue_from_data
from gsqopt.model.units import read_unit

_LANGUAGES = {".toml": "TOML", ".json": "JSON", ".yaml": "YAML", ".yml": "YAML"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls")


class NoArrivalRate(InputError):
    """A table of groups was given without one."""


def load(
    source: Source,
    *,
    arrival_rate: NumberLike | None = None,
    holding_cost: HoldingCostLike | None = None,
    time_unit: str | None = None,
) -> Queue:
    """Read a model (.toml, .json, .yaml), a table of groups (.csv, .tsv, .xlsx) or a frame.

    A table needs `arrival_rate`. For a model file, `arrival_rate` and `holding_cost` override
    the file's values. `time_unit` is the unit of bare numbers, where the file gives none.
    """
    options = {"arrival_rate": arrival_rate, "holding_cost": holding_cost, "time_unit": time_unit}
    given = {key: value for key, value in options.items() if value is not None}
    if is_frame(source):
        return _from_groups(source, None, given)
    if not isinstance(source, str | PathLike):
        raise InputError(f"{shown(source)} cannot be loaded. Give a path or a pandas frame.")
    path = Path(source)
    with located(str(path)):
        if path.suffix.lower() in _TABLES:
            return _from_groups(path, None, given)
        content = read_bytes(path, sizes.MODEL_BYTES)
        text = decode(content)
        language = _LANGUAGES.get(path.suffix.lower()) or _guess_language(text)
        if language is None:
            return _from_groups(path, content, given)
        return _from_document(parse_document(text, language), given)


def _guess_language(text: str) -> str | None:
    if text.lstrip().startswith("{"):
        return "JSON"
    if "groups:" in text:
        return "YAML"
    return "TOML" if "groups" in text and "=" in text else None


def _from_groups(source: Source, content: bytes | None, given: dict[str, Any]) -> Queue:
    groups = read_groups(source, content)
    if "arrival_rate" not in given:
        raise NoArrivalRate("a table of groups has no arrival_rate. Give it with --arrival-rate.")
    return Queue(groups=groups, **given)


def _from_document(data: object, given: dict[str, Any]) -> Queue:
    if not isinstance(data, Mapping):
        return queue_from_data(data)
    units = [source["time_unit"] for source in (data, given) if source.get("time_unit")]
    if len({read_unit(unit, "time_unit") for unit in units}) > 1:
        raise InputError(
            f"its time_unit is {units[0]}, and {units[1]} would change the meaning of its bare "
            "numbers. Leave the option out."
        )
    return queue_from_data({**data, **given})
