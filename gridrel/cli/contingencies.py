"""The commands that go through outages: ``screen`` and ``cuts``."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import gridrel as gr
from gridrel.cli.grid_argument import grid_argument
from gridrel.cli.options import hour_option, json_option, output_option, top_option, workers_option
from gridrel.cli.run import run

_KINDS = ("converter", "dc_line", "dcdc", "dc_bus", "generator", "ac_line", "common_outage")


def _study_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the arguments that both studies take, as ``shared``."""

    @click.option(
        "--kind",
        "kinds",
        multiple=True,
        type=click.Choice(_KINDS, case_sensitive=False),
        metavar="KIND",
        help=f"Take out only this kind of component: {', '.join(_KINDS)}. Repeat for more.",
    )
    @click.option(
        "--candidate",
        "names",
        multiple=True,
        metavar="NAME",
        help="Take out this component, instead of those with outage data. Repeat for more, or give 'all'.",
    )
    @hour_option
    @click.option("--max-states", type=int, help="Refuse more states than this. The default suits the grid.")
    @workers_option
    @functools.wraps(command)
    def with_shared(grid: "gr.Grid", kinds: tuple[str, ...], names: tuple[str, ...], **options: Any) -> None:
        shared = {name: options.pop(name) for name in ("hour", "max_states", "workers")}
        candidates = "all" if names == ("all",) and "all" not in grid else names or None
        command(grid=grid, shared=shared | {"kinds": kinds or None, "candidates": candidates}, **options)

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
@click.option("--require-secure", is_flag=True, help="Exit with 1 unless no contingency sheds after redispatch.")
@click.option(
    "--require-violation-free",
    is_flag=True,
    help="Exit with 1 unless no contingency breaks a limit right after the fault.",
)
@_study_options
@top_option
@output_option
@json_option
def screen(
    grid: "gr.Grid",
    order: int | None,
    listed: Path | None,
    min_probability: float,
    rank: Any,
    require_secure: bool,
    require_violation_free: bool,
    shared: dict[str, Any],
    top: int,
    output: Path | None,
    as_json: bool,
) -> None:
    """Outages ranked by their harm, and the N-1 verdict.

    Each is judged right after the fault, by the power flow, and after redispatch, by the least shed.
    """
    from gridrel.formats.study_inputs.contingency_list import load_contingencies

    study = functools.partial(
        gr.screen,
        grid,
        order,
        contingencies=None if listed is None else load_contingencies(listed, grid),
        min_probability=min_probability,
        rank=rank,
        **shared,
    )
    result = run("Screening", lambda progress: study(progress=progress), as_json, top, output)
    if (require_secure and not result.secure) or (require_violation_free and not result.violation_free):
        raise SystemExit(1)


@click.command()
@grid_argument
@click.option("--order", type=int, default=3, show_default=True, help="Most components in a cut set.")
@click.option("--bus", metavar="NAME", help="Count only the load shed at this AC bus.")
@click.option("--above-mw", type=float, default=0.0, help="Count only outages that shed more than this.")
@click.option("--topological", is_flag=True, help="Solve nothing: count only load with no path from a generator.")
@_study_options
@top_option
@output_option
@json_option
def cuts(
    grid: "gr.Grid",
    order: int,
    bus: str | None,
    above_mw: float,
    topological: bool,
    shared: dict[str, Any],
    top: int,
    output: Path | None,
    as_json: bool,
) -> None:
    """Minimal cut sets: the smallest outages that shed load."""
    study = functools.partial(gr.cut_sets, grid, order, bus=bus, above_mw=above_mw, topological=topological, **shared)
    run("Searching", lambda progress: study(progress=progress), as_json, top, output)
