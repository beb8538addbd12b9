"""The commands that go through outages: ``screen`` and ``cuts``."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import gridrel as gr
from gridrel.cli.grid_argument import grid_argument
from gridrel.cli.options import (
    bus_option,
    hour_option,
    means_all,
    of_option,
    ratings_option,
    result_options,
    workers_option,
)
from gridrel.cli.process import NOT_MET
from gridrel.cli.run import run
from gridrel.errors import InputError


class _KindChoice(click.Choice[str]):
    """The kinds are looked up on first use, which keeps the list of commands quick."""

    case_sensitive = False

    def __init__(self) -> None:
        pass

    @property
    def choices(self) -> list[str]:  # type: ignore[override]
        from gridrel.model.components import fallible_kinds

        return fallible_kinds()


def _hour_or_all(_: click.Context, __: click.Parameter, given: str | None) -> int | str | None:
    try:
        return "all" if given and given.lower() == "all" else None if given is None else int(given)
    except ValueError:
        raise click.BadParameter(f"{given!r} is neither a row of the profiles nor 'all'") from None


def _study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments that both studies take."""

    @click.option(
        "--kind", "kinds", multiple=True, type=_KindChoice(), help="Take out only this kind. Repeat for more."
    )
    @click.option(
        "--candidate",
        "names",
        multiple=True,
        metavar="NAME",
        help="Take out this component, instead of those with outage data. Repeat for more, or give 'all'.",
    )
    @click.option("--max-states", type=int, help="Refuse more states than this. The default suits the grid.")
    @workers_option
    @functools.wraps(command)
    def with_shared(grid: "gr.Grid", kinds: tuple[str, ...], names: tuple[str, ...], **options: Any) -> None:
        candidates = "all" if means_all(names, grid) else names or None
        command(grid=grid, kinds=kinds or None, candidates=candidates, **options)

    return with_shared


@click.command()
@grid_argument
@click.option("--order", type=int, help="Screen every outage of up to this many components.  [default: 1]")
@click.option(
    "--contingencies",
    "listed",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Screen the outages in this CSV or Excel file instead: a row each, such as 'A + B'.",
)
@click.option("--min-probability", type=float, default=0.0, help="Skip the contingencies that are less likely.")
@click.option(
    "--rank",
    type=click.Choice(["risk", "severity"]),
    help="Rank by expected energy lost, or by MW shed.  [default: risk]",
)
@click.option(
    "--hour",
    metavar="H|all",
    callback=_hour_or_all,
    help="Row of the profiles from 0, or 'all' for the worst hours and the mean risk. Without it, the stated MW.",
)
@click.option(
    "--base",
    type=click.Choice(["stated", "dispatch"]),
    default="stated",
    show_default=True,
    help="Start from the grid's own schedules, or from a feasible dispatch.",
)
@ratings_option
@click.option("--require-secure", is_flag=True, help="Exit with 1 unless no contingency sheds after redispatch.")
@click.option(
    "--require-violation-free",
    is_flag=True,
    help="Exit with 1 unless no contingency breaks a limit right after the fault.",
)
@click.option("--require-infeed", is_flag=True, help="Exit with 1 unless every loss of infeed is within its limit.")
@_study_options
@result_options
def screen(
    grid: "gr.Grid",
    listed: Path | None,
    require_secure: bool,
    require_violation_free: bool,
    require_infeed: bool,
    **options: Any,
) -> None:
    """Outages ranked by their harm, and the N-1 verdict.

    Each is judged right after the fault, by the power flow, and after redispatch, by the least shed.
    """
    if require_infeed and all(getattr(bus, "max_infeed_loss_mw", None) is None for bus in grid):
        raise InputError("--require-infeed needs a limit: give an AC bus of each area its max_infeed_loss_mw")
    contingencies = None if listed is None else gr.load_contingencies(listed, grid)
    result = run("Screening", gr.screen, grid=grid, contingencies=contingencies, **options)
    required = {
        "secure": require_secure,
        "violation_free": require_violation_free,
        "infeed_within_limits": require_infeed,
    }
    if any(asked and not getattr(result, verdict) for verdict, asked in required.items()):
        click.get_current_context().exit(NOT_MET)


@click.command()
@grid_argument
@click.option("--order", type=int, default=3, show_default=True, help="Most components in a cut set.")
@of_option
@bus_option
@click.option("--above-mw", type=float, default=0.0, help="Count only outages that lose more than this.")
@click.option("--topological", is_flag=True, help="Solve nothing: count only load with no path from a generator.")
@hour_option
@_study_options
@result_options
def cuts(**options: Any) -> None:
    """Minimal cut sets: the smallest outages that shed load, or lose delivery."""
    run("Searching", gr.cut_sets, **options)
