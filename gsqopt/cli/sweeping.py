"""The commands that solve a model many times."""

from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gsqopt.api import sweep
from gsqopt.cli import options
from gsqopt.cli.console import show, show_blocks, showing_progress
from gsqopt.errors import InputError, shown
from gsqopt.files.models import NoArrivalRate
from gsqopt.files.scenarios import read_scenarios
from gsqopt.files.writing import csv_text, frame_records, json_text
from gsqopt.model.quantity import Quantity
from gsqopt.model.queue import OverloadError, Queue
from gsqopt.model.units import split_unit
from gsqopt.questions.frontier import frontier
from gsqopt.questions.sweep import spaced

if TYPE_CHECKING:
    import pandas as pd

table_option = click.option(
    "--out", type=options.OutputFile(".csv", ".json"), help="Write the table: .csv or .json."
)


@click.command("sweep")
@options.takes_model_loader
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
    load: "partial[Queue]",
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

    queue = _base_model(load, vary, settings["scenarios"])
    grids = dict(_read_vary(queue, text) for text in vary)
    if len(grids) < len(vary):
        raise InputError("--vary names one number twice. Put all its values in one list.")
    with showing_progress():
        frame = sweep(queue, grids, **settings)
        data = {"rows": frame_records(frame)} if out or as_json else {}
        files = _table_file(frame, data, out) if out else {}
        if plot:
            from gsqopt.plots import plot_sweep

            files |= options.picture_file(partial(plot_sweep, frame), plot)
    options.save(files)
    if as_json:
        click.echo(json_text(data), nl=False)
    else:
        show_blocks(describe_sweep(queue, frame))


def _base_model(load: "partial[Queue]", vary: tuple[str, ...], scenarios: str | None) -> Queue:
    """A sweep may start from an overloaded model, or supply the arrival rate that a table lacks."""
    try:
        try:
            return load()
        except NoArrivalRate:
            return load(arrival_rate=_some_arrival_rate(vary, scenarios))
    except OverloadError as error:
        return error.queue


def _some_arrival_rate(vary: tuple[str, ...], scenarios: str | None) -> Any:
    """A stand-in that is replaced at every point. It needs a unit if the swept rates have one."""
    swept: list[object] = [t for t in vary if t.partition("=")[0].strip() == "arrival_rate"]
    if scenarios and not swept:
        swept = [read_scenarios(scenarios, {"arrival_rate": "rate"})[0]["arrival_rate"]]
    if not swept:
        return None
    unit = split_unit(str(swept[0]).split(":")[0].split(",")[0])[1]
    return Quantity(Fraction(1), unit)


def _read_vary(queue: Queue, text: str) -> tuple[str, list[Any]]:
    name, equals, values = (part.strip() for part in text.rpartition("="))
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
            from gsqopt.plots import plot_frontier

            files |= options.picture_file(partial(plot_frontier, result), plot)
    options.save(files)
    show(result, as_json)
