"""``gridrel convert`` and ``gridrel new``: a grid in another format, and a first grid to edit."""

from typing import Any

import click

from gridrel.cli.grid_argument import load_grids, reading_options
from gridrel.cli.terminal import say


@click.command()
@reading_options
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@click.option(
    "--to",
    type=click.Choice(["toml", "json", "xlsx", "csv", "graphml", "pandapower"], case_sensitive=False),
    help="The format of OUT, where its ending does not say.",
)
def convert(source: str, target: str, to: str | None, **options: Any) -> None:
    """Save a grid in another format.

    OUT ends in .toml, .json, .xlsx or .graphml. With no ending it is a folder of CSV files.
    """
    from gridrel.formats.conversion import check_conversion, warn_of_losses
    from gridrel.formats.load_save import save

    check_conversion(source, target, to)
    [grid] = load_grids([source], options)
    warn_of_losses(source)
    save(grid, target, format=to)
    say(f"Wrote {target}: {grid._contents()}.")


@click.command()
@click.argument("path", default="grid.toml")
def new(path: str) -> None:
    """Write a small, commented grid to start from.

    PATH ends in .toml (by default grid.toml), .xlsx or .json. With no ending it is a folder of CSV files.
    """
    from gridrel.formats.starter import write_starter

    write_starter(path)
    typed = f'"{path}"' if " " in path else path
    say(f"Wrote {path}. Edit it, then try: gridrel assess {typed}")
