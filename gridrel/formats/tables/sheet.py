"""A sheet: the cells of a CSV file or of one page of a workbook, before any is known to be a header."""

import csv
import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, Verbatim, looks_numeric, needs_mark, trimmed, unescaped

MAX_CELLS = 20_000_000
MAX_ROWS = 1_048_576
DELIMITERS = (",", ";", "\t", "|")

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"#+\s")
_LONGEST_REMARK_LINES = 20
_HEAD_ROWS = 200
_SHORT_TEXT = 2**20

Line = tuple[int, dict[int, Cell]]
"""A row's number as the user sees it, and its cells that are not blank, by position from 0."""

Record = tuple[int, Sequence[Cell]]
"""A row's number, and its fields as they stand in the file, blank ones too. A remark has none."""


@dataclass(frozen=True)
class Sheet:
    """The rows that hold anything. ``place`` names the file, and the sheet if it is in a workbook."""

    place: str
    name: str
    lines: Sequence[Line]
    delimiter: str = ""
    remarks: frozenset[int] = frozenset()

    @property
    def most_rows(self) -> int:
        """A bound on the number of rows that takes no parsing."""
        return self.lines.text.count("\n") + 1 if isinstance(self.lines, DelimitedLines) else len(self.lines)

    def records(self) -> Iterator[Record]:
        """Yield the rows and the remarks. For a long table this is far quicker and leaner than ``lines``."""
        if isinstance(self.lines, DelimitedLines):
            yield from self.lines.records()
            return
        yield from ((number, ()) for number in self.remarks)
        for number, cells in self.lines:
            yield number, [cells.get(at, "") for at in range(max(cells) + 1)]

    def cells_of(self, fields: Sequence[Cell]) -> dict[int, Cell]:
        """Return a record's fields as they are in ``lines``."""
        if isinstance(self.lines, DelimitedLines):
            return _cells(map(str, fields))
        return {at: cell for at, cell in enumerate(fields) if cell != ""}


def sheet_of(place: str, name: str, lines: Iterable[Line], delimiter: str = "") -> Sheet:
    """Return a sheet of these rows, in which only the numbers of the remarks are kept."""
    if isinstance(lines, DelimitedLines):
        if len(lines.text) <= _SHORT_TEXT:
            # A quote that is not closed is then reported at once, beside the faults of other files.
            list(lines.records())
        return Sheet(place, name, lines, delimiter)
    lines = list(lines)
    remarks = frozenset(number for number, cells in lines if is_comment(cells))
    return Sheet(place, name, [line for line in lines if line[0] not in remarks], delimiter, remarks)


def is_comment(cells: dict[int, Cell]) -> bool:
    """Say whether a row is a remark: it starts with ``# ``, unlike the name ``#1`` and the heading ``#``."""
    first = cells[min(cells)] if cells else None
    if not isinstance(first, str) or isinstance(first, Verbatim):
        return False
    return bool(_COMMENT.match(f"{first} ")) and (first != "#" or len(cells) == 1)


def declared_delimiter(text: str) -> str | None:
    """Return the delimiter named by a first line such as ``sep=;``, which Excel honours."""
    declared = _DECLARED_DELIMITER.match(text)
    return declared.group(1) if declared and declared.group(1) in DELIMITERS else None


def check_size(place: str, rows: int, cells: int) -> None:
    """Refuse a table that is larger than any real one."""
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"{place}: the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def delimited_lines(text: str, delimiter: str, place: str) -> "DelimitedLines":
    """Return the rows of CSV text, without its remarks."""
    rows = text.count("\n") + (not text.endswith("\n"))
    check_size(place, rows, rows + text.count(delimiter))
    return DelimitedLines(text, delimiter, place)


@dataclass(frozen=True)
class DelimitedLines(Sequence[Line]):
    """The rows of CSV text, parsed only as far as they are asked for: as cells they take 30 times the memory."""

    text: str
    delimiter: str
    place: str

    def __iter__(self) -> Iterator[Line]:
        return ((number, _cells(fields)) for number, fields in self.records() if fields)

    def __bool__(self) -> bool:
        return any(self)

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, at: Any) -> Any:
        ends = (at.start or 0, at.stop) if isinstance(at, slice) else (at, at + 1)
        if all(end is not None and 0 <= end <= _HEAD_ROWS for end in ends):
            return list(itertools.islice(self, max(ends) + 1))[at]
        return self._all[at]

    @functools.cached_property
    def _all(self) -> list[Line]:
        return list(iter(self))

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row that holds anything, and no fields for each line of a remark."""
        taken: list[str] = []
        reader = self._reader(self._feed(taken))
        number = 1
        try:
            for fields in reader:
                if len(taken) > 1:
                    # A stray quote would swallow the rows below it.
                    list(self._reader(taken, strict=True))
                if "#" in taken[0] and is_comment(_cells(fields)):
                    yield from ((number + line, []) for line in range(len(taken)))
                elif any(map(trimmed, fields)):
                    yield number, fields
                number += len(taken)
                taken.clear()
        except csv.Error as error:
            cause = "a cell is too long, or " if "limit" in str(error) else ""
            raise InputError(f'{self.place}, row {number}: {cause}a quote (") is opened and not closed') from None

    def _reader(self, lines: Iterable[str], *, strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=strict)

    def _feed(self, taken: list[str]) -> Iterator[str]:
        """Yield the lines to parse. ``taken`` holds those of the row in hand, so it is empty where a row starts."""
        for end, line in self._physical(0):
            if end == len(line) and declared_delimiter(line):
                taken.append("\n")
            elif not taken and self._starts_remark(line) and not self._runs_on(line, end):
                taken.append("#\n")
            else:
                taken.append(line)
            yield taken[-1]
        # The added line lets a quote that is never closed show as a record of several lines.
        taken.append("\n")
        yield "\n"

    def _physical(self, start: int) -> Iterator[tuple[int, str]]:
        while start < len(self.text):
            end = self.text.find("\n", start) + 1 or len(self.text)
            yield end, self.text[start:end]
            start = end

    def _starts_remark(self, line: str) -> bool:
        if "#" not in line or not _COMMENT.match(line := line.lstrip(f" \t{self.delimiter}")):
            return False
        first, *others = map(trimmed, line.split(self.delimiter))
        # A header whose cells are padded may start with the heading "#".
        return first != "#" or (line[1] != self.delimiter and any(map(looks_numeric, others)))

    def _runs_on(self, line: str, end: int) -> bool:
        """Say whether a remark holds a quoted cell of several lines, and not a stray quote."""
        below = (text for _, text in itertools.islice(self._physical(end), _LONGEST_REMARK_LINES))
        lines = itertools.chain([line], itertools.takewhile(lambda text: not self._starts_remark(text), below))
        with suppress(csv.Error):
            return any("\n" in field for field in next(self._reader(lines, strict=True)))
        return False


def _cells(fields: Iterable[str]) -> dict[int, Cell]:
    return {at: _cell(typed) for at, field in enumerate(fields) if (typed := trimmed(field))}


def _cell(typed: str) -> Cell:
    if typed[0] == "'" and needs_mark(typed):
        return Verbatim(unescaped(typed[1:]))
    return unescaped(typed)
