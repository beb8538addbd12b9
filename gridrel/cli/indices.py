"""The commands that give reliability indices: ``assess``, ``compare`` and ``transfer``."""

from pathlib import Path
from typing import Any

import click

import gridrel as gr
from gridrel.cli.grid_argument import grid_argument, grids_argument
from gridrel.cli.method_option import METHOD_OPTIONS, choice_among, method_option
from gridrel.cli.options import json_option, means_all, output_option, result_options, run_options, workers_option
from gridrel.cli.run import run
from gridrel.errors import InputError
from gridrel.wording import some_of


@click.command()
@grid_argument
@method_option
@run_options
@result_options
def assess(grid: "gr.Grid", undelivered: tuple[str, ...], **options: Any) -> None:
    """Reliability indices, with their uncertainty.

    Ctrl-C on a sampling run prints the estimate so far.
    """
    run("Assessing", gr.assess, grid=grid, undelivered=means_all(undelivered, grid) or undelivered, **options)


@click.command()
@grids_argument
@choice_among("monte-carlo", "enumeration", "sequential", without_method="monte-carlo")
@run_options
@output_option
@json_option
def compare(grids: list[tuple[str, "gr.Grid"]], undelivered: tuple[str, ...], **options: Any) -> None:
    """Designs side by side, each against the first.

    Components of the same name have the same luck in every design, so small differences show.
    """
    from gridrel.equipment.block import numbered

    designs = dict(zip(numbered([typed for typed, _ in grids]), (grid for _, grid in grids), strict=True))
    generators = means_all(undelivered, *designs.values()) or undelivered
    run("Comparing", gr.compare, grids=designs, undelivered=generators, **options)


@click.command()
@grid_argument
@click.argument("source", required=False)
@click.argument("sink", required=False)
@click.option(
    "--maintenance",
    type=click.Path(path_type=Path),
    metavar="TABLE",
    help="Yearly planned outages, a CSV or Excel file of name, start_hour, duration_hours.",
)
@METHOD_OPTIONS["gap"]
@METHOD_OPTIONS["max_states"]
@workers_option
@result_options
def transfer(grid: "gr.Grid", source: str | None, sink: str | None, maintenance: Path | None, **options: Any) -> None:
    """Availability of the capacity from one AC bus to another.

    It is counted as in CIGRE's reporting protocol: capacity, whether or not it is used. A grid with just two AC buses
    needs no SOURCE and SINK: the sink is then the one with more load.
    """
    from gridrel.formats.study_inputs.maintenance_table import read_maintenance

    if source is None or sink is None:
        buses = grid.table("ac_bus")["load_mw"].sort_values(kind="stable").index
        if source is not None or len(buses) != 2:
            raise InputError(f"give the AC buses SOURCE and SINK; the grid has {some_of(buses, 8)}")
        source, sink = buses
    windows = () if maintenance is None else read_maintenance(maintenance)
    run("Enumerating", gr.transfer, grid=grid, source=source, sink=sink, maintenance=windows, **options)
