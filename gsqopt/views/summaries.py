"""What each kind of result says about itself."""

from functools import singledispatch

from gsqopt.engines.results.certificate import Certificate
from gsqopt.engines.results.frontier import Frontier
from gsqopt.engines.results.performance import Performance
from gsqopt.engines.results.solution import Solution
from gsqopt.engines.results.structure import Structure
from gsqopt.engines.results.verification import Verification
from gsqopt.questions.audit import Audit, PolicyAudit
from gsqopt.questions.reproduce import REMARKS, Reproduction
from gsqopt.views import words
from gsqopt.views.audit_summary import describe_audit, describe_policy_audit
from gsqopt.views.blocks import Block, Heading, Headline, Items, Paragraph, Table, abridged_rows
from gsqopt.views.words import listing, money, percent


@singledispatch
def describe(result: object) -> list[Block]:
    raise TypeError(f"No summary is defined for {type(result).__name__}.")


describe.register(Audit, describe_audit)
describe.register(PolicyAudit, describe_policy_audit)


@describe.register
def _evaluation(evaluation: Performance) -> list[Block]:
    queue = evaluation.queue
    if not evaluation.stable:
        return [Headline(f"Unstable: {evaluation.reason}.", good=False)]
    broken = [limit.name for limit in evaluation.limits_broken()]
    limits = f"It breaks the limits {listing(broken)}." if broken else "It meets every limit."
    return [
        Headline(f"The policy's average cost is {money(queue, evaluation.cost)}."),
        *([Paragraph(limits)] if queue.limits else []),
        words.policy_table(queue, evaluation.policy),
        *_service(evaluation),
    ]


def _service(evaluation: Performance) -> list[Block]:
    return [Heading("Service"), words.measures_table(evaluation.queue, {"": evaluation})]


@describe.register
def _solution(solution: Solution) -> list[Block]:
    queue = solution.queue
    cost = f"{money(queue, solution.cost)} (method {solution.method})"
    within = " within the limits" if solution.limits else ""
    finding = f"The least average cost{within} is {cost}."
    blocks: list[Block] = [
        Headline(
            finding if solution.optimal else f"Cost {cost}; not known to be optimal.",
            solution.optimal,
        ),
        *map(Paragraph, solution.notes),
    ]
    if solution.method == "threshold" and solution.optimal:
        blocks.append(Paragraph("Scale economies hold, so the c/μ rule is guaranteed optimal."))
    blocks += words.policy_in_words(queue, solution.policy, table=True)
    blocks += _limits(solution)
    if not solution.evaluation.stable:
        return [
            *blocks,
            Paragraph(f"On the infinite queue it is unstable: {solution.evaluation.reason}."),
        ]
    return blocks + _service(solution.evaluation)


def _limits(solution: Solution) -> list[Block]:
    queue, unmixed = solution.queue, solution.unmixed
    if not solution.limits:
        return []
    rows = []
    for limit in queue.limits:
        priced = solution.limits[limit.name]
        amounts = [words.limit_amount(queue, limit, x) for x in (priced.bound, priced.value)]
        rows.append([words.limit_label(limit), *amounts, words.price(priced.price)])
    blocks: list[Block] = [
        Heading("Limits (a price is the cost saved per unit of relaxation)"),
        Table(["limit", "at most", "value", "price"], abridged_rows(rows, 12), "lr"),
    ]
    if not solution.policy.mixtures or not solution.optimal:
        return blocks
    if unmixed is None:
        return [*blocks, Paragraph("No policy that meets the limits without mixing was found.")]
    return [
        *blocks,
        Paragraph(
            f"The best policy found that never mixes costs {money(queue, unmixed.cost)}, which is "
            f"{unmixed.cost - solution.cost:.4g} more:"
        ),
        words.policy_table(queue, unmixed.policy),
    ]


def proof_sentence(certificate: Certificate) -> str:
    if not certificate.exact:
        bounds = f"[{certificate.document['lower']}, {certificate.document['upper']}]"
        return f"Proof: the cost lies in the rigorous interval {bounds}."
    fraction = str(certificate.lower)
    if len(fraction) > 80:
        return f"Proof: the cost is an exact fraction, {len(fraction) - 1} digits in all."
    return f"Proof: the exact cost is {fraction}."


@describe.register
def _certificate(certificate: Certificate) -> list[Block]:
    return [Paragraph(proof_sentence(certificate))]


@describe.register
def _verification(result: Verification) -> list[Block]:
    solution, queue = result.solution, result.solution.queue
    rows = [
        [name, f"{route.cost:.10g}", listing(route.thresholds, 6), _work(route)]
        for name, route in result.routes.items()
    ]
    routes = Table(["route", "cost", "thresholds", ""], rows)
    structure = describe(result.structure) if result.structure else []
    if result.disagreements:
        lines = [
            f"{d.routes[0]} and {d.routes[1]} differ on {d.subject}"
            + (f" at n = {listing(d.states, 10)}" if d.states else "")
            + f": {d.detail}"
            for d in result.disagreements
        ]
        verdict = Headline("The routes disagree, so none of these answers is verified.", good=False)
        return [verdict, Items(lines), routes, *structure]

    within = " within the limits" if solution.limits else ""
    cost = f"the least average cost{within} is {money(queue, result.cost)}"
    if result.certificate:
        opening = [Headline(f"Optimality proved: {cost}."), *describe(result.certificate)]
    else:
        opening = [
            Headline(f"The routes agree: {cost}."),
            Paragraph(f"No proof: {result.why_not_proved}."),
        ]
    return [
        *opening,
        Paragraph(_what_was_compared(result)),
        routes,
        *words.policy_in_words(queue, solution.policy, table=False),
        *_limits(solution),
        *_service(solution.evaluation),
        *structure,
    ]


def _work(route: Solution) -> str:
    if route.limits:
        return {
            "ilp": "lower bound at the limits' prices",
            "lp": f"column generation, states 0 to {route.truncation}",
            "threshold": "ignores the limits",
        }[route.method]
    if route.truncation is not None:
        return f"states 0 to {route.truncation}"
    return f"{len(route.history)} iteration{'' if len(route.history) == 1 else 's'}"


def _what_was_compared(result: Verification) -> str:
    if result.solution.limits:
        confirmation = "Policy iteration at the limits' prices confirms the policy and its cost."
        return " ".join([*result.solution.notes, confirmation, "The c/μ rule is not compared."])
    if result.scale_economies:
        return "Scale economies hold: ilp, lp and the c/μ rule agree in every state."
    extra, share = result.routes["threshold"].cost - result.cost, result.c_mu_relative_gap
    if extra <= 1e-12 * abs(result.cost):
        return "ilp and lp agree. Scale economies fail, yet the c/μ rule costs no more."
    amount = f"{extra:.6g}" if share is None else percent(share)
    return f"ilp and lp agree. Scale economies fail: the c/μ rule is {amount} above the optimum."


@describe.register
def _structure(structure: Structure) -> list[Block]:
    findings = [
        [f.source, f.claim, f.status + ("" if f.state is None else f" at state {f.state}")]
        for f in structure.findings
    ]
    columns = zip(
        structure.queue.names, structure.thresholds, structure.break_even_states, strict=True
    )
    states = [
        [name, listing([first]), "n/a" if even is None else str(even)]
        for name, first, even in columns
    ]
    return [
        Heading("The paper's structure on this model"),
        Table(["", "", ""], findings),
        Table(
            ["group", "first works at", "breaks even at (Theorem 9)"],
            abridged_rows(states, 12),
            "lr",
        ),
    ]


@describe.register
def _frontier(frontier: Frontier) -> list[Block]:
    queue = frontier.queue
    rows = [
        [
            words.duration(queue, row["mean_response_time"], 8),
            money(queue, row["mean_operating_cost"], 8),
            listing(row["thresholds"], 6),
            *(["yes" if row["meets_limits"] else "no"] if queue.limits else []),
        ]
        for row in frontier.rows()
    ]
    header = ["response time", "operating cost", "thresholds"] + ["meets limits"] * bool(
        queue.limits
    )
    return [
        Headline("No policy beats one of these on both mean response time and operating cost."),
        Paragraph(
            "However long customers wait, the operating cost is at least "
            f"{money(queue, frontier.least_operating_cost, 8)}."
        ),
        *[Paragraph("The model's limits are checked at each point, not imposed.")]
        * bool(queue.limits),
        Table(header, rows, "rrl"),
    ]


@describe.register
def _reproduction(result: Reproduction) -> list[Block]:
    rows = [[c.example, c.quantity, c.paper, c.ours, c.status] for c in result.comparisons]
    statuses = [row[-1] for row in rows]
    unexplained = statuses.count("DIFFERS")
    rest = f"{unexplained} differ unexplained" if unexplained else "the rest are explained below"
    return [
        Headline(
            f"{statuses.count('matches')} of {len(rows)} printed values match; {rest}.",
            not unexplained,
        ),
        Table(["example", "quantity", "paper", "gsqopt", "status"], rows),
        Items(REMARKS),
    ]
