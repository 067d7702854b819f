"""A frame of many points, cut down to what fits a screen."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from gsqopt.model.queue import Queue
from gsqopt.model.service_level import ServiceLevel
from gsqopt.quantities.display import figure, percent, rates_text
from gsqopt.quantities.written import Kind
from gsqopt.questions.points import input_columns, variables
from gsqopt.questions.tune import unmet_rows
from gsqopt.views.blocks import Block, Headline, Items, Paragraph, Table, abridged
from gsqopt.views.policy_words import order_option, rule_cell
from gsqopt.views.words import duration, money

_MOST_ROWS = 100
Row = dict[Any, Any]


def describe_sweep(queue: Queue, frame: pd.DataFrame, target: ServiceLevel | None) -> list[Block]:
    # A group's cost and speed change the default order of filling, so it is then always named.
    reorders = any(re.search(r"\.(cost|service_\w+)$", key) for key in input_columns(frame))

    def results(row: Row) -> dict[str, str]:
        gap = row["c_mu_relative_gap"]
        rule: str | None = None if pd.isna(row["rule"]) else row["rule"]
        order = row["order"]
        policy = (
            f"{rule} {order_option(order)}" if rule and reorders else rule_cell(queue, rule, order)
        )
        return _service(queue, row, target) | {
            "c/μ rule's gap": percent(None if pd.isna(gap) else gap),
            "policy": policy,
        }

    solved = int((frame["status"] == "optimal").sum())
    remark = "The service level is reported, not optimised for; `tune` meets it."
    return [
        Headline(f"Solved {solved:,} of {len(frame):,} points.", good=solved > 0),
        *([Paragraph(remark)] if target else []),
        _table(queue, frame, "optimal", results),
    ]


def describe_settings(
    queue: Queue, frame: pd.DataFrame, target: ServiceLevel | None
) -> list[Block]:
    """The result of tuning a rule for each scenario."""

    def results(row: Row) -> dict[str, str]:
        if not row["rule"].startswith("fixed:"):
            return {"policy": row["rule"]} | _service(queue, row, target)
        roster = {f"{name} on": figure(row[f"mean_servers_on.{name}"]) for name in queue.names}
        return roster | _service(queue, row, target)

    missed, met = unmet_rows(frame), frame[frame["status"] == "met"]
    unproved = len(met) - int(met["exhaustive"].sum())
    search = f"{unproved:,} of the searches were not" if unproved else "Every search was"
    inputs = input_columns(frame)
    reasons = [f"{row[inputs[0]]}: {row['message']}" for row in missed.to_dict("records")]
    return [
        Headline(
            f"The targets are met in {len(frame) - len(missed):,} of {len(frame):,} scenarios.",
            good=missed.empty,
        ),
        Paragraph(f"{search} exhaustive. Each scenario is a steady state, with idle servers paid."),
        _table(queue, frame, "met", results),
        *([Items(abridged(reasons, 6, lambda count: f"… {count:,} more"))] if reasons else []),
    ]


def _service(queue: Queue, row: Row, target: ServiceLevel | None) -> dict[str, str]:
    cells = {
        "cost": money(queue, row["cost"]),
        "response time": duration(queue, row["mean_response_time"]),
    }
    if target:
        cells[f"within {duration(queue, target.time)}"] = percent(row["service_level"])
    return cells


def _table(
    queue: Queue, frame: pd.DataFrame, good_status: str, results: Callable[[Row], dict[str, str]]
) -> Table:
    """A row without results shows its status in their place."""
    inputs, kinds = input_columns(frame), variables(queue)
    positions = abridged(range(len(frame)), _MOST_ROWS, lambda count: -count)
    records = iter(frame.iloc[[i for i in positions if i >= 0]].to_dict("records"))
    header, rows = ["status"], []
    for position in positions:
        if position < 0:
            rows.append([f"… {-position:,} more"])
            continue
        row = next(records)
        cells = results(row) if row["status"] == good_status else {}
        header = list(cells) or header
        given = [_input(queue, frame[key], row[key], kinds.get(key)) for key in inputs]
        rows.append([*given, *(cells.values() or [row["status"]])])
    header = [*inputs, *header]
    sides = "".join("l" if name == "policy" else "r" for name in header)
    return Table(header, [row + [""] * (len(header) - len(row)) for row in rows], sides)


def _input(queue: Queue, column: "pd.Series[Any]", value: object, kind: Kind | None) -> str:
    if not isinstance(value, float):
        return str(value)
    if kind == "rate":  # one unit for the whole column
        return rates_text([value, column.max()], queue.unit)[0]
    return queue.amount_text(value, kind or "plain", 6)
