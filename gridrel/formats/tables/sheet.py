"""A sheet: the cells of a CSV file or of one page of a workbook, before any is known to be a header."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, Verbatim, looks_numeric, needs_mark, trimmed, unescaped

MAX_CELLS = 20_000_000
MAX_ROWS = 1_048_576
DELIMITERS = (",", ";", "\t", "|")

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"#+(\s+\D|$)")

Line = tuple[int, dict[int, Cell]]
"""A row's number as the user sees it, and its cells that are not blank, by position from 0."""


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything. ``place`` names the file, and the sheet if it is in a workbook."""

    place: str
    name: str
    lines: list[Line]
    delimiter: str = ""
    remarks: frozenset[int] = frozenset()


def sheet_of(place: str, name: str, lines: Iterable[Line], delimiter: str = "") -> Sheet:
    """Return a sheet of these rows, in which only the numbers of the remarks are kept."""
    lines = list(lines)
    remarks = frozenset(number for number, cells in lines if is_comment(cells))
    return Sheet(place, name, [line for line in lines if line[0] not in remarks], delimiter, remarks)


def is_comment(cells: dict[int, Cell]) -> bool:
    """Say whether a row is a remark: ``# `` and words, unlike the name ``#1``."""
    first = cells.get(0)
    if not isinstance(first, str) or isinstance(first, Verbatim) or not _COMMENT.match(first):
        return False
    return not any(map(looks_numeric, cells.values())) and (first != "#" or len(cells) == 1)


def declared_delimiter(text: str) -> str | None:
    """Return the delimiter named by a first line such as ``sep=;``, which Excel honours."""
    declared = _DECLARED_DELIMITER.match(text)
    return declared.group(1) if declared and declared.group(1) in DELIMITERS else None


def delimited_lines(text: str, delimiter: str, place: str) -> Iterator[Line]:
    """Yield the rows of CSV text."""
    if text.count("\n") > MAX_ROWS or text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{place}: the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    # The added line lets a quote that is never closed show as a record of several lines.
    physical = [*io.StringIO(text.removesuffix("\n") + "\n", newline="\n"), "\n"]
    start = 0
    if declared_delimiter(text):
        physical[0] = "\n"
    reader = csv.reader(physical, delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            if reader.line_num > start + 1:
                # A stray quote would swallow the rows below it.
                spanned = physical[start : reader.line_num]
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            cells = {at: _cell(typed) for at, field in enumerate(record) if (typed := trimmed(field))}
            if cells:
                yield start + 1, cells
            start = reader.line_num
    except csv.Error as error:
        cause = "a cell is too long, or " if "limit" in str(error) else ""
        raise InputError(f'{place}, row {start + 1}: {cause}a quote (") is opened and not closed') from None


def _cell(typed: str) -> Cell:
    if typed[0] == "'" and needs_mark(typed):
        return Verbatim(unescaped(typed[1:]))
    return unescaped(typed)
