"""Reads the numbers of a table's columns, by one convention, and gives them their units."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import NamedTuple

from gsqopt.base.errors import InputError, located, note, shown
from gsqopt.files.column_units import (
    Column,
    loose_labels,
    require_heeded,
    with_units_beside_the_header,
)
from gsqopt.files.labels import Label, read_label
from gsqopt.files.sheets import Cell, Formatted, Uncomputed
from gsqopt.files.tables import Table
from gsqopt.quantities import formula
from gsqopt.quantities.currencies import one_currency
from gsqopt.quantities.numerals import ambiguous, may_use_decimal_comma, readings
from gsqopt.quantities.quantity import measured
from gsqopt.quantities.units import Unit
from gsqopt.quantities.written import take_apart


class _Entry(NamedTuple):
    """A cell, and its column with whatever unit the cell adds."""

    cell: Cell
    column: Column
    readings: dict[str, Fraction]  # its value under each decimal mark; none if it is no number


def read_numbers(
    table: Table, columns: Sequence[Column], time_unit: str | None = None
) -> dict[Cell, object]:
    """Each cell of those columns as a Quantity or, if it is no number, as it stands."""
    table.check_rows()
    columns = [with_units_beside_the_header(table, column) for column in columns]
    for column in columns:
        if column.header.column in table.sheet.hidden_columns:
            note(f"In the workbook, the column {shown(column.header.value)} is hidden, but read.")
    entries = [_entry(row[c.header.column], c) for c in columns for row in table.rows]

    loose = loose_labels(table, columns)
    timed = [entry.column for entry in entries if entry.column.is_timed]
    bare = {c.header: c for c in timed if c.unit is None}
    applied = {c.unit.name for c in timed if c.unit}
    for label in loose:
        require_heeded(label, list(bare.values()), applied, time_unit)

    currency = _currency(entries, [each.label for each in loose])
    mark = _decimal_mark(entries, table.sheet.delimiter)
    return {entry.cell: _value(entry, mark, currency) for entry in entries}


def _entry(cell: Cell, column: Column) -> _Entry:
    value = cell.value
    if value == "" or isinstance(value, Uncomputed):
        problem = "a formula with no saved value" if value else "empty"
        raise InputError(
            f"{cell.place}: {shown(column.header.value)} is {problem}. Enter a number."
        )
    if isinstance(value, Formatted):
        column, value = _with_format(cell, value, column), value.value
    if isinstance(value, datetime.timedelta):
        value = str(value)
    if isinstance(value, str):
        return _text_entry(cell, value, column)
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
        return _Entry(cell, column, {})
    return _Entry(cell, column, dict.fromkeys(".,", Fraction(str(value))))


def _with_format(cell: Cell, formatted: Formatted, column: Column) -> Column:
    if isinstance(formatted.value, datetime.timedelta):
        note(f"{cell.place} shows hours and minutes, so it is read as {formatted.value}.")
        return column
    label = read_label(f"({formatted.label})")
    return column.labelled(label, cell, f"the number format {shown(formatted.label)}")


def _text_entry(cell: Cell, text: str, column: Column) -> _Entry:
    if short := re.fullmatch(r"(\d+):(\d\d)", text):  # its header may say which fields these are
        if column.clock.endswith("m:ss") and "h" not in column.clock:
            text = f"{short[1]} min {short[2]} s"
        elif column.clock.endswith("h:mm"):
            text = f"{short[1]} h {short[2]} min"
    with located(cell.place):
        numeral, unit, currency = take_apart(text, column.kind, shown(column.header.value))
    found = readings(numeral)
    if column.whole:
        found = {mark: x for mark, x in found.items() if x.denominator == 1} or found
    # A time such as "30 s" among minutes means what it says. A rate in another unit is a slip.
    if unit and column.unit not in (None, unit) and column.kind != "duration":
        raise InputError(
            f"{cell.place} is in {unit.name} but its header says {_span(column.unit)}. Use one."
        )
    currencies = column.currencies | ({currency} if currency else set())
    return _Entry(cell, replace(column, unit=unit or column.unit, currencies=currencies), found)


def _span(unit: Unit) -> str:
    return str(unit).removeprefix("per ")


def _currency(entries: Sequence[_Entry], loose: Sequence[Label]) -> str | None:
    costs = [entry.column for entry in entries if entry.column.kind in ("cost", "money")]
    own = {currency for column in costs for currency in column.currencies}
    # A title may list several currencies, if the columns say which of them they are in.
    others = [c for label in loose for c in label.currencies if not own & label.currencies]
    return one_currency([*own, *others]) if costs else None


def _decimal_mark(entries: Sequence[_Entry], delimiter: str | None) -> str | None:
    """The mark that some cell settles beyond doubt, such as 0,5 or 1,234.5."""
    witnesses: dict[str, Cell] = {}
    for cell, _, found in entries:
        if len(found) == 1:
            witnesses.setdefault(next(iter(found)), cell)
    if len(witnesses) > 1:
        point, comma = witnesses["."], witnesses[","]
        raise InputError(
            f"{point.place} is {shown(point.value)} but {comma.place} is {shown(comma.value)}. "
            "Use either decimal points or decimal commas throughout."
        )
    if witnesses:
        return next(iter(witnesses))
    texts = [str(entry.cell.value) for entry in entries if entry.readings]
    if delimiter == ";" or any(map(may_use_decimal_comma, texts)):
        return None
    # With no sign of that style, 1.875 is what it seems. Only commas between cells say so.
    doubtful = [entry.cell for entry in entries if len(set(entry.readings.values())) > 1]
    if doubtful and delimiter != ",":
        note(f"{doubtful[0].place} is {shown(doubtful[0].value)}, read with a decimal point.")
    return "."


def _value(entry: _Entry, mark: str | None, currency: str | None) -> object:
    cell, column, found = entry
    if not found:
        return _formula(str(cell.value), column) if column.formulas else cell.value
    if mark is None and len(set(found.values())) > 1:
        raise ambiguous(str(cell.value), found.values(), cell.place)
    number = found[mark] if mark in found else next(iter(found.values()))
    return measured(number, column.unit, currency if column.kind in ("cost", "money") else None)


def _formula(text: str, column: Column) -> str:
    """With its column's unit. Text that is no formula is left for the model to refuse."""
    try:
        formula.parse(text)
    except InputError:
        return text
    return f"{text} {column.unit}" if column.unit else text
