"""A table with one row per group."""

import math
import re
from typing import Any

from gsqopt import sizes
from gsqopt.errors import InputError, located, note, shown
from gsqopt.files.headings import Heading, read_heading, require_understood, with_unit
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
_EVERYTHING = re.compile(
    r"(\W|all|total|sum|combined|overall|together|whole|entire|fleet|groups|servers|of|the)+"
)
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
    headings = {field: _heading(field, header) for field, header in columns.items()}
    numbers = table.numbers([h.column for h in columns.values()], [columns["servers"].column])

    groups = []
    for row in table.rows:
        fields: dict[str, Any] = {"name": name_column and _name(row[name_column.column])}
        for field, header in columns.items():
            cell = row[header.column]
            fields[field] = with_unit(numbers[cell], headings[field], cell, field != "service_time")
        with located(f"row {row[0].row}"):
            groups.append(Group(**fields))
    for position in (0, -1):
        _check_for_total(groups, position, table.rows[position][columns["servers"].column])
    return groups


def _heading(field: str, header: Cell) -> Heading:
    heading = read_heading(str(header.value))
    if re.fullmatch(_HEADERS[field], heading.remark):  # the column's own symbol: servers (M)
        heading = heading._replace(remark="")
    require_understood(header, heading, per=field != "service_time")
    return heading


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


def _check_for_total(groups: list[Group], position: int, cell: Cell) -> None:
    """A row whose servers are the sum of all the others' may be their total, whatever its name."""
    others = list(groups)
    row = others.pop(position)
    if not others or row.servers != sum(group.servers for group in others):
        return
    several = len(others) > 1
    costs = sum(group.cost for group in others), sum(g.servers * g.cost for g in others)
    costs_add_up = several and row.cost and any(math.isclose(row.cost, cost) for cost in costs)
    stands_out = not row.name and several and (costs_add_up or all(g.name for g in others))
    if stands_out or _EVERYTHING.fullmatch(row.name.casefold()):
        raise summary_row(cell)
    if costs_add_up:
        note(f"{shown(row.name)} in row {cell.row} adds up like a total, but was read as a group.")
