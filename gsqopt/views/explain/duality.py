"""The LP, its dual, and the table that ties their solutions together."""

from collections.abc import Callable, Sequence
from itertools import groupby, product
from typing import Any

import numpy as np

from gsqopt.base.arrays import Ints
from gsqopt.engines.birth_death.best_actions import ranked_actions
from gsqopt.engines.birth_death.finite_model import FiniteModel
from gsqopt.engines.birth_death.open_programs.building import build_lp
from gsqopt.engines.birth_death.open_programs.coefficients import Column
from gsqopt.engines.birth_death.open_programs.tableau import Row, Tableau, tableau
from gsqopt.engines.birth_death.routes.iteration import chain_of
from gsqopt.engines.birth_death.routes.lp.program import exact_form
from gsqopt.engines.birth_death.solution import priced_model
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.settings import LPSettings
from gsqopt.views.blocks import (
    Block,
    Equations,
    Heading,
    Headline,
    Paragraph,
    Table,
    abridged,
    abridged_rows,
)
from gsqopt.views.explain.algebra import SMALL, entries, linear, net_of_losses, some_lines
from gsqopt.views.words import ALL_DIGITS, limit_label, listing, money

_VARIABLES = {
    "compact": "p(n) is the share of time with n customers, and y(n,k) is that share times the "
    "servers of group k that are then on.",
    "textbook": "x(n; m) is the share of time with n customers and the action m, the servers on "
    "in each group.",
}


def explain_lp(solution: Solution, form: str | None, whole: bool = False) -> list[Block]:
    form = exact_form(solution.queue, form)
    queue, level = solution.queue, solution.truncation
    table = tableau(build_lp(queue, LPSettings(form, level)))
    whole = whole or len(table.columns) <= SMALL
    # The cuts are shown multiplied by λ, so that they hold the rates and their prices are G.
    scale = np.array([queue.arrival_rate if row.family == "cut" else 1 for row in table.rows])
    matrix = table.matrix.multiply(scale[:, None]).tocsr()
    groups = [
        [
            str(k),
            g.name,
            str(g.servers),
            f"{g.service_rate:.6g}",
            f"{g.cost:.6g}" + " and more" * bool(g.fixed_cost or g.cost_curve),
        ]
        for k, g in enumerate(queue.groups, 1)
    ]
    limits = [
        [f"w({j})", limit_label(limit), f"{solution.limits[limit.name].price:.6g}"]
        for j, limit in enumerate(table.model.queue.limits, 1)
    ]
    unit = f" Rates and costs are per {queue.unit}." if queue.unit else ""
    return [
        Headline(
            f"The LP and its dual both have the value {money(queue, solution.cost, ALL_DIGITS)}."
        ),
        *map(Paragraph, () if solution.optimal else solution.notes),
        Table(
            ["k", "group", "servers", "μ", "c"],
            groups if whole else abridged_rows(groups, 8),
            "llr",
        ),
        Heading("The primal"),
        Paragraph(
            f"{_VARIABLES[form]} All {len(table.columns):,} variables are non-negative. States run "
            f"from 0 to {level}. {_ending(table.model)} A cut says that the queue falls "
            "from n as often as it rises to n, "
            f"with λ = {queue.arrival_rate:.6g}.{unit}{net_of_losses(queue)}"
        ),
        Equations(_primal(table, matrix, whole)),
        Heading("The dual"),
        Paragraph(
            "It has a variable for each primal constraint: η for total probability and G(n) for "
            "cut n, both free; and, all non-negative, "
            + ("a(n,k) for group size, b(n) for customers and " if form == "compact" else "")
            + "w(j) for any limit j. It has a constraint for each primal variable. Together they "
            "say that no action m in any state n has its cost rate + λG(n+1) "
            "− its rate of departures × G(n) below η."
        ),
        Equations(_dual(table, matrix.tocsc(), whole)),
        *([Table(["price", "limit", "value"], limits, "llr")] if limits else []),
        *_slackness(solution, whole),
    ]


def _ending(model: FiniteModel) -> str:
    if model.queue.max_customers:
        return "The room is then full, and that state's coefficients pay for those turned away."
    action = f"({listing(model.last_action.tolist())})" if model.queue.further_keys else None
    return (
        f"{f'The action {action} holds' if action else 'Every server works'} beyond that, so the "
        f"coefficients of state {model.level} carry the whole infinite tail."
    )


def _column_name(column: Column) -> str:
    if column.symbol == "x":
        return f"x({column.state}; {','.join(map(str, column.detail))})"
    return f"{column.symbol}({','.join(map(str, [column.state, *(k + 1 for k in column.detail)]))})"


def _place(row: Row) -> str:
    return ",".join(
        str(i) for i in (row.state, None if row.group is None else row.group + 1) if i is not None
    )


def _by_family(
    families: Sequence[str],
    line: Callable[[int], tuple[str, str]],
    order: Callable[[int], Any],
    whole: bool,
) -> list[tuple[str, str]]:
    """The first lines and the last of each family."""
    lines = []
    for _, members in groupby(range(len(families)), families.__getitem__):
        lines += some_lines(sorted(members, key=order), line, whole)
    return lines


def _limit_number(table: Tableau, row: Row) -> int:
    return 1 + [f"limit.{limit.name}" for limit in table.model.queue.limits].index(row.family)


def _primal(table: Tableau, matrix: Any, whole: bool) -> list[tuple[str, str]]:
    names = [_column_name(column) for column in table.columns]

    def line(i: int) -> tuple[str, str]:
        row = table.rows[i]
        limit = row.family.startswith("limit.")
        label = f"limit {_limit_number(table, row)}" if limit else f"{row.family} {_place(row)}"
        left = linear(((value, names[j]) for j, value in entries(matrix, i)), whole)
        return label.replace(
            "_", " "
        ).strip(), f"{left} {'=' if row.equality else '≤'} {row.rhs:.6g}"

    rows = _by_family(
        [row.family for row in table.rows], line, lambda i: table.rows[i].state or 0, whole
    )
    return [("minimise", linear(zip(table.objective, names, strict=True), whole)), *rows]


def _dual(table: Tableau, matrix: Any, whole: bool) -> list[tuple[str, str]]:
    def term(i: int, value: float) -> tuple[float, str]:
        row = table.rows[i]
        symbol = {"cut": "G", "total_probability": "η", "group_size": "a", "customers": "b"}.get(
            row.family
        )
        name = f"{symbol}({_place(row)})" if symbol else f"w({_limit_number(table, row)})"
        return value if row.equality else -value, name.removesuffix("()")

    def line(j: int) -> tuple[str, str]:
        left = linear((term(i, value) for i, value in entries(matrix, j)), whole)
        return _column_name(table.columns[j]), f"{left} ≤ {table.objective[j]:.6g}"

    symbols = [column.symbol for column in table.columns]
    objective = linear(term(i, row.rhs) for i, row in enumerate(table.rows) if row.rhs)
    return [
        ("maximise", objective),
        *_by_family(symbols, line, lambda j: table.columns[j].state, whole),
    ]


def _slackness(solution: Solution, whole: bool) -> list[Block]:
    model, policy, factors = priced_model(solution), solution.policy, solution.factors
    chain = chain_of(model, policy)
    average = chain.cost if solution.limits else (solution.objective or 0) - model.base
    rows = []
    for n in abridged(
        range(model.level + 1), model.level + 1 if whole else 24, lambda count: -count
    ):
        if n < 0:
            rows.append([f"… {-n:,} more", *[""] * 6])
            continue
        action, factor = np.array(policy(n)), factors[n] if n else 0.0
        gain = model.holding[n] + model.queue.arrival_rate * factors[n + 1]
        gain -= model.abandoning[n] * factor
        reduced = gain + model.fleet.index_sum(action, factor) - average
        rival = _runner_up(model, n, action, factor)
        rivals = 0 if rival is None else gain + model.fleet.index_sum(rival, factor) - average
        noise = 1e-6 * (abs(gain) + abs(average))
        rows.append(
            [
                str(n),
                f"{chain.distribution[n]:.4g}",
                f"{factor:.6g}" if n else "",
                listing(action.tolist(), 5),
                _rounded(reduced, noise),
                "" if rival is None else listing(rival.tolist(), 5),
                "" if rival is None else _rounded(rivals, noise),
            ]
        )
    header = ["n", "occupation", "G(n)", "action", "reduced cost", "next best", "its reduced cost"]
    return [
        Heading("The two solutions, side by side"),
        Paragraph(
            f"The duals are η = {model.base + average:.10g} and the G(n) below. An action's "
            "reduced cost is its slack in the dual, shown as 0 when within rounding. Complementary "
            "slackness: only actions of zero reduced cost get any occupation."
            + (
                " Costs include the limits' prices. A state that mixes shows its main action."
                if solution.limits
                else ""
            )
        ),
        Table(header, rows, "rrrlrlr"),
    ]


def _rounded(value: float, noise: float) -> str:
    return "0" if abs(value) <= noise else f"{value:.4g}"


def _runner_up(model: FiniteModel, n: int, action: Ints, factor: float) -> Ints | None:
    """In a linear fleet, the second best differs by one server: started, stopped or swapped."""
    if model.queue.fleet_keys:
        others = ranked_actions(model.fleet, n, factor, 2)
        return next((other for other in others if (other != action).any()), None)
    indices = model.fleet.costs - model.fleet.rates * factor
    stop = [k for k in np.argsort(-indices) if action[k]][:2]
    start = [k for k in np.argsort(indices) if action[k] < model.fleet.servers[k]][:2]
    groups = np.arange(len(action))
    moves = [
        action - (groups == a) + (groups == b)
        for a, b in product([-1, *stop], [-1, *start])
        if a != b
    ]
    return min((move for move in moves if move.sum() <= n), key=lambda m: m @ indices, default=None)
