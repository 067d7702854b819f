"""The LP of stays and moves, and its dual, written out around the likeliest states."""

from collections.abc import Iterator

import numpy as np

from gsqopt.engines.results.solution import Solution
from gsqopt.engines.startup.routes.lp import Program, build_program
from gsqopt.engines.startup.solution import StartupSolution
from gsqopt.views.blocks import Block, Equations, Heading, Headline, Paragraph, Table
from gsqopt.views.explain.algebra import SMALL, entries, linear
from gsqopt.views.words import ALL_DIGITS, money

_STATES_SHOWN = 3
_STATES_LISTED = 12


def explain_startup(solution: Solution, whole: bool) -> list[Block]:
    assert isinstance(solution, StartupSolution)
    assert solution.bracket is not None
    queue, (model, optimum, _) = solution.queue, solution.bracket
    program = build_program(model)
    names = _Names(program)
    likeliest = np.argsort(-optimum.probability.ravel(), kind="stable")
    shown, listed = likeliest[:_STATES_SHOWN].tolist(), likeliest[:_STATES_LISTED].tolist()
    if whole or len(program.objective) <= SMALL:
        shown = listed = likeliest.tolist()
    base = queue.holding_cost.curve.base
    rows = [
        [names.state(i), f"{optimum.probability.flat[i]:.6g}", f"{optimum.values.flat[i]:.6g}"]
        for i in listed
        if optimum.probability.flat[i] > 0
    ]
    barred = " A stay that would break a budget is zero." * bool(queue.budgets)
    value = money(queue, base + optimum.average, ALL_DIGITS)
    return [
        Headline(f"The LP and its dual both have the value {value}."),
        Heading("The primal"),
        Paragraph(
            "A state (n; on; starting) holds the customers, and each group's servers on and "
            f"starting. There are {model.cost.size:,}, up to n = {model.level}. stay is the share "
            "of time in a state. start1, cancel1 and stop1 say how often group 1 makes that move "
            f"there, and so on. All {len(program.objective):,} variables are non-negative. The "
            "objective is the cost rate times each stay, plus the price times each move, and the "
            f"stays sum to 1.{barred} Each state is left as often as it is entered. These are the "
            f"{len(shown)} likeliest, and --all prints every one."
        ),
        Equations([(f"balance({names.state(i)})", _balance(program, names, i)) for i in shown]),
        Heading("The dual"),
        Paragraph(
            "It maximises η, and has a free g for each state. Each stay gives the constraint that "
            "η is at most the cost rate plus the drift of g. Each move gives the constraint that "
            "it cannot lower g by more than its price. In the same states:"
        ),
        Equations([line for i in shown for line in _dual(program, names, i, base)]),
        Heading("Where the policy rests"),
        Paragraph("Where a stay is positive, its constraint holds with equality."),
        Table(["n; on; starting", "stay", "g"], rows, "lr"),
    ]


class _Names:
    def __init__(self, program: Program) -> None:
        self.phases, self.lengths = program.model.phases, program.model.level + 1
        columns = program.columns()
        self.kinds = [kind for kind, phases in columns for _ in phases]
        self.column_phases = np.concatenate([phases for _, phases in columns])

    def state(self, state: int) -> str:
        phase, n = divmod(state, self.lengths)
        counts = self.phases.on[phase], self.phases.starting[phase]
        return "; ".join([str(n), *(",".join(map(str, by_group)) for by_group in counts)])

    def column(self, column: int) -> str:
        block, n = divmod(column, self.lengths)
        return f"{self.kinds[block]}({self.state(self.column_phases[block] * self.lengths + n)})"

    def columns_of(self, state: int) -> list[int]:
        phase, n = divmod(state, self.lengths)
        return [b * self.lengths + n for b in np.flatnonzero(self.column_phases == phase).tolist()]


def _in_rates(program: Program, column: int) -> float:
    """The solver's LP counts events per arrival. This factor turns its stays back into rates."""
    is_stay = column < program.model.cost.size
    return program.model.phases.queue.arrival_rate if is_stay else 1.0


def _balance(program: Program, names: _Names, state: int) -> str:
    pairs = entries(program.balance, state)
    terms = [(value * _in_rates(program, j), names.column(j)) for j, value in pairs]
    return f"{linear(sorted(terms, reverse=True), whole=True)} = 0"


def _dual(program: Program, names: _Names, state: int, base: float) -> Iterator[tuple[str, str]]:
    for j in names.columns_of(state):
        pairs, is_stay = entries(program.balance[:, [j]].tocsc(), 0), j == state
        terms = [(value * _in_rates(program, j), f"g({names.state(i)})") for i, value in pairs]
        cost = program.objective[j]
        bound = cost + base if is_stay else cost / program.model.phases.queue.arrival_rate
        left = linear([(is_stay, "η"), *sorted(terms, reverse=True)], whole=True)
        yield names.column(j), f"{left} ≤ {bound:.6g}"
