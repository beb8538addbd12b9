"""The GRID argument of a command, with the options that say how to read it."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from gridrel.model.grid import Grid

READING = {
    "outages": click.option(
        "--outages",
        metavar="TABLE",
        multiple=True,
        help="Add outage data from a CSV or Excel file, or from a set: xie2017, guo2015, vsc_mtdc or offshore. "
        "Several apply in turn.",
    ),
    "aggregate_ac": click.option("--aggregate-ac", is_flag=True, help="Take each synchronous AC area as one bus."),
    "keep_min_p": click.option("--keep-min-p", is_flag=True, help="Keep the minimum outputs of imported generators."),
    "lift_placeholders": click.option(
        "--lift-placeholders", is_flag=True, help="Take imported ratings such as 9999 or 99.999 as no limit."
    ),
    "ac_file": click.option("--ac-file", metavar="FILE", help="The AC case that goes with a MatACDC DC case."),
}


def grid_argument(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command its loaded grid as ``grid``."""

    @functools.wraps(command)
    def with_grid(grid: str, **options: Any) -> None:
        [loaded] = load_grids([grid], options)
        command(grid=loaded, **options)

    return click.argument("grid")(reading_options(with_grid))


def grids_argument(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command several loaded grids as ``grids``: pairs of the argument as typed and its grid."""

    @functools.wraps(command)
    def with_grids(grids: tuple[str, ...], **options: Any) -> None:
        loaded = load_grids(grids, options)
        command(grids=list(zip(grids, loaded, strict=True)), **options)

    return click.argument("grids", nargs=-1, required=True)(reading_options(with_grids))


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that :func:`load_grids` takes, below the command's own."""
    own = command.__dict__.pop("__click_params__", [])
    for option in reversed(READING.values()):
        command = option(command)
    command.__dict__["__click_params__"] += own
    return command


def load_grids(sources: Sequence[str], options: dict[str, Any]) -> list["Grid"]:
    """Load grids, taking the reading options out of ``options``. Each must suit at least one of the grids."""
    from gridrel.formats.load_save import load
    from gridrel.formats.sources import options_taken
    from gridrel.formats.study_inputs.outage_table import each_with_outages

    outages, aggregate_ac = options.pop("outages"), options.pop("aggregate_ac")
    imports = {name: value for name in ("keep_min_p", "lift_placeholders", "ac_file") if (value := options.pop(name))}
    taken = [options_taken(source) if imports and len(sources) > 1 else () for source in sources]
    # An option that suits no file goes to all of them, for `load` to refuse with the reason.
    unsuited = imports.keys() - {name for names in taken for name in names}
    grids = [
        load(source, aggregate_ac=aggregate_ac, **{n: v for n, v in imports.items() if n in (*names, *unsuited)})
        for source, names in zip(sources, taken, strict=True)
    ]
    return functools.reduce(each_with_outages, outages, grids)
