"""A sweep's frame, cut down to what fits a screen."""

from typing import Any

import pandas as pd

from gsqopt.model.queue import Queue
from gsqopt.questions.sweep import input_columns
from gsqopt.views.blocks import Block, Headline, Paragraph, Table, abridged
from gsqopt.views.words import duration, listing, percent

_MOST_ROWS = 40


def describe_sweep(queue: Queue, frame: pd.DataFrame) -> list[Block]:
    inputs = input_columns(frame)

    def known(value: Any) -> Any:
        return None if pd.isna(value) else value

    def cells(row: dict[Any, Any]) -> list[str]:
        given = [
            f"{row[key]:.6g}" if isinstance(row[key], float) else str(row[key]) for key in inputs
        ]
        if row["status"] != "optimal":
            return [*given, row["status"], "", "", ""]
        return [
            *given,
            f"{row['cost']:.10g}",
            listing([known(row[f"threshold.{name}"]) for name in queue.names], 6),
            duration(queue, row["mean_response_time"]),
            percent(known(row["c_mu_relative_gap"])),
        ]

    solved = int((frame["status"] == "optimal").sum())
    gap = [""] * (len(inputs) + 3)
    rows = [
        cells(frame.iloc[[i]].to_dict("records")[0]) if i >= 0 else [f"… {-i:,} more", *gap]
        for i in abridged(range(len(frame)), _MOST_ROWS, lambda count: -count)
    ]
    header = [*inputs, "cost", "thresholds", "response time", "c/μ rule's gap"]
    return [
        Headline(f"Solved {solved:,} of {len(frame):,} points.", good=solved > 0),
        *([Paragraph(f"Rates and costs are per {queue.unit}.")] if queue.unit else []),
        Table(header, rows, "r" * (len(inputs) + 1) + "lr"),
    ]
