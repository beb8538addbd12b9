"""The commands that give reliability indices: ``assess`` and ``compare``."""

from typing import Any

import click

import gridrel as gr
from gridrel.cli.grid_argument import grid_argument, grids_argument
from gridrel.cli.method_option import choice_among, method_option
from gridrel.cli.options import json_option, means_all, output_option, result_options, run_options
from gridrel.cli.run import run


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
