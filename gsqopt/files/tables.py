"""Finds the table in a grid of cells, and reads its numbers by one convention.

Group tables, policy tables and scenario tables all come through here.
"""

import datetime
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from gsqopt import sizes
from gsqopt.errors import InputError, note, shown
from gsqopt.files.sheets import Sheet, Uncomputed, sheet_of_frame, sheets_of_file
from gsqopt.files.text import read_bytes
from gsqopt.model.numerals import ambiguous, may_use_decimal_comma, readings, require_one_currency
from gsqopt.model.quantity import exact_text
from gsqopt.model.units import join_unit, split_unit

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | PathLike[str] | pd.DataFrame"
Score = Callable[[list[str]], int]  # how many of a row's cells are headers that the reader knows

_SUMMARY = re.compile(r"((\w+[ -])?(sub)?totals?|sum|summe|gesamt|σ|∑)\W*")  # in any column
_LEADING_SUMMARY = re.compile(r"(grand |sub-? ?)?totals?\b.*|(average|mean|overall)\W*")


class Cell(NamedTuple):
    value: object
    row: int
    column: int

    @property
    def place(self) -> str:
        letters, number = "", self.column + 1
        while number:
            number, letter = divmod(number - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"row {self.row} (cell {letters}{self.row})"


@dataclass(frozen=True)
class Table:
    header: list[Cell]
    rows: list[list[Cell]]
    delimiter: str | None

    def used_columns(self) -> list[Cell]:
        return [
            h for h in self.header if h.value or any(r[h.column].value != "" for r in self.rows)
        ]

    def numbers(self, columns: Sequence[int], counts: Sequence[int] = ()) -> dict[Cell, object]:
        """The cells of those columns, with each numeral respelt so that it has one reading.

        The columns in `counts` hold whole numbers, so 1,200 there can only be 1200.
        """
        cells = [row[column] for column in columns for row in self.rows]
        for cell in cells:
            if cell.value == "" or isinstance(cell.value, Uncomputed):
                problem = "a formula with no saved value" if cell.value else "empty"
                heading = shown(self.header[cell.column].value)
                raise InputError(f"{cell.place}: {heading} is {problem}. Enter a number.")
        texts = {cell: split_unit(cell.value) for cell in cells if isinstance(cell.value, str)}
        require_one_currency(str(c.value) for c in [*texts, *(self.header[k] for k in columns)])

        numerals = {cell: readings(parts[0]) for cell, parts in texts.items()}
        for cell, found in numerals.items():
            if cell.column in counts:
                numerals[cell] = {m: x for m, x in found.items() if x.denominator == 1} or found
        mark = self._decimal_mark(numerals)

        values = {cell: _duration_as_text(cell.value) for cell in cells}
        for cell, (numeral, unit, per) in texts.items():
            if found := numerals[cell]:
                if mark is None and len(set(found.values())) > 1:
                    raise ambiguous(numeral, cell.place)
                number = exact_text(found[mark] if mark in found else next(iter(found.values())))
                values[cell] = join_unit(number, unit, per) if unit else number
        return values

    def _decimal_mark(self, numerals: dict[Cell, dict[str, Fraction]]) -> str | None:
        """The mark that some cell settles beyond doubt, such as 0,5 or 1,234.5."""
        witnesses: dict[str, Cell] = {}
        for cell, found in numerals.items():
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
        texts = [split_unit(str(cell.value))[0] for cell, found in numerals.items() if found]
        if self.delimiter == ";" or any(map(may_use_decimal_comma, texts)):
            return None
        # With no sign of that style, 1.875 is what it seems. Only commas between cells say so.
        doubtful = [cell for cell, found in numerals.items() if len(set(found.values())) > 1]
        if doubtful and self.delimiter != ",":
            note(f"{doubtful[0].place} is {shown(doubtful[0].value)}, read with a decimal point.")
        return "."


def _duration_as_text(value: object) -> object:
    return f"{value.total_seconds()} s" if isinstance(value, datetime.timedelta) else value


def is_frame(source: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame)


def read_table(source: Source, score: Score, wanted: str, content: bytes | None = None) -> Table:
    """The header is the first row with the best score; `wanted` describes it for an error."""
    if isinstance(source, str | PathLike):
        path = Path(source)
        sheets = sheets_of_file(path, content or read_bytes(path, sizes.FILE_BYTES))
    else:
        sheets = [sheet_of_frame(source)]
    ranked = [
        (score([str(cell) for cell in row]), -position, index)
        for index, sheet in enumerate(sheets)
        for position, row in enumerate(sheet.rows[:200])
    ]
    best, position, index = max(ranked, key=lambda rank: rank[:2], default=(0, 0, 0))
    if best <= 0:
        raise InputError(f"no header row was found. It needs {wanted}.")
    titles = {sheets[i].title for points, _, i in ranked if points == best}
    if len(titles) > 1:
        raise InputError(
            f"the sheets {shown(sorted(map(str, titles)))} each hold a table. Keep one."
        )
    return _table(sheets[index], -position)


def _table(sheet: Sheet, position: int) -> Table:
    if sheet.fault:
        raise InputError(f"{sheet.fault}. Check its quotation marks.")
    _check_titles(sheet.rows[:position])
    names = [str(cell) for cell in sheet.rows[position]]
    header = [Cell(name, position + 1, column) for column, name in enumerate(names)]
    while not names[-1]:
        names.pop()
    rows = []
    for number, values in enumerate(sheet.rows[position + 1 :], position + 2):
        filled = [Cell(value, number, column) for column, value in enumerate(values) if value != ""]
        if not filled or (len(filled) == 1 and str(filled[0].value).startswith("#")):
            continue
        for cell in filled:
            label = str(cell.value).casefold()
            if _SUMMARY.fullmatch(label) or (
                cell is filled[0] and _LEADING_SUMMARY.fullmatch(label)
            ):
                raise summary_row(cell)
        if filled[-1].column >= len(names):
            stray = f"{filled[-1].place}, {shown(filled[-1].value)}, has no header"
            if sheet.delimiter:
                raise InputError(f"{stray}. If a number holds a {sheet.delimiter!r}, quote it.")
            note(f"{stray}, and was ignored.")
        padded = [*values, *[""] * len(names)][: len(names)]
        rows.append([Cell(value, number, column) for column, value in enumerate(padded)])
    if not rows:
        raise InputError(f"there are no rows under the header in row {position + 1}.")
    return Table(header[: len(names)], rows, sheet.delimiter)


def _check_titles(rows: list[list[object]]) -> None:
    """What stands above the header is skipped, but a unit there must not be lost unseen."""
    for number, values in enumerate(rows, 1):
        for column, value in enumerate(values):
            rest, unit, per = split_unit(str(value).strip("()[] "))
            if unit and (per or not rest):
                stray = f"{Cell(value, number, column).place}, {shown(value)}, is above the header"
                if column and len(rest.split()) < 2:
                    raise InputError(f"{stray}. Move the unit into it, as in cost (per h).")
                note(f"{stray}, so its unit was not applied.")


def summary_row(cell: Cell) -> InputError:
    return InputError(
        f"{cell.place} is {shown(cell.value)}, so the row is ambiguous: it looks like a total. "
        "Delete the row or, if it is real data, give it a name of its own."
    )
