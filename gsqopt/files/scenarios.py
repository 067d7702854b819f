"""A table with one row per scenario: model numbers, and any labels beside them."""

import datetime
from collections.abc import Mapping
from contextlib import nullcontext
from os import PathLike

from gsqopt.errors import InputError, located, shown
from gsqopt.files.headings import read_heading, require_understood, with_unit
from gsqopt.files.tables import Source, read_table
from gsqopt.model.quantity import Kind


def read_scenarios(source: Source, variables: Mapping[str, Kind]) -> list[dict[str, object]]:
    keys = {read_heading(key).words: key for key in variables}

    def key_of(header: str) -> str | None:
        return header if header in variables else keys.get(read_heading(header).words)

    with located(str(source)) if isinstance(source, str | PathLike) else nullcontext():
        wanted = "a column for a model number, such as arrival_rate"
        table = read_table(source, lambda row: sum(key_of(c) is not None for c in row), wanted)
        headers = table.used_columns()
        numbers = table.numbers([h.column for h in headers if key_of(str(h.value))])

        columns: dict[str, list[object]] = {}
        for header in headers:
            text, cells = str(header.value), [row[header.column] for row in table.rows]
            key = key_of(text)
            if (key or text) in columns:
                raise InputError(f"{header.place}: {shown(key or text)} has two columns. Keep one.")
            if key is None:
                columns[text] = [_label(cell.value) for cell in cells]
            elif text in variables:
                columns[key] = [numbers[cell] for cell in cells]
            else:
                heading, per = read_heading(text), variables[key] != "duration"
                require_understood(header, heading, per)
                columns[key] = [with_unit(numbers[cell], heading, cell, per) for cell in cells]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _label(value: object) -> object:
    return str(value) if isinstance(value, datetime.date | datetime.timedelta) else value
