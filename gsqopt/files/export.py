"""Writes the LP, or one state's ILP, for other solvers."""

import tempfile
from pathlib import Path
from typing import Any

import pulp

from gsqopt.questions.programs import Row, Tableau, group_tags, plain_name
from gsqopt.routes.ilp import weighted_sum
from gsqopt.routes.lp.matrix import Column


def as_pulp(table: Tableau) -> Any:
    tags = group_tags(table.model.queue)
    problem = pulp.LpProblem("occupation_measure", pulp.LpMinimize)
    variables = [problem.add_variable(_column_name(column, tags), 0) for column in table.columns]

    def expression(positions: Any, values: Any) -> Any:
        return weighted_sum(values, [variables[j] for j in positions.tolist()])

    used = table.objective.nonzero()[0]
    problem += expression(used, table.objective[used]), "average_cost"
    matrix = table.matrix
    for i, row in enumerate(table.rows):
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        if span.start < span.stop:
            left = expression(matrix.indices[span], matrix.data[span])
            name = _row_name(row, tags, table)
            problem += (left == row.rhs if row.equality else left <= row.rhs), name
    return problem


def _column_name(column: Column, tags: list[str]) -> str:
    detail = [tags[k] for k in column.detail] if column.symbol == "y" else column.detail
    return "_".join(map(str, [column.symbol, column.state, *detail]))


def _row_name(row: Row, tags: list[str], table: Tableau) -> str:
    per_group = "limit.mean_servers_on."
    if row.family.startswith(per_group):
        group = table.model.queue.names.index(row.family.removeprefix(per_group))
        return f"limit_mean_servers_on_{tags[group]}"
    parts = [plain_name(row.family), row.state, None if row.group is None else tags[row.group]]
    return "_".join(str(part) for part in parts if part is not None)


def problem_text(problem: Any, suffix: str) -> str:
    """The problem as an .lp file, or as a free-format .mps file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"problem{suffix}")
        (problem.writeLP if suffix == ".lp" else problem.writeMPS)(str(path))
        return path.read_text()
