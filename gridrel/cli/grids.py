"""The commands that give a grid: ``networks``, ``convert``, ``dispatch`` and ``new``."""

from typing import Any

import click

from gridrel.cli.grid_argument import load_grids, reading_options
from gridrel.cli.options import hour_option, json_option
from gridrel.cli.terminal import say, show, show_json, show_table
from gridrel.errors import UnknownNameError, suggestion

_MOVES_SHOWN = 20
_RETURN_PATHS = ("metallic", "earth", "none")


@click.command()
@click.argument("name", required=False)
@json_option
def networks(name: str | None, as_json: bool) -> None:
    """The bundled grids, or the sources of one."""
    import pandas as pd

    from gridrel.formats.bundled import catalogue

    entries = catalogue()
    if name is not None:
        if name not in entries:
            hint = suggestion(name, entries) or "; `gridrel networks` lists them"
            raise UnknownNameError(f"there is no bundled grid called {name!r}{hint}")
        entries = {name: entries[name]}
    if as_json:
        show_json({"networks": entries})
        return
    # Without the titles, no name wraps in 80 columns.
    rows = [
        {
            "name": known,
            "DC buses": entry["dc_buses"],
            "converters": entry["converters"],
            "lines": entry["lines"],
            "load MW": round(entry["load_mw"]),
            "data": entry["provenance"],
        }
        for known, entry in entries.items()
    ]
    show_table("bundled grids" if name is None else entries[name]["title"], pd.DataFrame(rows))
    say()
    say("For a grid's sources and assumptions: gridrel networks NAME" if name is None else entries[name]["description"])


class _Convert(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A bare ``--split-poles`` must not take the name of a file for its value."""
        spelt_out = [
            f"{arg}=metallic" if arg == "--split-poles" and after.lower() not in _RETURN_PATHS else arg
            for arg, after in zip(args, [*args[1:], ""], strict=False)
        ]
        return super().parse_args(ctx, spelt_out)


@click.command(cls=_Convert)
@reading_options
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@click.option(
    "--to",
    type=click.Choice(["toml", "json", "xlsx", "csv", "graphml", "pandapower"], case_sensitive=False),
    help="The format of OUT, where its ending does not say.",
)
@click.option(
    "--split-poles",
    "return_path",
    type=click.Choice(_RETURN_PATHS, case_sensitive=False),
    help="Split the balanced DC grids into poles, with this return: metallic if none is named.",
)
def convert(source: str, target: str, to: str | None, return_path: Any, **options: Any) -> None:
    """Save a grid in another format.

    OUT ends in .toml, .json, .xlsx or .graphml. With no ending it is a folder of CSV files.
    """
    from gridrel.formats.conversion import check_conversion, warn_of_losses
    from gridrel.formats.load_save import save
    from gridrel.model.bipoles import split_poles

    check_conversion(source, target, to)
    [grid] = load_grids([source], options)
    warn_of_losses(source)
    grid = split_poles(grid, return_path) if return_path else grid
    save(grid, target, format=to)
    say(f"Wrote {target}: {grid._contents()}.")
    if return_path:
        say(grid.description.splitlines()[-1])


@click.command()
@reading_options
@click.argument("source", metavar="GRID")
@click.option("-o", "--output", "target", metavar="FILE", required=True, help="The grid file to write.")
@hour_option
@json_option
def dispatch(source: str, target: str, hour: int | None, as_json: bool, **options: Any) -> None:
    """Save a feasible base case: the nearest to what the grid states.

    FILE ends in .toml, .json, .xlsx or .graphml. With no ending it is a folder of CSV files.
    """
    from gridrel.formats.conversion import check_conversion, warn_of_losses
    from gridrel.formats.load_save import save
    from gridrel.physics.base_case.moves import dispatched_with_moves

    check_conversion(source, target, None)
    [grid] = load_grids([source], options)
    dispatched, moves = dispatched_with_moves(grid, hour)
    warn_of_losses(source)
    save(dispatched, target)
    if as_json:
        show_json({"output": target} | moves.to_dict())
    else:
        show(moves, False, _MOVES_SHOWN)
        say(f"\nWrote {target}.")


@click.command()
@click.argument("path", default="grid.toml")
@click.option("--offshore", is_flag=True, help="A wind farm on a bipole, with a year of wind, for studies of delivery.")
def new(path: str, offshore: bool) -> None:
    """Write a small, commented grid to start from.

    PATH ends in .toml (by default grid.toml), .xlsx or .json. With no ending it is a folder of CSV files.
    """
    from gridrel.formats.starter import write_starter

    write_starter(path, offshore=offshore)
    typed = f'"{path}"' if " " in path else path
    say(f"Wrote {path}. Edit it, then try: gridrel assess {typed}")
