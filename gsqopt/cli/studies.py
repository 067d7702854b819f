"""The commands that compare policies or models."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from gsqopt.api import audit, sweep
from gsqopt.cli import options
from gsqopt.cli.console import show, show_blocks, showing_progress, tell
from gsqopt.errors import InputError, note, shown
from gsqopt.files.writing import csv_text, frame_records, json_text
from gsqopt.model.quantity import in_unit, read_number, unit_of
from gsqopt.model.queue import Queue
from gsqopt.questions.audit.audit import PolicyAudit
from gsqopt.questions.frontier import frontier
from gsqopt.questions.sweep import spaced

if TYPE_CHECKING:
    import pandas as pd

table_option = click.option(
    "--out", type=options.OutputFile(".csv", ".json"), help="Write the table: .csv or .json."
)


@click.command("audit")
@options.takes_model
@click.option(
    "--policy", "policies", multiple=True, metavar="P", help="A rule or a file. Repeat it."
)
@click.option("--order", metavar="A,B,...", help="The order in which rules fill the groups.")
@click.option("--max-gap", metavar="GAP", help="Exit 1 above this gap: 2% or an amount of money.")
@click.option("--simulate", is_flag=True, help="Also run each policy in a simulation.")
@click.option(
    "--service-times",
    default="exponential",
    metavar="KIND",
    help="To simulate: exponential, deterministic or lognormal:CV.",
)
@click.option("--customers", default=100_000, show_default=True, help="How many to simulate.")
@click.option("--seed", default=0, show_default=True, help="The simulation's seed.")
@options.report_option
@options.json_option
def audit_command(
    queue: Queue,
    policies: tuple[str, ...],
    order: str | None,
    max_gap: str | None,
    report: Path | None,
    as_json: bool,
    **simulation: Any,
) -> int:
    """Price rules of thumb against the optimum.

    \b
    P is a table (.csv, .tsv, .xlsx), the JSON from `solve`, or a rule:
      c-mu, best-thresholds, fastest-first, cheapest-first, optimal,
      thresholds:1,5,never   fixed:3,1,0   square-root:1
      backlog:5   backlog:5,min=1,max=8   backlog:5,min=2,idle
    With no --policy, the built-in rules are ranked.
    """
    context = click.get_current_context()
    simulation["simulate"] |= any(
        context.get_parameter_source(name) is ParameterSource.COMMANDLINE for name in simulation
    )
    allowed = None if max_gap is None else _read_gap(queue, max_gap)
    with showing_progress():
        names = None if order is None else options.comma_list(order)
        result = audit(queue, policies or None, order=names, **simulation)
        files = options.report_file(result, report)
    options.save(files)
    show(result, as_json)
    failures = [e.name for e in result.policies if allowed and not _passes(e, *allowed)]
    if failures:
        tell(f"Over --max-gap {max_gap}, unstable or breaking a limit: {'; '.join(failures)}")
    return int(bool(failures))


def _read_gap(queue: Queue, text: str) -> tuple[float, float]:
    """The allowance, as a share of the optimum and as an amount."""
    if text.strip().endswith("%"):
        return read_number(text.strip()[:-1], "--max-gap", "plain", zero_allowed=True) / 100, 0
    amount = read_number(text, "--max-gap", "rate", zero_allowed=True)
    if unit_of(amount) and not queue.unit:
        raise InputError(f"--max-gap is {shown(text)}, but the model has no units. Leave it bare.")
    if amount and not unit_of(amount):
        note(f"--max-gap {text} is taken as an amount of money. For per cent, write {text}%.")
    return 0, in_unit(amount, queue.unit, "rate")


def _passes(entry: PolicyAudit, share: float, amount: float) -> bool:
    allowed = amount + (share + 1e-12) * abs(entry.optimum.cost)
    return entry.gap is not None and entry.gap <= allowed and not entry.broken_limits


@click.command("sweep")
@options.takes_model
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="A list 2,5,10 or a range FROM:TO:COUNT. Repeat it.",
)
@click.option("--scenarios", metavar="FILE", help="A table with one scenario in each row.")
@click.option("--jobs", type=int, metavar="N", help="Processes to use; -1 for every core.")
@table_option
@options.plot_option
@options.json_option
def sweep_command(
    queue: Queue,
    vary: tuple[str, ...],
    out: Path | None,
    plot: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Solve at many values of the model's numbers.

    \b
    NAME is arrival_rate, holding_cost, cost_weight (it scales all running costs),
    GROUP.servers, GROUP.service_rate, GROUP.service_time, GROUP.cost or limits.LIMIT.
    """
    from gsqopt.views.sweep_summary import describe_sweep

    grids = dict(_read_vary(queue, text) for text in vary)
    if len(grids) < len(vary):
        raise InputError("--vary names one number twice. Put all its values in one list.")
    with showing_progress():
        frame = sweep(queue, grids, **settings)
        files = _table_file(frame, {"rows": frame_records(frame)}, out)
        if plot:
            from gsqopt.plots import plot_sweep

            files |= options.picture_file(partial(plot_sweep, frame), plot)
    options.save(files)
    if as_json:
        click.echo(json_text({"rows": frame_records(frame)}), nl=False)
    else:
        show_blocks(describe_sweep(queue, frame))


def _read_vary(queue: Queue, text: str) -> tuple[str, list[Any]]:
    name, equals, values = (part.strip() for part in text.rpartition("="))
    if not equals or values.count(":") not in (0, 2):
        raise InputError(f"--vary is {shown(text)}. Write NAME=2,5,10 or NAME=FROM:TO:COUNT.")
    if ":" in values:
        return name, spaced(queue, name, *values.split(":"))
    return name, options.comma_list(values)


def _table_file(
    frame: "pd.DataFrame", data: dict[str, Any], out: Path | None
) -> dict[Path, str | bytes]:
    if out is None:
        return {}
    return {out: csv_text(frame) if out.suffix.lower() == ".csv" else json_text(data)}


@click.command("frontier")
@options.takes_model
@click.option("--points", default=20, show_default=True, help="The most policies to list.")
@table_option
@options.plot_option
@options.json_option
def frontier_command(
    queue: Queue, points: int, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    """Trade operating cost against response time."""
    with showing_progress():
        result = frontier(queue, points)
        files = _table_file(result.to_frame(), result.to_dict(), out) if out else {}
        if plot:
            from gsqopt.plots import plot_frontier

            files |= options.picture_file(partial(plot_frontier, result), plot)
    options.save(files)
    show(result, as_json)
