"""An MDP's LP and its dual, with its own numbers."""

from typing import Any

import numpy as np
from scipy import sparse

from gsqopt.base.arrays import Floats
from gsqopt.engines.mdp.program import MDPProgram, build_mdp_program
from gsqopt.engines.results.mdp import MDPSolution
from gsqopt.quantities.display import figure
from gsqopt.views.blocks import Block, Equations, Heading, Headline, Paragraph, Table, abridged_rows
from gsqopt.views.explain.algebra import SMALL, entries, linear, some_lines
from gsqopt.views.mdp_summary import policy_by_state
from gsqopt.views.words import ALL_DIGITS

_PRIMAL = {
    "discounted": (
        "x(s,a) is the discounted number of times that action a is taken in state s, from a start "
        "that is equally likely in every state. Each state's balance says that it is left as "
        "often as it is started in or entered."
    ),
    "average": (
        "x(s,a) is the long-run share of steps in which action a is taken in state s. Each "
        "state's balance says that it is left as often as it is entered."
    ),
    "multichain": (
        "x(s,a) is the long-run share of steps in which action a is taken in state s. Some states "
        "cannot reach others, so a second flow y carries a start that is equally likely in every "
        "state to where the process stays."
    ),
}
_DUAL = {
    "discounted": "v(s) is the value of state s, and is free.",
    "average": "η is the average and h(s) the bias. Both are free.",
    "multichain": "g(s) is the average from state s, and h(s) its bias. Both are free.",
}


def explain_mdp(solution: MDPSolution, whole: bool) -> list[Block]:
    mdp, program = solution.mdp, build_mdp_program(solution.mdp)
    whole = whole or len(program.objective) <= SMALL
    kind = (
        "discounted"
        if mdp.discount is not None
        else "multichain"
        if program.has_reach
        else "average"
    )
    # Names may hold anything, so the equations number the states, and each state's actions.
    pairs = [f"{s + 1},{i - mdp.firsts[s] + 1}" for i, s in enumerate(mdp.state_of.tolist())]
    columns = [f"{symbol}({pair})" for symbol in "xy"[: 1 + program.has_reach] for pair in pairs]
    taken = set(solution.choices.tolist())
    key = [
        [
            pair,
            mdp.states[s],
            mdp.action(i),
            f"{mdp.sign * mdp.costs[i] + 0:.6g}",
            "optimal" * (i in taken),
        ]
        for i, (pair, s) in enumerate(zip(pairs, mdp.state_of.tolist(), strict=True))
    ]
    value = figure(float(mdp.sign * solution.costs.mean()) + 0.0, ALL_DIGITS)
    return [
        Headline(f"The LP and its dual both have the value {value}, the mean over the states."),
        Table(
            ["s,a", "state", "action", mdp.payoff_key, ""],
            key if whole else abridged_rows(key, 12),
            "lllrl",
        ),
        Heading("The primal"),
        Paragraph(
            f"{_PRIMAL[kind]} All variables are non-negative. The policy is x(s,a) over its sum "
            "in state s."
        ),
        Equations(_primal(program, columns, whole)),
        Heading("The dual"),
        Paragraph(
            f"{_DUAL[kind]} It has a constraint for each primal variable, which is tight wherever "
            "that is positive."
        ),
        Equations(_dual(program, columns, whole)),
        *policy_by_state(solution, 6),
    ]


def _primal(program: MDPProgram, columns: list[str], whole: bool) -> list[tuple[str, str]]:
    mdp = program.mdp
    objective = linear(zip(mdp.sign * program.objective, columns, strict=True), whole)
    lines = [("maximise" if mdp.maximises else "minimise", objective)]
    for family, (matrix, right) in program.families.items():

        def line(
            i: int, family: str = family, matrix: Any = matrix, right: Floats = right
        ) -> tuple[str, str]:
            left = linear(((value, columns[j]) for j, value in entries(matrix, i)), whole)
            return family if family == "total" else f"{family} {i + 1}", f"{left} = {right[i]:.6g}"

        lines += some_lines(range(len(right)), line, whole)
    return lines


def _dual(program: MDPProgram, columns: list[str], whole: bool) -> list[tuple[str, str]]:
    mdp, names = program.mdp, []
    symbols = {"balance": "h" if mdp.discount is None else "v", "reach": "g"}
    for family, (_, right) in program.families.items():
        names += (
            ["η"]
            if family == "total"
            else [f"{symbols[family]}({s + 1})" for s in range(len(right))]
        )
    matrices, rights = zip(*program.families.values(), strict=True)
    matrix = sparse.vstack(matrices, format="csc")

    def line(j: int) -> tuple[str, str]:
        left = linear(((value, names[i]) for i, value in entries(matrix, j)), whole)
        payoff = mdp.sign * program.objective[j] + 0
        return columns[j], f"{left} {'≥' if mdp.maximises else '≤'} {payoff:.6g}"

    objective = linear(zip(np.concatenate(rights), names, strict=True), whole)
    return [
        ("minimise" if mdp.maximises else "maximise", objective),
        *some_lines(range(len(columns)), line, whole),
    ]
