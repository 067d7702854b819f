"""The commands that solve a model many times."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gsqopt.api import sweep
from gsqopt.base.errors import InputError, shown
from gsqopt.cli import options
from gsqopt.cli.console import show, show_blocks, showing_progress
from gsqopt.files.models import ModelFile
from gsqopt.files.scenarios import read_scenarios
from gsqopt.files.writing import csv_text, frame_records, json_text
from gsqopt.model.queue import Queue
from gsqopt.questions.frontier import frontier
from gsqopt.questions.sweep import spaced, variables

if TYPE_CHECKING:
    import pandas as pd

table_option = click.option(
    "--out", type=options.OutputFile(".csv", ".json"), help="Write the table: .csv or .json."
)


@click.command("sweep")
@options.takes_model_file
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
    model: ModelFile,
    vary: tuple[str, ...],
    scenarios: str | None,
    jobs: int | None,
    out: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Solve at many values of the model's numbers.

    \b
    NAME is arrival_rate, holding_cost, cost_weight (it scales all running costs),
    GROUP.servers, GROUP.service_rate, GROUP.service_time, GROUP.cost or limits.LIMIT.
    """
    from gsqopt.views.sweep_summary import describe_sweep

    queue = model.template()
    grids = dict(_read_vary(queue, text) for text in vary)
    if len(grids) < len(vary):
        raise InputError("--vary names one number twice. Put all its values in one list.")
    rows = read_scenarios(scenarios, variables(queue), queue.time_unit) if scenarios else None
    if model.lacks_arrival_rate and "arrival_rate" not in [*grids, *(rows[0] if rows else ())]:
        raise InputError("The model has no arrival_rate. Vary it, or give --arrival-rate.")
    with showing_progress():
        frame = sweep(queue, grids, scenarios=rows, jobs=jobs)
        data = {"rows": frame_records(frame)} if out or as_json else {}
        files = _table_file(frame, data, out) if out else {}
        if plot:
            from gsqopt.views.plots import plot_sweep

            files |= options.picture_file(partial(plot_sweep, frame), plot)
    options.save(files)
    if as_json:
        click.echo(json_text(data), nl=False)
    else:
        show_blocks(describe_sweep(queue, frame))


def _read_vary(queue: Queue, text: str) -> tuple[str, list[Any]]:
    name, equals, values = (part.strip() for part in text.rpartition("="))
    if re.match(r"\d+:\d\d:\d\d,|0+:0\d:\d\d$", values):  # times such as 0:03:00, not a range
        return name, options.comma_list(values)
    if not equals or values.count(":") not in (0, 2):
        raise InputError(f"--vary is {shown(text)}. Write NAME=2,5,10 or NAME=FROM:TO:COUNT.")
    if ":" in values:
        return name, spaced(queue, name, *values.split(":"))
    return name, options.comma_list(values)


def _table_file(frame: "pd.DataFrame", data: dict[str, Any], out: Path) -> dict[Path, str | bytes]:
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
            from gsqopt.views.plots import plot_frontier

            files |= options.picture_file(partial(plot_frontier, result), plot)
    options.save(files)
    show(result, as_json)
