"""A user's list of contingencies, from CSV, Excel or MATPOWER."""

import dataclasses
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from gridrel.accents import as_known
from gridrel.errors import InputError, raise_faults, read_all, require_type, suggestion
from gridrel.formats.tables.cells import DecimalMark, as_number, looks_numeric
from gridrel.formats.tables.headings import heading, is_counter
from gridrel.formats.tables.side_rows import is_footnote, is_only_total, label_of, leave_out
from gridrel.formats.tables.table import Row, Table, read_table
from gridrel.keys import unit_fault
from gridrel.model.grid import Grid
from gridrel.physics.network import Network
from gridrel.studies.screening.result import COLUMNS
from gridrel.wording import remark

_OUT_WORDS = ("out", "outage", "outages", "component", "components", "element", "elements")
_OUT_COLUMN = re.compile(rf"({'|'.join(_OUT_WORDS)})_?\d*")
_LABELS = ("contingency", "contingencies", "name", "id", "label", "case")
_LEFT = "capacity_left"
_HEADINGS = (*_OUT_WORDS, *(f"{word}_1" for word in _OUT_WORDS), *_LABELS, _LEFT, "shed_mw", "probability")
_NOT_READ = (*COLUMNS, "order", "cause", "mean_duration_hours")
"""A saved screening or table of cut sets is a list too."""


def load_contingencies(path: str | os.PathLike[str], grid: Grid) -> list[dict[str, float]]:
    """Return the contingencies in a CSV or Excel file, each as names with the capacity left to them.

    A row is one contingency. Its names are in the column ``out``, joined by ``+``, or in ``out_1``,
    ``out_2`` and so on; in a file with no header, every cell holds names. ``NAME=0.5`` derates a component.
    A ``.m`` file is read as MATPOWER's table of changes.

    >>> import pathlib, tempfile
    >>> import gridrel as gr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "list.csv")
    ...     _ = path.write_text("out\\nCb-B1 + Cb-B2=0.5\\n")
    ...     load_contingencies(path, gr.load("cigre_b4"))
    [{'Cb-B1': 0.0, 'Cb-B2': 0.5}]
    """
    require_type(path, str | os.PathLike, "load_contingencies", "a path and then a grid")
    network = Network(grid)
    if Path(path).suffix.lower() == ".m":
        from gridrel.formats.foreign.matpower.contab import read_contab

        return read_contab(Path(path), grid)
    # A component may be called "out" or "case", and a row that names it is no header.
    headings = [word for word in _HEADINGS if word == "out" or word not in network.column]
    faults: list[str] = []
    table = read_table(Path(path), expected=headings, header_optional=True, faults=faults)
    columns = _out_columns(table)
    table = dataclasses.replace(table, rows=[row for row in table.rows if _is_entry(row, columns, network.column)])
    if not table.rows:
        raise InputError(f"{table.place}: there are no contingencies under the header")
    faults += [*_column_faults(table, columns, network.column), *_repeated_labels(table, columns)]
    rows = (row for row in table.rows if row.line not in table.spoilt)
    return read_all(rows, lambda row: _contingency(row, columns, network), faults)


def _out_columns(table: Table) -> list[str]:
    """Return the columns that name components."""
    if all(column.isdigit() for column in table.columns):
        return list(table.columns)
    words = {column: found[1] for column in table.columns if (found := _OUT_COLUMN.fullmatch(column))}
    columns = [column for column, word in words.items() if word == min(words.values(), key=_OUT_WORDS.index)]
    columns = columns or [column for column in _LABELS if column in table.columns][:1]
    if not columns:
        raise InputError(f"{table.place}: the column 'out' is missing")
    return columns


def _is_entry(row: Row, columns: list[str], known: Collection[str]) -> bool:
    """Say whether a row is meant as a contingency. One that names any component is."""
    cells = [heading(row.cells[column]) for column in columns if row.has(column, known=known)]
    if any(as_known(word, known) in known for cell in cells for word in (cell, *re.split(r"\s*[+,;=*)]\s*", cell))):
        return True
    first = next((column for column in (*columns, *row.cells) if row.has(column)), columns[0])
    # A name of several words that is misspelt must not pass for a footnote.
    if is_only_total(label_of(row, first)) or is_footnote(row, first, marked=True):
        leave_out(row, first)
        return False
    return any(row.has(key) and not (is_counter(key) and looks_numeric(row.cells[key])) for key in row.cells)


def _column_faults(table: Table, columns: list[str], known: Collection[str]) -> Iterator[str]:
    """Speak up about each other column that seems meant to count."""
    for column in table.other_columns((*columns, *_LABELS, *_NOT_READ)):
        cells = (as_known(heading(row.cells[column]), known) for row in table.rows if column in row.cells)
        typed = table.typed.get(column, column)
        if any(cell in known for cell in cells):
            yield (
                f"{table.place}: the column {column!r} holds names of components; "
                "call the columns out_1, out_2 and so on if they are out too, or this one notes if not"
            )
        elif why := unit_fault(typed, [_LEFT]):
            yield f"{table.place}: unknown column {column!r}{why}"
        else:
            remark(f"{table.place}: the column {column!r} is not used{suggestion(typed, ['out', _LEFT])}", stacklevel=3)


def _repeated_labels(table: Table, columns: list[str]) -> list[str]:
    """Rows that share a label may be meant as one contingency, and would pass as several milder ones."""
    labels = [column for column in _LABELS if column in table.columns and column not in columns]
    first: dict[str, int] = {}
    return [
        f"{row.place}: {labels[0]} {label!r} is in row {first[label]} too; "
        "give a contingency one row, as in 'A + B', and a label of its own"
        for row in (table.rows if labels else [])
        if row.has(labels[0]) and first.setdefault(label := heading(row.cells[labels[0]]), row.line) != row.line
    ]


def _contingency(row: Row, columns: list[str], network: Network) -> dict[str, float]:
    filled = [column for column in columns if row.has(column, known=network.column)]
    given = row.numbers(_LEFT) if row.has(_LEFT) else []
    # A saved screening has a share for each name, which tells "A + B" from A and B.
    count = len(given) if given and len(filled) == 1 else None
    entries = [name for column in filled for name in row.names(column, known=network.column, count=count)]
    if not entries:
        raise InputError(f"{row.place}: no component is named")
    shares: list[float | None] = [*given] or [None] * len(entries)
    if len(shares) != len(entries):
        raise InputError(f"{row.place}: {_LEFT} needs one share for each name, as in '0 + 0.5'")
    left: dict[str, float] = {}
    faults = []
    for name, share in zip(entries, shares, strict=True):
        if name not in network.column and "=" in name and share is None:
            name, text = (part.strip() for part in name.rsplit("=", 1))
            name, share = as_known(name, network.column), _share(row, text)
        if name not in network.column:
            faults.append(f"{row.place}: {network.why_unknown(name)}")
        elif name in left:
            faults.append(f"{row.place}: {name!r} is named twice")
        elif not 0 <= (share or 0.0) <= 1:
            faults.append(f"{row.place}: the capacity left to {name!r} must be from 0 to 1, not {share:g}")
        left[name] = share or 0.0
    raise_faults(faults)
    return left


def _share(row: Row, text: str) -> float:
    try:
        # A share is at most 1, so a comma or a point in it can only be the decimal mark.
        return as_number(text.strip(), DecimalMark.COMMA if "," in text else DecimalMark.POINT, share=True)
    except InputError as error:
        raise InputError(f"{row.place}: the capacity left {error}") from None
