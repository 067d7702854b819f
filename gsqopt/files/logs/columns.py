"""Which column of a log holds what."""

import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from gsqopt.base.errors import InputError, require_choice, shown, suggestion
from gsqopt.files.labels import loosely, read_label, spelt_out
from gsqopt.files.tables import listed
from gsqopt.quantities.units import CUSTOMERS, Unit

LOG_FIELDS = ("time", "date", "count", "rate", "counter", "service_time")
AMOUNTS = ("count", "rate", "counter")

_ARRIVED = r"(arriv(al|ed)|enqueued?|received|created|submit(ted)?|entry)( (at|time|timestamp|ts))?"
_TIME_NAMES = (
    rf"(({CUSTOMERS}) )?{_ARRIVED}",
    (
        r"(@|(request|call|event|unix|epoch|interval) )?(time ?stamp|ts|date ?time|time|t|epoch"
        r"|when)( (utc|local))?"
    ),
    rf".*\b{_ARRIVED}",
    (
        r".*\b(start(ed)?|begin)( (at|time|timestamp))?|.* time ?stamp|elapsed|offset|interval"
        r"|period|bucket"
    ),
    r"(\w+ )?date",
)
# One "job" or "customer" is a name, and only several are a count.
_COUNT = re.compile(
    rf"((number|num|no|n|total) (of )?)?({CUSTOMERS}|hits)((?<=s)|(?<=people)| (count|offered"
    r"|received|total|volume))|count|volume|offered|n|cnt"
)
_RATE = re.compile(rf"((arrival|request) )?rate|({CUSTOMERS}|load|traffic|throughput|count)")
_SERVICE = re.compile(
    r"(ser(vice)?|handl(e|ing)|talk|processing|execution|run) ?(time|duration)|(call )?duration"
    r"|service|aht"
)
_SINCE = re.compile(r"(?i)[ _](from|since|after)[ _](the[ _])?\w+$")  # as in seconds from start
_CLOCK = re.compile(r"\d:\d\d")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?(?![:\d])")
_DATED = re.compile(r"\d{1,4}[/. -]\w{1,9}[/. -]\d{1,4}|^[1-3]\d{9}(\d{3})*(\.\d*)?$")


@dataclass(frozen=True)
class LogOptions:
    columns: Mapping[str, str]  # the header of each field; "none" says that no column is it
    unit: str | None  # of bare numbers
    date_order: str | None


class Role(NamedTuple):
    header: str
    unit: Unit | None


def time_rank(header: str) -> int | None:
    """How surely the header names the time of arrival: the lower, the surer."""
    label = read_label(_SINCE.sub("", header))
    ranks = [i for i, names in enumerate(_TIME_NAMES) if re.fullmatch(names, label.words)]
    is_a_unit = label.units and not label.words and not label.units[0].per
    return ranks[0] if ranks else len(_TIME_NAMES) if is_a_unit else None


def find_roles(frame: pd.DataFrame, options: LogOptions) -> dict[str, Role]:
    roles, barred = _named(frame, options.columns)
    taken = {role.header for role in roles.values()}
    free = [h for h in map(str, frame.columns) if h and h not in taken]

    def claim(field: str, headers: list[str]) -> None:
        if field in roles or field in barred or not headers:
            return
        if len(headers) > 1:
            raise InputError(
                f"the columns {listed(headers)} could each be its {field}. Choose with "
                f"--log-column {field}={shlex.quote(headers[0])}."
            )
        roles[field] = Role(headers[0], _unit_in(headers[0]))
        free.remove(headers[0])

    services = [h for h in free if _SERVICE.fullmatch(read_label(h).words)]
    claim("service_time", [h for h in services if not _cells(frame, h)[0][:1].isalpha()])
    if not set(AMOUNTS) & {*roles, *barred}:
        per_unit = [
            h
            for h in free
            if any(unit.per for unit in read_label(h).units) or read_label(h).words.endswith("rate")
        ]
        claim("rate", [h for h in per_unit if _RATE.fullmatch(read_label(h).words)])
        counted = [
            h
            for h in free
            if _COUNT.fullmatch(read_label(h).words) and _may_be_counts(_cells(frame, h))
        ]
        claim("count", [] if "rate" in roles else counted)
    dates = [
        h
        for h in free
        if re.fullmatch(r"(\w+ )?date|day", spelt_out(h))
        and not any(_CLOCK.search(cell) and not _MIDNIGHT.search(cell) for cell in _cells(frame, h))
    ]
    claim("time", _best_times(frame, [h for h in free if h not in dates]))
    claim("date" if "time" in roles else "time", dates)
    if "time" not in roles:
        raise InputError(
            f"none of its columns {listed(list(frame.columns))} is known as the time. "
            "Name it with --log-column time=HEADER."
        )
    return roles


def _named(frame: pd.DataFrame, columns: Mapping[str, str]) -> tuple[dict[str, Role], set[str]]:
    roles, barred = {}, set()
    for text, wanted in columns.items():
        field = read_label(text).words.replace(" ", "_")
        require_choice("--log-column: the field", field, LOG_FIELDS)
        headers = [h for h in map(str, frame.columns) if loosely(h) == loosely(wanted)]
        if len(headers) > 1:
            raise InputError(f"two of its columns are called {shown(wanted)}. Keep one.")
        if headers:
            roles[field] = Role(headers[0], _unit_in(text) or _unit_in(headers[0]))
        elif wanted == "none":
            barred.add(field)
        else:
            raise InputError(
                f"it has no column {shown(wanted)}. {suggestion(wanted, map(str, frame.columns))}"
            )
    if len(set(AMOUNTS) & set(roles)) > 1:
        raise InputError("name only one of count, rate and counter.")
    return roles, barred


def _unit_in(header: str) -> Unit | None:
    label = read_label(_SINCE.sub("", header))
    if label.scale or len(label.units) > 1 or label.remark.startswith(("per ", "/")):
        raise InputError(f"the unit in {shown(header)} is not understood. Convert the column.")
    return label.units[0] if label.units else None


def _cells(frame: pd.DataFrame, header: str) -> list[str]:
    """The first few, as text."""
    column = frame.iloc[:200, list(frame.columns).index(header)]
    return [cell.strip() for cell in map(str, column.astype(object).fillna(""))]


def _may_be_counts(cells: list[str]) -> bool:
    """A column called "requests" or "n" may as well hold names or serial numbers."""
    texts = pd.Series(cells)
    numbers = pd.to_numeric(texts.str.replace(r"[\s,']", "", regex=True), errors="coerce")
    is_serial = len(numbers) > 2 and (numbers.diff().iloc[1:] == 1).all()
    is_filled = texts != ""
    return bool((numbers.notna() | ~is_filled).mean() > 0.5 and not is_serial)


def _best_times(frame: pd.DataFrame, headers: list[str]) -> list[str]:
    """A bare clock may be a duration, and so may a bare number, whatever its header says."""
    first = {header: _cells(frame, header)[0] for header in headers}
    ranks = {header: rank for header in headers if (rank := time_rank(header)) is not None}
    clocks = [header for header in headers if _CLOCK.search(first[header])]
    sure = [h for h in headers if _DATED.search(first[h]) and (h in clocks or h in ranks)]
    sure += [header for header in clocks if header in ranks and header not in sure]

    def best(rivals: list[str]) -> list[str]:
        places = [ranks.get(header, math.inf) for header in rivals]
        return [
            header for header, place in zip(rivals, places, strict=True) if place == min(places)
        ]

    return headers if len(frame.columns) == 1 else best(sure) or best(list(ranks)) + clocks
