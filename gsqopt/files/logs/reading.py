"""The one way in for a log."""

import datetime
import math
import re
import shlex
from collections import defaultdict
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from gsqopt.base import progress, size_caps
from gsqopt.base.arrays import Floats
from gsqopt.base.errors import InputError, note, require_choice, shown
from gsqopt.files.labels import read_label
from gsqopt.files.logs import cells
from gsqopt.files.logs.columns import AMOUNTS, LogOptions, Role, find_roles
from gsqopt.files.logs.formats import frames_of
from gsqopt.files.logs.intervals import even_step, increases, intervals
from gsqopt.files.tables import within
from gsqopt.model.queue import Queue
from gsqopt.model.request_log import RequestLog
from gsqopt.quantities.units import SECONDS, read_unit

_EPOCHS = {1: "seconds", 1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
_SHORTEST_SUSPECT_STEP = 60  # seconds; evenly spaced rows this far apart are hardly requests


def read_log(queue: Queue, source: Any, options: LogOptions) -> RequestLog:
    if options.date_order is not None:
        require_choice("date_order", options.date_order, cells.DATE_ORDERS)
    with within(source):
        frames = (frame for frame in frames_of(source) if len(frame))
        if (first := next(frames, None)) is None:
            raise InputError("it has no rows.")
        reader = _Reader(queue, options, first)
        for frame in chain([first], frames):
            reader.add(frame)
        return reader.finish()


class _Reader:
    def __init__(self, queue: Queue, options: LogOptions, first: pd.DataFrame) -> None:
        self.queue, self.options, self.roles = queue, options, find_roles(first, options)
        self.prometheus: str | None = first.attrs.get("prometheus")
        time = first[self.roles["time"].header]
        self.is_numeric = time.dtype.kind not in "mM" and cells.is_number(time.iloc[0])
        taken = {role.header for role in self.roles.values()}
        self.other_numbers = [
            h for h, column in first.items() if h not in taken and _may_be_an_amount(column)
        ]
        says_none = set(AMOUNTS) & set(options.columns)
        is_open = not (set(AMOUNTS) & set(self.roles) or says_none)
        self.is_settled = not is_open
        if is_open and (values := [h for h in self.other_numbers if str(h).lower() == "value"]):
            self.roles["value"] = Role(str(values[0]), None)
        if {*AMOUNTS, "value"} & set(self.roles) and (
            unused := self.roles.pop("service_time", None)
        ):
            note(f"{shown(unused.header)} is not used, since the rows are intervals.")
        self.count_is_a_guess = "count" in self.roles and not says_none
        self.parts: dict[str, list[Any]] = defaultdict(list)
        self.rows, self.unit_was_needed = 0, False

    def add(self, frame: pd.DataFrame) -> None:
        self.rows += len(frame)
        size_caps.LOGGED_REQUESTS.check(self.rows, "the log")
        progress.announce(f"reading the log: {self.rows:,} rows")
        decimal_comma = bool(frame.attrs.get("decimal_comma"))
        for field, role in self.roles.items():
            column = (
                frame[role.header]
                if role.header in frame
                else pd.Series("", frame.index, name=role.header)
            )
            if pd.api.types.infer_dtype(column).startswith("mixed"):  # JSON may hold lists
                column = column.astype(str)
            part: Any
            if field == "date" or (field == "time" and not self.is_numeric):
                part = cells.moments(column)
            elif field == "service_time":
                part, in_seconds = cells.durations(column, decimal_comma)
                cells.refuse_first(column, ~(part >= 0), "It must be zero or more.")
                part = part * (self.second() if in_seconds else self.factor(role))
            else:
                part = cells.numbers(column, decimal_comma)
                cells.refuse_first(
                    column, (part < 0) & (field != "time"), "It must be zero or more."
                )
                if field == "count":
                    remedy = (
                        "Counts are whole. For a rate, add --log-column "
                        f"rate/s={shlex.quote(role.header)}."
                    )
                    cells.refuse_first(column, part % 1 != 0, remedy)
            self.parts[field].append(part)
        if self.prometheus is not None:
            self.parts["series"].append(frame["series"].to_numpy())

    def finish(self) -> RequestLog:
        times, origin = self.times()
        order = np.argsort(times, kind="stable")
        if origin is not None:
            origin += datetime.timedelta(seconds=times[order[0]] / self.second())
        times = times[order] - times[order[0]]
        columns = {
            k: np.concatenate(v)[order] for k, v in self.parts.items() if k not in ("time", "date")
        }
        field = next((field for field in (*AMOUNTS, "value") if field in columns), None)
        log = (
            self.by_request(times, columns)
            if field is None
            else self.by_interval(times, field, columns)
        )
        if self.options.unit and not self.unit_was_needed:
            raise InputError("--log-unit is for bare numbers, but its times all have a unit.")
        if not log.requests:
            raise InputError("it holds no requests.")
        size_caps.LOGGED_REQUESTS.check(log.requests, "the log")
        named = " and ".join(
            shown(self.roles[k].header) for k in ("date", "time") if k in self.roles
        )
        return replace(log, origin=origin, reading=f"Times are from {named}, {log.reading}.")

    def times(self) -> tuple[Floats, datetime.datetime | None]:
        role, order = self.roles["time"], self.options.date_order
        if self.is_numeric:
            times = np.concatenate(self.parts["time"])
            per_second = next(
                (n for n in _EPOCHS if 1e9 < times.min() / n <= times.max() / n < 4e9), None
            )
            if per_second and not (role.unit or self.options.unit):
                note(f"The log's times are taken as {_EPOCHS[per_second]} since 1970.")
                factor = self.second() / per_second
            else:
                factor = self.factor(role)
            is_epoch = (
                per_second and self.queue.unit and math.isclose(factor * per_second, self.second())
            )
            origin = (
                datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=times.min() / per_second)
                if per_second and is_epoch
                else None
            )
            times = (times - times.min() if is_epoch else times) * factor
            if "date" not in self.roles or is_epoch:
                return times, origin
        else:
            seconds, origin = cells.on_one_clock(self.parts["time"], order)
            times = seconds * self.second()
            if any(self.parts["time"][0].dates.categories):
                self.roles.pop("date", None)
                return times, origin
            if "date" not in self.roles:
                if np.diff(seconds).min(initial=0) < -12 * 3600:
                    raise InputError(
                        "its times pass midnight, but it has no dates. Add a column of them."
                    )
                return times, None
        days, origin = cells.on_one_clock(self.parts["date"], order)
        return times + days * self.second(), origin

    def second(self) -> float:
        if self.queue.unit is None:
            raise InputError("its times have units, but the model has none. Set its time_unit.")
        return float(1 / SECONDS[self.queue.unit])

    def factor(self, role: Role) -> float:
        """One of the column's units of time, in the model's."""
        unit = role.unit
        if unit is None and self.options.unit:
            unit, self.unit_was_needed = (
                next(iter(read_label(f"({self.options.unit})").units), None),
                True,
            )
            if unit is None:
                read_unit(self.options.unit, "--log-unit")
        if unit is None and self.queue.unit is None:
            return 1.0
        if unit is None:
            raise InputError(
                f"the numbers in {shown(role.header)} have no unit, so they could be seconds or "
                "milliseconds. Say which, with --log-unit s or --log-unit ms."
            )
        return float(unit.multiple * SECONDS[unit.name]) * self.second()

    def by_request(self, times: Floats, columns: dict[str, Floats]) -> RequestLog:
        moments, rows = np.unique(times, return_counts=True)
        step = even_step(moments)
        is_coarse = (
            step and self.queue.unit and step >= _SHORTEST_SUSPECT_STEP * self.second() * 0.999
        )
        is_regular = step and (rows == np.median(rows)).mean() > 0.7  # a row for each series
        if not self.is_settled and self.other_numbers and (is_coarse or is_regular):
            header = shlex.quote(str(self.other_numbers[0]))
            doubt = (
                "its rows are evenly spaced, so they may be intervals. Add --log-column "
                f"count={header}, rate/s={header}, counter={header} or count=none."
            )
            if is_coarse or self.queue.unit is None:
                raise InputError(doubt)
            note(f"Each row of the log is taken as one request, but {doubt}")
        reading = "and each row is a request"
        if "service_time" in columns:
            reading += f" whose service time is {shown(self.roles['service_time'].header)}"
        return RequestLog(times, service_times=columns.get("service_time"), reading=reading)

    def by_interval(self, times: Floats, field: str, columns: dict[str, Floats]) -> RequestLog:
        role, amounts = self.roles[field], columns[field]
        series = columns.get("series", np.zeros(len(times)))
        if self.count_is_a_guess:
            _check_counts(role.header, times, amounts)
        if field == "value":
            field = self.meaning_of_values(times, amounts, series)
        if self.prometheus is not None and series.any():
            note(f"The log's {int(series.max()) + 1} series are added up.")
        if field == "counter":
            starts, widths, expected = increases(times, amounts, series)
        else:
            starts, widths, expected = intervals(times, amounts)
        if field == "rate":
            is_per_second = self.prometheus is not None and not (role.unit or self.options.unit)
            expected = expected * widths / (self.second() if is_per_second else self.factor(role))
        size_caps.LOGGED_REQUESTS.check(expected.sum(), "the log")
        counts = np.diff(expected.cumsum().round(), prepend=0).astype(np.int64)
        per = (
            f" {role.unit or 'per ' + (self.options.unit or 's')}"
            if field == "rate" and self.queue.unit
            else ""
        )
        return RequestLog(
            starts, counts, widths, reading=f"and {shown(role.header)} is a {field}{per}"
        )

    def meaning_of_values(self, times: Floats, values: Floats, series: Floats) -> str:
        """Of a column that is called only "value"."""
        first = values[series == series[0]]
        climbs = _climbs(first)
        if self.prometheus is not None and re.search(r"_(total|count)$", self.prometheus):
            if (np.diff(first) < 0).sum() <= max(1, len(first) / 10):  # resets are rare
                return "counter"
        elif self.prometheus is not None and not climbs:
            return "rate"
        elif not climbs and not (values % 1).any() and even_step(np.unique(times)):
            return "count"
        raise InputError(
            "its column 'value' is ambiguous. Say what it is, with --log-column count=value, "
            "rate/s=value, counter=value or count=none."
        )


def _climbs(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(len(steps) > 3 and (steps >= 0).mean() > 0.9 and (steps > 0).mean() > 0.3)


def _check_counts(header: str, times: Floats, amounts: Floats) -> None:
    """A header alone does not make a column a count."""
    moments, row = np.unique(times, return_inverse=True)
    if len(moments) > 2 and not even_step(moments):
        doubt, other = "its rows are not evenly spaced", "count=none"
    elif _climbs(np.bincount(row, amounts).astype(float)):
        doubt, other = "it climbs like a running total", f"counter={shlex.quote(header)}"
    else:
        return
    raise InputError(
        f"{shown(header)} may not count the requests of each interval, since {doubt}. "
        f"Add --log-column count={shlex.quote(header)} or {other}."
    )


def _may_be_an_amount(column: Any) -> bool:
    """Any numbers but those of the rows."""
    if re.fullmatch(r"[\d.,]+ ?[A-Za-z][A-Za-z /]*", str(column.iloc[0])):  # as in 105 req/s
        return True
    head = (
        pd.to_numeric(column.head(200), errors="coerce") if column.dtype.kind not in "mM" else None
    )
    if head is None or not (cells.is_number(column.iloc[0]) or head.notna().any()):
        return False
    return str(column.name).lower() == "value" or not (head.diff().iloc[1:] == 1).all()
