"""A PuLP problem as a file for another solver."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Export(NamedTuple):
    """A PuLP problem, and a sentence for each part of it that is not in the model's units."""

    problem: Any
    remarks: list[str]


def problem_text(problem: Any, suffix: str, remarks: Sequence[str] = ()) -> str:
    """The problem as an .lp file, or as a free-format .mps file, with the remarks as comments."""
    mark = "\\" if suffix == ".lp" else "*"
    comments = "".join(f"{mark} {remark}\n" for remark in remarks)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"problem{suffix}")
        (problem.writeLP if suffix == ".lp" else problem.writeMPS)(str(path))
        return comments + path.read_text()


def objective_remarks(unit: float) -> list[str]:
    if unit == 1:
        return []
    return [
        f"The objective is in units of {unit:g}, to suit a solver. "
        f"Multiply its value and every dual by {unit:g} for the model's units."
    ]


def row_remark(name: str, unit: float) -> str:
    return (
        f"The row {name} is in units of {unit:g}, to suit a solver. "
        f"Divide its dual by {unit:g} for the limit's price."
    )


def plain_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40]
