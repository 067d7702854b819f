"""What the results for an MDP say about themselves."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from gsqopt.engines.results.certificate import Certificate
from gsqopt.engines.results.mdp import MDPAudit, MDPPolicyAudit, MDPSolution, MDPVerification
from gsqopt.model.mdp import MDP
from gsqopt.quantities.display import figure, percent
from gsqopt.views.blocks import (
    Block,
    Heading,
    Headline,
    Items,
    LongTable,
    Paragraph,
    Table,
    abridged,
)
from gsqopt.views.words import ALL_DIGITS

_MOST_ROWS = 30


def _finding(solution: MDPSolution, digits: int) -> str:
    mdp, values = solution.mdp, list(solution.values.values())
    kind = "long-run average" if mdp.discount is None else "discounted total"
    best = f"the {'highest' if mdp.maximises else 'least'} {kind} {mdp.payoff_key}"
    low, high = figure(min(values), digits), figure(max(values), digits)
    return (
        f"{best} is {low}"
        if low == high
        else f"{best} runs from {low} to {high}, by the state at the start"
    )


def _by_state(
    title: str, mdp: MDP, columns: dict[str, Sequence[Any]], digits: int, sides: str
) -> list[Block]:
    def table(most: int) -> Table:
        rows = [
            [
                mdp.states[i],
                *(
                    figure(x[i], digits) if isinstance(x[i], float) else str(x[i])
                    for x in columns.values()
                ),
            ]
            if i >= 0
            else [f"… {-i:,} more, which --table prints", *[""] * len(columns)]
            for i in abridged(range(len(mdp.states)), most, lambda count: -count)
        ]
        return Table(["state", *columns], rows, sides)

    whole = [LongTable(f"{title}: every state", partial(table, 10**6))] * (
        len(mdp.states) > _MOST_ROWS
    )
    return [Heading(title), table(_MOST_ROWS), *whole]


def policy_by_state(solution: MDPSolution, digits: int) -> list[Block]:
    columns: dict[str, Sequence[Any]] = {
        "action": list(solution.policy.values()),
        "value": list(solution.values.values()),
    }
    if solution.bias:
        columns["bias"] = list(solution.bias.values())
    hint = (
        "An average of 0 ignores what is paid on the way to an end. To optimise that total, add "
        "--discount 0.9999999."
    )
    hints = [Paragraph(hint)] * bool(
        solution.bias and solution.bias_costs.any() and not solution.costs.any()
    )
    return [*hints, *_by_state("Policy", solution.mdp, columns, digits, "llr")]


def describe_mdp_solution(solution: MDPSolution) -> list[Block]:
    finding = _finding(solution, 6)
    return [
        Headline(f"{finding[0].upper()}{finding[1:]} (method {solution.method})."),
        *policy_by_state(solution, 6),
    ]


def describe_mdp_verification(result: MDPVerification) -> list[Block]:
    if result.disagreements:
        lines = [
            f"{d.routes[0]} and {d.routes[1]} differ: {d.detail}" for d in result.disagreements
        ]
        return [
            Headline("The routes disagree, so no answer is verified.", good=False),
            Items(lines),
        ]
    finding, certificate = _finding(result.solution, ALL_DIGITS), result.certificate
    proof = (
        mdp_proof_sentence(certificate) if certificate else f"No proof: {result.why_not_proved}."
    )
    compared = ["iteration and lp agree on every state's value."] * ("lp" in result.routes)
    return [
        Headline(f"{'Optimality proved' if certificate else 'The routes agree'}: {finding}."),
        *map(Paragraph, [proof, *compared, *result.notes]),
        *policy_by_state(result.solution, ALL_DIGITS),
    ]


def mdp_proof_sentence(certificate: Certificate) -> str:
    if not certificate.exact:
        error = float(certificate.upper - certificate.lower) / 2
        return (
            f"Proof: in every state, the optimum and this policy are within {error:.2g} of "
            "the value."
        )
    values = set(certificate.document["values"].values())
    exactly = (
        f" The value is exactly {min(values)}."
        if len(values) == 1 and len(min(values)) < 60
        else ""
    )
    return f"Proof: this policy is optimal in every state, in exact arithmetic.{exactly}"


def describe_mdp_audit(audit: MDPAudit) -> list[Block]:
    return [block for entry in audit.policies for block in describe_mdp_policy(entry)]


def describe_mdp_policy(entry: MDPPolicyAudit) -> list[Block]:
    optimum, mdp = entry.optimum, entry.optimum.mdp
    share = "" if entry.relative_gap is None else f", or {percent(entry.relative_gap)}"
    same = len({figure(gap, 6) for gap in entry.gaps.values()}) == 1
    finding = (
        f"loses {'' if same else 'up to '}{figure(entry.gap, 6)}{share}, to the optimum"
        if entry.gap
        else "is optimal"
    )
    advice = [
        f"take {action}" + " (the loss lasts)" * bool(lasts) if regret else ""
        for action, regret, lasts in zip(
            optimum.policy.values(), entry.regret_costs, entry.is_lasting, strict=True
        )
    ]
    columns: dict[str, Sequence[Any]] = {
        "value": list(entry.values.values()),
        "optimum": list(optimum.values.values()),
        "gap": list(entry.gaps.values()),
        "regret": entry.regret_costs.tolist(),
        "": advice,
    }
    meaning = (
        "A state's gap is all that is lost from there on. Its regret is what its own action loses "
        "at each visit."
    )
    return [
        Headline(f"{entry.name} {finding}."),
        Paragraph(meaning),
        *_by_state("By state", mdp, columns, 6, "lrrrrl"),
    ]
