"""Where the header, the profiles and the times are on a sheet, and one pass that collects their cells."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from gridrel.errors import InputError, suggestion
from gridrel.formats.native.profiles.headings import RESERVED, role_of
from gridrel.formats.native.profiles.numbers import NumberColumn
from gridrel.formats.native.profiles.stamps import is_date, looks_like_time
from gridrel.formats.native.profiles.times import TimeColumn, tells_no_time
from gridrel.formats.tables.cells import Cell, Verbatim, looks_numeric, trimmed
from gridrel.formats.tables.headings import NOTE_COLUMNS, find_header, heading, squashed
from gridrel.formats.tables.sheet import (
    DELIMITERS,
    MAX_CELLS,
    DelimitedLines,
    Line,
    Record,
    Sheet,
    check_size,
    delimited_lines,
    sheet_of,
)
from gridrel.wording import remark

_HEAD_ROWS = 60
_CELLS_AT_ONCE = 100_000
_SAVED_NUMBER = re.compile(r"-?\d+(\.\d+|(\.\d+)?e[+-]\d+)")
_TOTAL = re.compile(r"(grand )?totals?|sum|summe|gesamt|average|mean|mittelwert|合计|总计", re.IGNORECASE)


@dataclass
class Columns:
    """The rows under a header. ``profiles`` has every column that may be one, and ``places`` says where."""

    sheet: Sheet
    header_line: int
    width: int
    places: dict[str, int]
    profiles: dict[str, NumberColumn]
    times: list[TimeColumn] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The number of each row, down to the last that holds a time or a value."""
    other_lines: set[int] = field(default_factory=set)
    """Remarks, units and repeated headers."""

    def cells_in(self, rows: Collection[int]) -> Iterator[Line]:
        """Yield the cells of some rows, which are not kept, from the sheet again."""
        wanted = {self.lines[row] for row in rows}
        found = ((number, self.sheet.cells_of(fields)) for number, fields in self.sheet.records() if number in wanted)
        return itertools.islice(found, len(wanted))


def is_reserved(name: str) -> bool:
    """Say whether a profile's heading would be taken for something else without a mark."""
    bare = name.lstrip("'")
    return bool(role_of(bare)) or squashed(bare) in NOTE_COLUMNS or looks_numeric(bare) or bare.startswith("sep=")


def read_columns(sheet: Sheet, used: Collection[str], *, may_be_saved: bool) -> Columns:
    """Return the columns of a sheet. The profiles that are ``used`` must be there, in any letter case."""
    sheet = _well_delimited(sheet, used)
    head = sheet.lines[:_HEAD_ROWS]
    if not head:
        raise InputError(f"{sheet.place}: the table is empty")
    at = _header(head, used)
    number, header = head[at]
    below = [cells for _, cells in head[at + 1 :]]
    places, times = _sorted_headings(header, below, used, f"{sheet.place}, row {number}")
    # One block goes back to the system whole when it is freed, and takes no memory where it is not filled.
    storage = np.empty((len(places), min(sheet.most_rows, MAX_CELLS // len(header))))
    columns = Columns(sheet, number, len(header), places, dict(zip(places, map(NumberColumn, storage), strict=True)))
    # A row of units may come first.
    has_units = bool(times) and len(below) > 1 and _is_words(below[0]) and not _is_words(below[1])
    _collect(columns, header, times, head[at + has_units][0])
    _part_times_from_profiles(columns, list(times), may_be_saved)
    if not (columns.lines and places):
        raise InputError(f"{sheet.place}, row {number}: there are no profile values under the header")
    return columns


def _well_delimited(sheet: Sheet, used: Collection[str]) -> Sheet:
    """The delimiter may have been guessed without the names, from rows such as ``Jan 1, 2023;1,234.5``."""
    if not (used and isinstance(sheet.lines, DelimitedLines)) or find_header(sheet.lines, used)[1]:
        return sheet
    for delimiter in DELIMITERS:
        matches = 0
        with suppress(InputError):
            matches = find_header(dataclasses.replace(sheet.lines, delimiter=delimiter), used)[1]
        if matches:
            return sheet_of(
                sheet.place, sheet.name, delimited_lines(sheet.lines.text, delimiter, sheet.place), delimiter
            )
    return sheet


def _header(head: Sequence[Line], used: Collection[str]) -> int:
    """Return the position of the row that names the used profiles, or else of the widest above numbers."""
    at, matches = find_header(head, used)
    # A profile may be called "1", but a 1 further down is a value.
    if matches and (at == 0 or not all(map(looks_numeric, head[at][1].values()))):
        return at
    has_values = [any(map(_is_value, cells.values())) for _, cells in head]
    above = [at for at in range(len(head) - 1) if has_values[at + 1] and not has_values[at]]
    return max(above, key=lambda at: len(head[at][1]), default=0)


def _is_value(cell: Cell) -> bool:
    return looks_numeric(cell) and not isinstance(cell, Verbatim)


def _is_words(cells: dict[int, Cell]) -> bool:
    return not any(looks_numeric(cell) or looks_like_time(cell) for cell in cells.values())


def _unmarked(cell: Cell) -> Cell:
    marked = type(cell) is str and cell.startswith("'") and is_reserved(cell)
    return Verbatim(str(cell)[1:]) if marked else cell


def _sorted_headings(
    header: dict[int, Cell], below: Sequence[dict[int, Cell]], used: Collection[str], place: str
) -> tuple[dict[str, int], dict[int, str]]:
    """Return the position of each column that may be a profile, and the heading of each that may tell the time."""
    cells = {at: _unmarked(cell) for at, cell in header.items()}
    typed = {heading(cell) for cell in cells.values()}
    marked = {cell for cell in cells.values() if isinstance(cell, Verbatim)}
    respelled = {squashed(name): name for name in used if name not in typed}
    places: dict[str, list[int]] = {}
    times = {0: ""} if 0 not in cells and any(0 in row for row in below[:2]) else {}
    for at, cell in cells.items():
        name = str(cell) if cell in used else heading(cell)
        name = name if name in used else respelled.get(squashed(name), name)
        first = [row[at] for row in below[:3] if at in row]
        if isinstance(cell, Verbatim) or (name in used and name not in marked):
            places.setdefault(name, []).append(at)
        elif squashed(name) in NOTE_COLUMNS:
            continue
        elif squashed(name) in RESERVED or name in marked or _holds_times(first, at):
            times[at] = name
        else:
            places.setdefault(name, []).append(at)
            times |= {at: name} if role_of(name) else {}
    listed = ", ".join(map(repr, [name for name, (at, *_) in places.items() if at not in times][:20]))
    faults = [
        f"{place}: the column {name!r} is there twice"
        if name in places
        else f"{place}: there is no column for the profile {name!r}"
        + (suggestion(name, places) or f"; the columns are {listed}")
        for name in used
        if len(places.get(name, ())) != 1
    ]
    if faults:
        raise InputError(*faults)
    return {name: at for name, (at, *others) in places.items() if not others}, times


def _holds_times(first: Sequence[Cell], at: int) -> bool:
    """20230326 is taken for a date in the first column only."""
    return 2 * sum(looks_like_time(cell) or (at == 0 and is_date(cell)) for cell in first) > len(first)


def _collect(columns: Columns, header: dict[int, Cell], times: dict[int, str], last_above: int) -> None:
    sheet, width = columns.sheet, max(header) + 1
    unheaded = [at for at in range(width) if at not in header and at not in times]
    time_cells: dict[int, list[Cell]] = {at: [] for at in times}
    rows = _rows(columns, header, last_above)
    stray: Record | None = None
    while chunk := list(itertools.islice(rows, max(_CELLS_AT_ONCE // width, 200))):
        columns.lines += (number for number, _ in chunk)
        check_size(sheet.place, len(columns.lines), len(columns.lines) * len(header))
        if not stray and (unheaded or max(len(fields) for _, fields in chunk) > width):
            stray = next((row for row in chunk if _stray_places(row[1], unheaded, width)), None)
        even = (fields if len(fields) == width else [*fields, *[""] * width][:width] for _, fields in chunk)
        cells = list(zip(*even, strict=True))
        for name, at in columns.places.items():
            columns.profiles[name].extend(cells[at])
        for at, column in time_cells.items():
            column += (trimmed(cell) if type(cell) is str else cell for cell in cells[at])
    del columns.lines[_rows_above_legend(columns, list(time_cells.values())) :]
    if stray and stray[0] in columns.lines:
        raise InputError(_stray_fault(sheet, stray, _stray_places(stray[1], unheaded, width)[0]))
    columns.times = [
        TimeColumn(times[at], cells[: len(columns.lines)], role_of(times.get(at - 1, "")))
        for at, cells in time_cells.items()
    ]


def _rows(columns: Columns, header: dict[int, Cell], last_above: int) -> Iterator[Record]:
    sheet, at = columns.sheet, max(header)
    last: Record = (0, ())
    for number, fields in sheet.records():
        # Tables that were pasted one below another repeat their header.
        may_repeat = len(header) > 1 and len(fields) > at and str(header[at]) in str(fields[at])
        if number <= last_above or not fields or (may_repeat and sheet.cells_of(fields) == header):
            columns.other_lines.add(number)
        else:
            yield (last := (number, fields))
    for at, cell in sheet.cells_of(last[1]).items():
        if at == min(header) and isinstance(cell, str) and _TOTAL.fullmatch(cell.rstrip(":")):
            raise InputError(
                f"{sheet.place}, row {last[0]}: {cell!r} is no time step; delete the row, or start it with '# '"
            )


def _stray_places(fields: Sequence[Cell], unheaded: Sequence[int], width: int) -> list[int]:
    return [at for at in (*unheaded, *range(width, len(fields))) if at < len(fields) and trimmed(str(fields[at]))]


def _stray_fault(sheet: Sheet, row: Record, at: int) -> str:
    hint = "; if it is part of a decimal comma, put the cell in quotes" * (sheet.delimiter == ",")
    value = trimmed(heading(row[1][at]))[:80]
    return f"{sheet.place}, row {row[0]}: {value!r} is in column {at + 1}, which has no heading{hint}"


def _rows_above_legend(columns: Columns, times: Sequence[Sequence[Cell]]) -> int:
    """Where rows have times, those at the end with neither a time nor a number are a legend."""

    def is_timed(row: int) -> bool:
        return any(looks_numeric(cells[row]) or is_date(cells[row]) or looks_like_time(cells[row]) for cells in times)

    rows = len(columns.lines)
    if rows and is_timed(0):
        blank = np.logical_and.reduce([np.ones(rows, bool), *(one.blank for one in columns.profiles.values())])
        while blank[rows - 1] and not is_timed(rows - 1):
            rows -= 1
    return rows


def _part_times_from_profiles(columns: Columns, places: Sequence[int], may_be_saved: bool) -> None:
    """A saved hourly table has no times, and may have a profile called "minutes", whose numbers all have decimals."""
    timed = [(one, at) for one, at in zip(columns.times, places, strict=True) if not tells_no_time(one)]
    columns.times = [one for one, _ in timed]
    either = [one for one, at in timed if columns.places.get(one.heading) == at]
    if len(either) == len(columns.times):
        either = columns.times = [one for one in either if not _is_profile(one, columns.sheet.place, may_be_saved)]
    for column in either:
        del columns.profiles[column.heading]


def _is_profile(column: TimeColumn, place: str, may_be_saved: bool) -> bool:
    if not all(isinstance(cell, float) or _SAVED_NUMBER.fullmatch(str(cell)) for cell in column.cells):
        return False
    steps = np.diff(column.numbers)
    if not column.mostly_rises or 2 * (steps > 0).sum() <= len(steps):
        return True
    # Multipliers may rise evenly too, but seldom from 0 or far.
    if may_be_saved and (column.numbers[0] == 0 or column.numbers[-1] > 2):
        remark(
            f"{place}: {column.heading!r} is kept as a profile; "
            "if it tells the time, write its first number without decimals"
        )
    return may_be_saved
