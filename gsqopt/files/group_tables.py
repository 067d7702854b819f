"""A table with one row per group."""

import math
import re
from typing import Any

from gsqopt import sizes
from gsqopt.errors import InputError, located, note, shown
from gsqopt.files.headings import read_heading, require_understood, with_unit
from gsqopt.files.tables import Cell, Source, Table, read_table, summary_row
from gsqopt.model.numerals import readings
from gsqopt.model.queue import Group

_HEADERS = {
    "name": r"name|group|group name",
    "servers": r"((number|num|no|n|#) (of )?)?servers|(server )?count|m|quantity|qty",
    "service_rate": r"service ?rate|mu|μ|(requests|jobs|calls|customers) per",
    "service_time": r"((mean|average|avg) )?service ?time",
    "cost": r"((running|operating) )?costs?( per server)?( per)?|c( per)?|([$€£]|usd|eur|gbp) per",
}
_WANTED = "the columns servers, service rate (or service time) and cost, and may have name"


def _field(header: str) -> str | None:
    heading = read_heading(header)
    spellings = [heading.words, f"{heading.words} per"] if heading.per else [heading.words]
    matches = (f for f, names in _HEADERS.items() for s in spellings if re.fullmatch(names, s))
    return next(matches, None)


def read_groups(source: Source, content: bytes | None = None) -> list[Group]:
    table = read_table(source, lambda row: len({*map(_field, row)} - {None}), _WANTED, content)
    sizes.GROUPS.check(len(table.rows), "the table")
    columns = _columns(table)
    name_column = columns.pop("name", None)
    headings = {field: read_heading(str(header.value)) for field, header in columns.items()}
    for field, header in columns.items():
        require_understood(header, headings[field], per=field != "service_time")
    numbers = table.numbers([h.column for h in columns.values()], [columns["servers"].column])

    groups = []
    for row in table.rows:
        fields: dict[str, Any] = {"name": name_column and _name(row[name_column.column])}
        for field, header in columns.items():
            cell = row[header.column]
            fields[field] = with_unit(numbers[cell], headings[field], cell, field != "service_time")
        with located(f"row {row[0].row}"):
            groups.append(Group(**fields))
    _refuse_unlabelled_total(groups, table.rows[-1][columns["servers"].column])
    return groups


def _name(cell: Cell) -> str:
    whole = isinstance(cell.value, float) and cell.value.is_integer()
    return str(cell.value).removesuffix(".0") if whole else str(cell.value)


def _columns(table: Table) -> dict[str, Cell]:
    columns: dict[str, Cell] = {}
    extra = []
    for header in table.used_columns():
        field = _field(str(header.value))
        if field is None:
            extra.append(header)
        elif (first := columns.setdefault(field, header)) is not header:
            raise InputError(
                f"{header.place}: {shown(first.value)} and {shown(header.value)} are ambiguous, "
                f"since both could give {field}. Rename one."
            )
    rate = "service_time" if "service_time" in columns else "service_rate"
    for field in ("servers", rate, "cost"):
        if field not in columns:
            found = shown([header.value for header in table.header])
            raise InputError(f"the header {found} has no {field} column. It needs {_WANTED}.")

    # A first column of distinct words names the groups, whatever it is called.
    if "name" not in columns and extra and extra[0] == table.used_columns()[0]:
        labels = {str(row[extra[0].column].value) for row in table.rows}
        if len(labels) == len(table.rows) and not any(map(readings, labels)):
            columns["name"] = extra.pop(0)
    if extra:
        note(f"Columns ignored: {', '.join(shown(h.value or h.place) for h in extra[:20])}.")
    return columns


def _refuse_unlabelled_total(groups: list[Group], cell: Cell) -> None:
    """A last row with no name, whose servers are the sum of those above, may be their total."""
    *others, last = groups
    if last.name or len(others) < 2 or last.servers != sum(group.servers for group in others):
        return
    costs_add_up = last.cost and math.isclose(last.cost, sum(group.cost for group in others))
    if costs_add_up or all(group.name for group in others):
        raise summary_row(cell)
