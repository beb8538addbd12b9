"""Rebuild the tables of docs/validation.md. The exit status is 1 if a difference has no stated reason."""

import re
import sys
from collections.abc import Callable
from pathlib import Path

import click

from benchmarks.validation import bipolar_link, cigre_b4, multi_terminal, overlay, poles, review, rings, rts79
from benchmarks.validation.figures import UNEXPLAINED, Tables
from gridrel.atomic import replacing

PAGE = Path(__file__).resolve().parents[2] / "docs" / "validation.md"
SECTIONS: dict[str, Callable[[], Tables]] = {
    module.__name__.rpartition(".")[2]: module.tables
    for module in (cigre_b4, overlay, rts79, bipolar_link, poles, multi_terminal, rings, review)
}


def filled(page: str, tables: Tables) -> str:
    """Return the page with each table between ``<!-- table: NAME -->`` and ``<!-- end -->``."""
    for name, table in tables.items():
        place = re.search(rf"<!-- table: {re.escape(name)} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        if place is None:
            raise click.ClickException(f"the page has no <!-- table: {name} --> followed by <!-- end -->")
        page = f"{page[: place.start(1)]}\n{table}\n\n{page[place.end(1) :]}"
    return page


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
def main(sections: tuple[str, ...]) -> None:
    """Rebuild the tables of docs/validation.md: all, or those of some sections."""
    tables: Tables = {}
    for section in sections or SECTIONS:
        click.echo(section, err=True)
        tables |= SECTIONS[section]()
    page = filled(PAGE.read_text(encoding="utf-8"), tables)
    with replacing(PAGE) as draft:
        draft.write_text(page, encoding="utf-8", newline="\n")
    unexplained = [row for table in tables.values() for row in table.splitlines() if UNEXPLAINED in row]
    for row in unexplained:
        click.echo(row, err=True)
    sys.exit(1 if unexplained else 0)


if __name__ == "__main__":
    main()
