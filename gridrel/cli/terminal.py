"""Printing: results on standard output, progress and messages on standard error."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from gridrel.cli.process import heed_ctrl_c

if TYPE_CHECKING:
    import pandas as pd

    from gridrel.results import Result

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECONDS_BEFORE_PROGRESS = 1.0


def harmless(text: str) -> str:
    """Spell out the characters with which a file's text could steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda found: ascii(found.group())[1:-1], text)


def say(text: str = "", *, err: bool = False) -> None:
    """Print text as it is."""
    click.echo(harmless(text), err=err)


def show(result: "Result", as_json: bool, rows: int | None = None) -> None:
    """Print a result as JSON, or as its verdict and the first ``rows`` of each table."""
    if as_json:
        show_json(result.to_dict())
        return
    say(result.summary())
    for title, table in result._shown().items():
        show_table(title, table, rows)


def show_json(content: dict[str, Any]) -> None:
    """Print one JSON object."""
    from gridrel.results import plain

    click.echo(json.dumps(plain(content), indent=2, allow_nan=False))


def show_table(title: str, table: "pd.DataFrame", rows: int | None = None) -> None:
    """Print a table. Cells wrap on a narrow terminal and are never cut."""
    from pandas.api.types import is_numeric_dtype
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from gridrel.results import as_text, flat

    shown = table if rows is None else table.head(rows)
    cells = as_text(shown)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, values in flat(shown).items():
        numeric = is_numeric_dtype(values)
        grid.add_column(
            Text(harmless(str(column).replace("_", " "))),
            justify="right" if numeric else "left",
            overflow="fold",
            min_width=max(map(len, cells[str(column)]), default=0) if numeric else None,
        )
    for row in cells.itertuples(index=False):
        grid.add_row(*(Text(harmless(cell)) for cell in row))
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    console.print(Text(f"\n{harmless(title[:1].upper() + title[1:])}", style="bold"))
    console.print(grid, crop=False)
    if len(shown) < len(table):
        say(f"... and {len(table) - len(shown):,} more rows")


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a callback that takes the share done. The bar appears only on a terminal, in a long run."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(title, total=1.0)
    started = time.monotonic()

    def advance(share: float) -> None:
        heed_ctrl_c()
        bar.update(task, completed=share)
        if console.is_terminal and time.monotonic() - started > _SECONDS_BEFORE_PROGRESS:
            bar.start()

    heed_ctrl_c()
    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
