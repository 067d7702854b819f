"""One self-contained HTML page about a result."""

import base64
import json
from collections.abc import Callable
from functools import partial
from importlib.metadata import version

from matplotlib.axes import Axes

from gsqopt.engines.results.solution import Solution
from gsqopt.engines.results.verification import Verification
from gsqopt.model.queue import Queue
from gsqopt.model.schema import queue_to_data
from gsqopt.questions.audit import Audit
from gsqopt.views import plots, words
from gsqopt.views.blocks import Block, Items, Paragraph
from gsqopt.views.drawing import picture
from gsqopt.views.html import page
from gsqopt.views.summaries import describe

Drawing = tuple[str, Callable[..., Axes]]

_ASSUMPTIONS = (
    "Customers arrive at random (a Poisson process) at a steady rate, and never leave unserved.",
    "Service times are exponential, and a customer can move between servers at no cost.",
    "Servers switch on and off at once, for free, and cost nothing while off.",
    "Costs are long-run averages, for a waiting room without limit.",
)


def report(result: Solution | Verification | Audit, command: str) -> str:
    if isinstance(result, Audit):
        title, solution = "Audit of staffing rules", result.optimum
    elif isinstance(result, Verification):
        title, solution = "Verification of the optimal policy", result.solution
    else:
        title, solution = "Which servers to run at each queue length", result
    headline, *findings = describe(result)
    data = queue_to_data(solution.queue)
    groups = ",\n  ".join(json.dumps(group, ensure_ascii=False) for group in data.pop("groups"))
    provable = solution.queue.holding_cost.eventual and not solution.queue.limits
    proof = " --certificate proof.json\ngsqopt check proof.json" if provable else ""
    return page(
        title=title,
        headline=headline,
        findings=findings,
        figures=[
            (caption, base64.b64encode(picture(draw, "svg")).decode())
            for caption, draw in _drawings(result, solution)
        ],
        model=_model(solution.queue),
        version=version("gsqopt"),
        command=command,
        recheck=f"gsqopt verify model.json{proof}",
        model_json=f'{json.dumps(data, ensure_ascii=False)[:-1]}, "groups": [\n  {groups}\n]}}',
    )


def _model(queue: Queue) -> list[Block]:
    load = queue.arrival_rate / (queue.arrival_rate + queue.spare_capacity)
    per = f"per {queue.unit}" if queue.unit else "per unit of time"
    return [
        Paragraph(
            f"{queue.arrival_rate:.10g} customers arrive {per}, which is {load:.1%} of what all "
            f"servers together can serve. Holding n customers costs {queue.holding_cost} {per}."
        ),
        words.model_table(queue),
        Items(_ASSUMPTIONS),
    ]


def _drawings(result: Solution | Verification | Audit, solution: Solution) -> list[Drawing]:
    if isinstance(result, Verification) and result.disagreements:
        return [
            (f"The policy of the {name} route.", partial(plots.plot_policy, route))
            for name, route in result.routes.items()
        ]
    kind = "optimal policy" if solution.optimal else "policy"
    drawings: list[Drawing] = [
        (f"The {kind}: servers on at each queue length.", partial(plots.plot_policy, solution))
    ]
    if isinstance(result, Audit):
        for entry in result.policies:
            if entry.gap:
                drawings.append(
                    (f"The servers that {entry.name} runs.", partial(plots.plot_policy, entry))
                )
                drawings.append((f"Where {entry.name} loses.", partial(plots.plot_regret, entry)))
        return drawings
    if solution.evaluation.stable:
        share = "The share of time spent at each queue length."
        drawings.append((share, partial(plots.plot_distribution, solution)))
    worth = "A group is worth running once G, the cost of one more customer, passes its c/μ."
    if solution.limits:
        worth += " Here both include the shadow prices of the limits, so c is not the running cost."
    drawings.append((worth, partial(plots.plot_factors, solution)))
    if len(solution.history) > 1:
        drawings.append(("The cost of each policy tried.", partial(plots.plot_history, solution)))
    return drawings
