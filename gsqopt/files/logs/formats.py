"""Any kind of log as frames of rows. Their index is the row's number, for messages."""

import csv
import datetime
import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from gsqopt.base import size_caps
from gsqopt.base.errors import InputError, note, shown
from gsqopt.files.logs.columns import time_rank
from gsqopt.files.sheets import Formatted
from gsqopt.files.tables import is_workbook, listed
from gsqopt.files.text import marked_encoding
from gsqopt.files.workbooks import sheets_of_workbook

_CHUNK = 200_000
_HEAD_BYTES, _HEAD_ROWS = 2**16, 50
# A number, or a date and time: perhaps a weekday or month, then digits with few letters among them.
_DATA = re.compile(
    r"(?:[a-z]{3,9}[ ,.]+){0,2}[-+.\[]?\d"
    r"(?:[^a-z]|[tz]|[ap]m|utc|gmt|e(?=[+-]?\d)|(?<=[ /-])[a-z]{3,9}(?=[ /,-]+\d))*",
    re.IGNORECASE,
)


def frames_of(source: Any) -> Iterator[pd.DataFrame]:
    if isinstance(source, str | PathLike):
        try:
            yield from _from_file(Path(source))
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read it: {cause}.") from None
        except csv.Error as error:
            raise InputError(f"it is not valid CSV ({error}). Check its quotation marks.") from None
        return
    if isinstance(source, list | tuple | np.ndarray | pd.Index):
        source = pd.DataFrame({"time": source})
    if not isinstance(source, pd.DataFrame | pd.Series):
        raise InputError(f"{shown(source)} is no log. Give a path or a pandas frame.")
    frame = pd.DataFrame(source)
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) or frame.index.name:
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    yield frame.set_axis(range(1, len(frame) + 1)).rename(columns=str)


def _from_file(path: Path) -> Iterator[pd.DataFrame]:
    with io.BytesIO(sys.stdin.buffer.read()) if str(path) == "-" else path.open("rb") as stored:
        file: Any = gzip.GzipFile(fileobj=stored) if _peek(stored, 2) == b"\x1f\x8b" else stored
        head = _peek(file, _HEAD_BYTES)
        if is_workbook(head):
            yield from _from_workbook(_whole(file))
            return
        encoding = marked_encoding(head) or "utf-8"
        start = head.decode(encoding, "replace").lstrip("\ufeff \t\r\n")
        if not start:
            raise InputError("the file is empty.")
        text = io.TextIOWrapper(file, encoding, "replace")
        if not re.match(r'[\[\s]*\{\s*"', start):
            yield from _from_delimited(text, start)
        elif re.match(r'\{(?!.*"(values|result|Datapoints)"\s*:).*\}\s*$', start.splitlines()[0]):
            yield from _from_records(_json_lines(text))
        else:
            yield from _from_json(_whole(text))


def _peek(file: IO[bytes], size: int) -> bytes:
    head = file.read(size)
    file.seek(0)
    return head


def _whole(file: Any) -> Any:
    content = file.read(size_caps.FILE_BYTES.most + 1)
    size_caps.FILE_BYTES.check(len(content), "a log in this format")
    return content


def _from_delimited(text: IO[str], start: str) -> Iterator[pd.DataFrame]:
    """Commas come last, since they may be decimal marks."""
    lines = [line for line in start.splitlines()[:_HEAD_ROWS] if line.strip(" ,;\t")]
    marks = [
        mark
        for mark in "\t;|"
        if 2 * sum(mark in re.sub('".*?"', "", x) for x in lines) > len(lines)
    ]
    delimiter = (*marks, ",")[0]
    padded = (re.sub(r'" +(?=[,;\t|]|$)', '"', line) if '" ' in line else line for line in text)
    for frame in _from_rows(
        csv.reader(padded, delimiter=delimiter, skipinitialspace=True, strict=True)
    ):
        frame.attrs["decimal_comma"] = delimiter == ";"
        yield frame


def _from_workbook(content: bytes) -> Iterator[pd.DataFrame]:
    sheets = [sheet for sheet in sheets_of_workbook(content) if not sheet.hidden]
    texts = [[list(map(_as_text, row)) for row in sheet.rows] for sheet in sheets]
    usable = [i for i, rows in enumerate(texts) if sum(map(_holds_data, rows[:_HEAD_ROWS])) > 1]
    if len(usable) > 1:
        others = listed([sheets[i].title for i in usable[1:]])
        note(f"Sheet {shown(sheets[usable[0]].title)} was read, and not {others}.")
    if usable and sheets[usable[0]].hidden_rows:
        note("The workbook has hidden rows. They were read like the others.")
    yield from _from_rows(texts[usable[0]] if usable else [])


def _as_text(cell: object) -> str:
    if isinstance(cell, Formatted):
        return _as_text(cell.value) if cell.label == "h:mm" else f"{cell.value} {cell.label}"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)


def _holds_data(row: list[str]) -> bool:
    return any(_DATA.fullmatch(cell.strip()) for cell in row)


def _from_rows(rows: Iterable[list[str]]) -> Iterator[pd.DataFrame]:
    """The header is the first of the widest rows of words above the data, if there is one."""
    numbered = ((i, row) for i, row in enumerate(rows, 1) if not _is_aside(row))
    head = list(islice(numbered, _HEAD_ROWS))
    words = [i for i, (_, row) in enumerate(head) if not _holds_data(row)]
    if not head or len(words) == len(head):
        raise InputError("it has no rows of times or numbers.")
    above = [i for i in words if i + 1 not in words][:1]  # the last row of words before some data
    named = [i for i in words if above and i <= above[0] + 5 and _names_a_time(head[i][1])]
    position = (
        max(named, key=lambda i: sum(map(bool, head[i][1])))
        if named
        else above[0]
        if above and words[0] == 0
        else -1
    )
    header = (
        head[position][1] if position >= 0 else [f"column {j + 1}" for j in range(len(head[0][1]))]
    )
    header = [name.replace("\ufeff", "").strip() for name in header]
    body = chain(head[position + 1 :], numbered)
    while True:
        numbers, cells = [], []  # flat, since a list for each row keeps the garbage collector busy
        for number, row in islice(body, _CHUNK):
            numbers.append(number)
            cells += row if len(row) == len(header) else _fitted(number, row, len(header))
        if not numbers:
            return
        table = np.array(cells, dtype=object).reshape(len(numbers), -1)
        yield pd.DataFrame(table, numbers, header, dtype=object)


def _fitted(number: int, row: list[str], width: int) -> list[str]:
    if any(cell.strip() for cell in row[width:]):
        raise InputError(
            f"row {number} has more cells than the header. Quote any that holds a delimiter."
        )
    return (row + [""] * width)[:width]


def _is_aside(row: list[str]) -> bool:
    if row and row[0][:1].isdigit():
        return False
    filled = [cell for cell in row if cell.strip(" -:=\xa0\x1a")]
    return not filled or (len(filled) == 1 and filled[0].startswith("#"))


def _names_a_time(row: list[str]) -> bool:
    return not _holds_data(row) and any(time_rank(cell) is not None for cell in row)


def _json_lines(lines: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                yield number, json.loads(line)
            except (ValueError, RecursionError):
                raise InputError(f"line {number} is not valid JSON.") from None


def _from_records(records: Iterator[tuple[int, Any]]) -> Iterator[pd.DataFrame]:
    while chunk := dict(islice(records, _CHUNK)):
        if bad := [number for number, record in chunk.items() if not isinstance(record, Mapping)]:
            raise InputError(f"row {bad[0]} is not a JSON object.")
        rows = list(chunk.values())
        is_nested = any(isinstance(value, Mapping) for value in rows[0].values())
        yield (pd.json_normalize(rows) if is_nested else pd.DataFrame(rows)).set_axis(list(chunk))


def _from_json(text: str) -> Iterator[pd.DataFrame]:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        if "Extra data" not in str(error):
            raise InputError(f"it is not valid JSON: {error}.") from None
        data = [record for _, record in _json_lines(text.splitlines())]
    for key in "data", "result", "Datapoints":
        data = data.get(key, data) if isinstance(data, Mapping) else data
    records = data if isinstance(data, list) else [data]
    if records and all(isinstance(each, Mapping) and "values" in each for each in records):
        yield prometheus_frame(records)
    else:
        yield from _from_records(enumerate(records, 1))


def prometheus_frame(series: list[Any]) -> pd.DataFrame:
    """One row for each sample of each series. A sample without a value leaves a gap."""
    try:
        rows = [
            (float(at), float(value), i)
            for i, each in enumerate(series)
            for at, value in each["values"]
        ]
        names = {str((each.get("metric") or {}).get("__name__", "")) for each in series}
    except (TypeError, ValueError, AttributeError):
        raise InputError('its "values" are not pairs of a time and a number.') from None
    frame = pd.DataFrame(rows, range(1, len(rows) + 1), ["time (s)", "value", "series"]).dropna()
    frame.attrs["prometheus"] = " ".join(sorted(names))
    return frame
