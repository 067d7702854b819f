"""Numbers, policies and service measures in words and small tables."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gsqopt.engines.results.performance import Performance
from gsqopt.model.filling import threshold_policy
from gsqopt.model.limits import KINDS, Limit
from gsqopt.model.policy import Policy
from gsqopt.model.queue import Queue
from gsqopt.quantities.units import SECONDS
from gsqopt.views.blocks import Block, Heading, Items, Table, abridged, abridged_rows

FEW_GROUPS = 6


def money(queue: Queue, amount: float, digits: int = 10) -> str:
    return f"{amount:.{digits}g}" + (f" per {queue.unit}" if queue.unit else "")


def per_unit(queue: Queue) -> str:
    """For the end of a label."""
    return f" (per {queue.unit})" if queue.unit else ""


def duration(queue: Queue, time: float, digits: int = 6) -> str:
    """In the model's unit, and a small time in a handier one too: 8e-05 h (288 ms)."""
    if not queue.unit:
        return f"{time:.{digits}g}"
    seconds = time * SECONDS[queue.unit]
    handy = next((unit for unit in reversed(SECONDS) if seconds >= SECONDS[unit]), "ms")
    aside = f" ({seconds / SECONDS[handy]:.3g} {handy})" if time < 0.1 and seconds > 1e-4 else ""
    return f"{time:.{digits}g} {queue.unit}{aside}"


def percent(share: float | None) -> str:
    if share is None:
        return "n/a"
    return f"{share:.2%}" if share == 0 or 5e-5 <= abs(share) < 1e6 else f"{100 * share:.1e}%"


def customers(n: int) -> str:
    return f"{n} customer{'' if n == 1 else 's'}"


def listing(values: Sequence[object], most: int = 8) -> str:
    words = ["never" if value is None else str(value) for value in values]
    return ", ".join(abridged(words, most, lambda _: "…"))


def limit_label(limit: Limit) -> str:
    return limit.name if limit.above is None else f"{limit.name}, P(n > {limit.above})"


def limit_amount(queue: Queue, limit: Limit, value: float) -> str:
    kind = KINDS[limit.measure]
    if kind == "plain":
        return f"{value:.6g}"
    return money(queue, value, 6) if kind != "duration" else duration(queue, value)


def switches(queue: Queue, policy: Policy) -> list[str]:
    """Each time that a group starts or stops working, as the queue grows."""
    on = policy.mean_actions > 0
    rows, groups = np.diff(on, axis=0, prepend=False).nonzero()
    verbs = {True: "switch on", False: "switch off"}
    events = [
        f"{verbs[on[row, k]]} {queue.names[k]} at {customers(policy.starts[row])}"
        for row, k in zip(rows, groups, strict=True)
    ]
    return abridged(events, 7, lambda count: f"… {count:,} more switches")


def mixing(policy: Policy) -> list[str]:
    lines = []
    for mixture in policy.mixtures:
        parts = zip(mixture.actions, mixture.shares, strict=True)
        uses = " and ".join(f"({listing(action)}) for {share:.4%}" for action, share in parts)
        lines.append(f"at {customers(mixture.state)}, mix actions: {uses} of the time")
    return abridged(lines, 6, lambda count: f"… {count:,} more states that mix")


def has_threshold_form(queue: Queue, policy: Policy) -> bool:
    return policy == threshold_policy(queue, policy.thresholds, queue.c_mu_order)


def policy_in_words(queue: Queue, policy: Policy, *, table: bool) -> list[Block]:
    """The table is added whenever the words alone would not determine the policy."""
    lines = switches(queue, policy) + mixing(policy)
    title = "Policy"
    if simple := has_threshold_form(queue, policy):
        title += " (at most one server per customer; groups with lower c/μ fill first)"
    words: list[Block] = [Heading(title), Items(lines or ["keep every server off"])]
    return [*words, policy_table(queue, policy)] if table or not simple else words


def policy_table(queue: Queue, policy: Policy, most: int = 13) -> Table:
    wide = len(queue.groups) > FEW_GROUPS

    def row(i: int) -> list[str]:
        if i < 0:
            return [f"… {-i:,} more", *[""] * (2 if wide else len(queue.groups))]
        start, action = policy.starts[i], policy.mean_actions[i]
        span = f"{start} or more" if i + 1 == len(policy.starts) else str(start)
        if i + 1 < len(policy.starts) and policy.starts[i + 1] > start + 1:
            span += f" to {policy.starts[i + 1] - 1}"
        counts = [action.sum(), np.count_nonzero(action)] if wide else action
        return [span, *(f"{count:.0f}" if count % 1 == 0 else f"{count:.4f}" for count in counts)]

    shown_rows = abridged(range(len(policy.starts)), most, lambda count: -count)
    columns = ["servers on", "groups on"] if wide else queue.names
    return Table(["customers", *columns], [row(i) for i in shown_rows], "lr")


def measures_table(queue: Queue, evaluations: Mapping[str, Performance]) -> Table:
    """The service measures, with a column for each policy."""

    def column(e: Performance) -> dict[str, str]:
        on = e.mean_servers_on
        return {
            "mean holding cost": money(queue, e.mean_holding_cost, 6),
            "mean operating cost": money(queue, e.mean_operating_cost, 6),
            "mean number in system": f"{e.mean_number_in_system:.6g}",
            "mean response time": duration(queue, e.mean_response_time),
            "mean wait": duration(queue, e.mean_wait),
            "probability of waiting": f"{e.probability_of_waiting:.6g}",
            "mean servers on": listing([f"{mean:.4g}" for mean in on], 5),
        }

    columns = [column(evaluation) for evaluation in evaluations.values()]
    rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
    return Table(["", *evaluations], rows)


def model_table(queue: Queue) -> Table:
    per = per_unit(queue)
    header = ["group", "servers", f"service rate{per}", f"running cost{per}", "cost per customer"]
    rows = [
        [
            g.name,
            str(g.servers),
            *(f"{x:.6g}" for x in (g.service_rate, g.cost, g.cost / g.service_rate)),
        ]
        for g in queue.groups
    ]
    return Table(header, abridged_rows(rows, 60), "lr")


def price(value: float) -> str:
    return f"{value:.6g}" if math.isfinite(value) else "unbounded"
