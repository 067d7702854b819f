"""Turns a CSV file, a workbook or a frame into grids of cells. Which grid is right comes later."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gsqopt import sizes
from gsqopt.errors import InputError
from gsqopt.files.text import decode
from gsqopt.model.units import join_unit, split_unit

if TYPE_CHECKING:
    import pandas as pd


class Sheet(NamedTuple):
    rows: list[list[object]]  # text is trimmed, and an empty cell is ""
    delimiter: str | None = None
    title: str | None = None
    fault: str | None = None  # why the rows stop short of the file's end


class Uncomputed(str):
    """The text of a formula for which the workbook holds no value."""


def _cleaned(cell: object) -> object:
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, Uncomputed) or not isinstance(cell, str):
        return "" if cell is None else cell
    return re.sub(r"\s*[\n\t]\s*", " ", cell.replace("\u200b", "").replace("\ufeff", "").strip())


def _grid(rows: Iterable[Iterable[object]], grid: list[list[object]]) -> list[list[object]]:
    cells = 0
    for row in rows:
        grid.append([_cleaned(cell) for cell in row])
        sizes.TABLE_CELLS.check(cells := cells + len(grid[-1]) + 1, "the table")
    return grid


def sheets_of_file(path: Path, content: bytes) -> list[Sheet]:
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    if content.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".xlsx":
        raise InputError("it is not an .xlsx workbook, or is encrypted. Save it as .xlsx or CSV.")
    text = decode(content)
    return [_delimited(text, mark) for mark in ",;\t|" if mark in text] or [_delimited(text, ",")]


def _delimited(text: str, delimiter: str) -> Sheet:
    padded_quote = re.compile(rf'"[ \xa0]+(?={re.escape(delimiter)}|$)', re.MULTILINE)
    lines = io.StringIO(padded_quote.sub('"', text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[list[object]] = []
    try:
        return Sheet(_grid(reader, rows), delimiter)
    except csv.Error as error:
        return Sheet(rows, delimiter, fault=f"row {len(rows) + 1} is not valid CSV ({error})")


def _workbook(content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        sizes.FILE_BYTES.check(unpacked, "the workbook, unpacked,")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, never about values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return [Sheet(_grid(_cells(*pair), []), title=pair[0].title) for pair in pairs]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(f"it cannot be read as an .xlsx workbook ({error}).") from None


def _cells(values: Any, formulas: Any) -> Iterable[list[object]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers record them wrongly, which would drop rows
    for shown, typed in zip(values.rows, formulas.values, strict=True):
        yield [_value(cell, formula) for cell, formula in zip(shown, typed, strict=True)]


def _value(cell: Any, formula: object) -> object:
    """A number format such as 0 "min" shows the user a unit, so the value gets that unit too."""
    if cell.value is None:
        return Uncomputed(formula) if formula else None
    if type(cell.value) in (int, float):
        literals = re.findall(r'"([^"]*)"|\\(.)|(/)', cell.number_format.split(";")[0])
        _, unit, per = split_unit("".join(map("".join, literals)))
        if unit:
            return join_unit(Fraction(str(cell.value)), unit, per)
    return cell.value


def sheet_of_frame(frame: "pd.DataFrame") -> Sheet:
    import pandas as pd

    if frame.index.name is not None or pd.api.types.is_string_dtype(frame.index):
        frame = frame.reset_index(names=frame.index.name or "name", allow_duplicates=True)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Sheet(_grid([list(map(str, frame.columns)), *rows], []))
