"""What an audit says about itself."""

import numpy as np

from gsqopt.questions.audit import Audit, PolicyAudit
from gsqopt.views import words
from gsqopt.views.blocks import Block, Heading, Headline, Items, Table
from gsqopt.views.words import listing, money, percent

_LOSSES_NAMED = 4


def describe_audit(audit: Audit) -> list[Block]:
    queue, policies = audit.optimum.queue, audit.policies
    per = f" per {queue.unit}" if queue.unit else ""
    limits = ["limits"] if queue.limits else []
    best = audit.optimum.evaluation
    time = words.duration(queue, best.mean_response_time)
    rows = [["optimum", f"{audit.optimal_cost:.10g}", "", "", time, *["met"] * len(limits)]]
    for entry in policies:
        figures = ["unstable", "", "", ""]
        if entry.stable:
            time = words.duration(queue, entry.evaluation.mean_response_time)
            figures = [f"{entry.cost:.10g}", f"{entry.gap:.6g}", percent(entry.relative_gap), time]
        rows.append(
            [entry.name, *figures, *["broken" if entry.broken_limits else "met"] * len(limits)]
        )
    header = ["policy", f"cost{per}", f"gap{per}", "gap %", "response time", *limits]
    blocks: list[Block] = [_headline(audit), Table(header, rows, "lr")]
    for entry in policies:
        blocks += [Heading(entry.name), *_details(entry)]
    return blocks


def describe_policy_audit(entry: PolicyAudit) -> list[Block]:
    return [Headline(_finding(entry), entry.stable), *_details(entry)]


def _finding(entry: PolicyAudit) -> str:
    queue, gap = entry.optimum.queue, entry.gap
    if gap is None:
        return f"{entry.name} is unstable, so it has no finite cost."
    cost = f"{entry.name} costs {money(queue, entry.evaluation.cost, 6)}"
    if entry.broken_limits:
        return f"{cost}, but breaks the limits {listing(entry.broken_limits)}."
    if gap <= 0:
        return f"{cost}, the same as the optimum."
    amount = f"{gap:.6g}" if entry.relative_gap is None else percent(entry.relative_gap)
    return f"{cost}, {amount} above the optimum of {entry.optimum.cost:.6g}."


def _headline(audit: Audit) -> Headline:
    best = min(audit.policies, key=lambda e: (not e.stable, bool(e.broken_limits), e.gap or 0))
    count = len(audit.policies)
    lead = f"Best of {count} policies: " if count > 1 else ""
    return Headline(lead + _finding(best), best.stable and not best.broken_limits)


def _details(entry: PolicyAudit) -> list[Block]:
    queue, policy = entry.optimum.queue, entry.policy
    if not entry.stable:
        return [Items([f"Unstable: {entry.reason}."])]
    lines = list(entry.notes)
    if entry.rule:
        proof = "proved" if entry.proved_cheapest else "the best found, but not proved"
        lines.append(f"It is {entry.rule}: {proof} the cheapest for this fill order.")
    if (policy.actions.sum(axis=1) > policy.starts).any():
        lines.append("It keeps idle servers on in some states, and pays for them.")
    for limit in queue.limits:
        value, bound = entry.evaluation.limit_value(limit), limit.bound
        verb = "Meets" if entry.evaluation.meets(limit) else "Breaks"
        value_text, bound_text = (words.limit_amount(queue, limit, x) for x in (value, bound))
        lines.append(f"{verb} {words.limit_label(limit)} ≤ {bound_text}, at {value_text}.")
    if policy == entry.optimum.policy:
        return [Items([*lines, "It is the optimal policy.", *_witness(entry)])]
    lines += _losses(entry)
    lines += [
        f"Change: {c.words}. That alone saves {money(queue, c.saving, 6)}." for c in entry.changes
    ]
    beside = {"this policy": entry.evaluation, "optimum": entry.optimum.evaluation}
    lines += _witness(entry)
    return [*([Items(lines)] if lines else []), words.measures_table(queue, beside)]


def _losses(entry: PolicyAudit) -> list[str]:
    if entry.regret is None or not entry.gap or entry.gap < 0:
        return []
    amounts = np.append(entry.regret.by_state, entry.regret.tail)
    worst = [n for n in np.argsort(-amounts)[:_LOSSES_NAMED] if amounts[n] > 1e-3 * entry.gap]
    parts = [f"{amounts[n]:.6g} at n {'≥' if n + 1 == len(amounts) else '='} {n}" for n in worst]
    return [
        f"Largest parts of the gap: {', '.join(parts)}." if parts else "The gap is spread thinly."
    ]


def _witness(entry: PolicyAudit) -> list[str]:
    simulation = entry.simulation
    if simulation is None:
        return []
    cost, time = simulation.cost, simulation.mean_response_time
    place = "inside" if cost.low <= entry.evaluation.cost <= cost.high else "outside"
    unit = entry.optimum.queue.unit or ""
    lines = [
        f"Simulated with {simulation.service_times} service times ({simulation.customers:,} "
        f"customers, seed {simulation.seed}; interrupted work is kept), at 95% confidence:",
        f"  cost {cost.low:.6g} to {cost.high:.6g}; the exponential model's exact cost is {place}",
        f"  mean response time {time.low:.6g} to {time.high:.6g} {unit}".rstrip(),
    ]
    unsettled = (
        "  The batches are correlated, so the intervals are too narrow. Simulate more customers."
    )
    return lines if simulation.settled else [*lines, unsettled]
