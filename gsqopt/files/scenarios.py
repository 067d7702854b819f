"""A table with one row per scenario: model numbers, and any labels beside them."""

import datetime
import re
from collections.abc import Mapping

from gsqopt.base.errors import InputError, note, shown
from gsqopt.files.column_units import Column
from gsqopt.files.labels import Label, read_label, spelt_out
from gsqopt.files.numbers import read_numbers
from gsqopt.files.sheets import Cell, Formatted
from gsqopt.files.tables import Fit, Source, Table, Wanted, read_table, within
from gsqopt.quantities.units import CUSTOMERS
from gsqopt.quantities.written import Kind

_REMEDY = "It needs a column for a model number, such as arrival_rate."
_ARRIVALS = re.compile(
    rf"((mean|average|avg) )?({CUSTOMERS}|volume|load|demand|traffic)( offered)?"
)


def read_scenarios(
    source: Source, variables: Mapping[str, Kind], time_unit: str | None
) -> list[dict[str, object]]:
    keys = {spelt_out(key): key for key in variables}

    def fit(row: list[str]) -> Fit:
        """A variable's own name counts double, since "Calls per hour" may be a title."""
        known = sum(2 if _variable(text, keys) else bool(_arrivals(text)) for text in row)
        return Fit(known > 0, known)

    with within(source):
        table = read_table(source, Wanted(fit, _REMEDY))
        found = _variable_columns(table, keys)
        columns = [
            Column(header, variables[key], formulas=key == "holding_cost").labelled(label, header)
            for header, (key, label) in found.items()
        ]
        numbers = read_numbers(table, columns, time_unit)

        values: dict[str, list[object]] = {}
        for header in table.used_columns():
            name = found[header][0] if header in found else str(header.value)
            if name in values:
                raise InputError(f"{header.place}: {shown(name)} has two columns. Keep one.")
            cells = [row[header.column] for row in table.rows]
            values[name] = [numbers[c] if header in found else _as_label(c.value) for c in cells]
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def _variable(header: str, keys: Mapping[str, str]) -> tuple[str, Label] | None:
    """The variable that a header names, and whatever unit follows or leads its name."""
    text = spelt_out(header[:300])
    for end in reversed([match.end() for match in re.finditer(r"[^\s(\[/]\b|\S(?=\s|$)", text)]):
        rest = read_label(text[end:]) if text[:end] in keys else None
        if rest and (rest.is_only_a_unit or not rest.words):
            return keys[text[:end]], rest
    label = read_label(header)
    return (keys[label.words], label) if label.words in keys else None


def _arrivals(header: str) -> tuple[str, Label] | None:
    label = read_label(header)
    is_rate = _ARRIVALS.fullmatch(label.words) and any(unit.per for unit in label.units)
    return ("arrival_rate", label) if is_rate else None


def _variable_columns(table: Table, keys: Mapping[str, str]) -> dict[Cell, tuple[str, Label]]:
    """If no header names the arrival rate, one such as "calls per hour" gives it."""
    found = {h: named for h in table.header if (named := _variable(str(h.value), keys))}
    if all(key != "arrival_rate" for key, _ in found.values()):
        for header in table.header:
            if header not in found and (named := _arrivals(str(header.value))):
                found[header] = named
                note(f"The column {shown(header.value)} is taken as arrival_rate.")
    return found


def _as_label(value: object) -> object:
    value = value.value if isinstance(value, Formatted) else value
    return str(value) if isinstance(value, datetime.date | datetime.timedelta) else value
