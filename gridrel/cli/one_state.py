"""The commands that look at one state."""

import functools
from collections.abc import Callable
from typing import Any

import click

import gridrel as gr
from gridrel.cli.grid_argument import grid_argument
from gridrel.cli.options import hour_option, json_option, output_option, ratings_option, result_options
from gridrel.cli.process import NOT_MET
from gridrel.cli.run import run
from gridrel.cli.terminal import show
from gridrel.errors import InputError

_out_option = click.option(
    "--out",
    multiple=True,
    metavar="NAME[=LEFT]",
    help="A component that is out, or derated to the share LEFT of its capacity. Repeat for more.",
)


def _state_command(command: Callable[..., None]) -> click.Command:
    return click.command()(grid_argument(_out_option(hour_option(output_option(json_option(command))))))


@_state_command
@click.option("--limits", is_flag=True, help="Stop converters at their limits, and run back what none can take.")
def flow(limits: bool, **options: Any) -> None:
    """Power flow right after a fault, under the controls."""
    _solved(functools.partial(gr.power_flow, limits=limits), **options)


@_state_command
@ratings_option
def shed(ratings: Any, **options: Any) -> None:
    """Least load shed after redispatch, and the limits that bind.

    Exits with 1 if the state cannot be solved.
    """
    if _solved(functools.partial(gr.shed_load, ratings=ratings), **options).status != "optimal":
        click.get_current_context().exit(NOT_MET)


@click.command()
@grid_argument
@json_option
def check(grid: "gr.Grid", as_json: bool) -> None:
    """List every fault of a grid, or solve it with nothing out.

    Exits with 2 if the grid has a fault. Remarks on a valid grid do not change the exit code.
    """
    from gridrel.physics.check import check as check_grid

    show(check_grid(grid), as_json)


@click.command()
@grid_argument
@result_options
def zones(grid: "gr.Grid", **options: Any) -> None:
    """Protection zones: what trips with a DC fault.

    They follow from the `breakers` of each DC line. Zones of one line are only counted here: --json and -o list them.
    """
    run("Listing", lambda progress: gr.protection_zones(grid), **options)


def _solved(study: Callable[..., Any], grid: "gr.Grid", out: tuple[str, ...], hour: int | None, **options: Any) -> Any:
    left = {}
    for text in out:
        name, _, share = text.rpartition("=")
        if text in grid or not name:
            name, share = text, "0"
        try:
            left[name] = float(share)
        except ValueError:
            raise InputError(f"--out {text}: the capacity left must be a number from 0 to 1") from None
    return run("Solving", lambda progress: study(grid, left, hour=hour), **options)
