"""The one reader of the tables that people type: grids, outages, profiles and contingency lists.

``read_table(path, expected=[...])`` reads CSV, TSV or .xlsx in any usual encoding, delimiter and locale.
The header is the row with the most ``expected`` names, in any letter case and spacing; above it is a title.

    table = read_table(path, expected=["out", "probability"])
    table.columns                           # ("out", "probability"), also from " Out ", "PROBABILITY"
    table.unknown_columns(known)            # a fault for each other column that holds anything, notes apart
    for row in table.rows:                  # blank rows and "# remarks" are left out
        row.cells                           # by column; blank cells are absent
        row.has("probability")              # not if it is blank, "-" or "n/a"
        row.place                           # "list.xlsx, sheet 'N-2', row 7", to lead a message
        row.name("out", known=names)        # 1.0 is "1"
        row.names("out", known=names)       # "A + B", "A, B" or "A; B"
        row.number("probability", share=True), row.flag("in_service"), row.text("remark")

A heading such as "Repair (days)" is the column ``repair_hours``, and its numbers come converted.
A conversion raises InputError with the place, the column and the cause, also for a blank cell.
"""

import functools
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from fractions import Fraction
from pathlib import Path
from typing import TypeVar

from gridrel.errors import MOST_FAULTY_ROWS, InputError, raise_faults, suggestion
from gridrel.formats.files import read_text
from gridrel.formats.tables import cells as convert
from gridrel.formats.tables.cells import Cell, DecimalMark
from gridrel.formats.tables.headings import (
    NOTE_COLUMNS,
    columns_of,
    find_header,
    heading,
    is_counter,
    is_note,
    may_be_data,
    with_units_in,
    without_note_reference,
)
from gridrel.formats.tables.name_lists import known_name, split_names
from gridrel.formats.tables.sheet import (
    DELIMITERS,
    Line,
    Sheet,
    declared_delimiter,
    delimited_lines,
    is_comment,
    sheet_of,
)
from gridrel.formats.tables.workbook_reader import WorkbookSheet, is_workbook, read_workbook
from gridrel.keys import STAND_INS, Reading, quantity_of
from gridrel.units import factor_between, scaled, units_in, words_of
from gridrel.wording import remark

_ROWS_SAMPLED = 200
_IDENTIFIERS, _MOST_UNITS = ("id", "index", "row", "pos", "unnamed_0"), 20
_ABOUT_BREAKERS = re.compile(r"^(?!.*fail).*(bre?a?ke?r|(^|_)(dc)?cbs?(_|$))")
_Value = TypeVar("_Value")


@dataclass
class _Numerals:
    """The numbers that settle whether ``1,200`` is 1.2 or 1200: a table's own, or else its neighbours'."""

    own: list[Cell]
    neighbours: list["_Numerals"]
    delimiter: str
    warned: bool = False

    @functools.cached_property
    def shown(self) -> set[DecimalMark]:
        return convert.marks_shown(self.own)

    @functools.cached_property
    def mark(self) -> DecimalMark:
        # A file with another delimiter may well have been saved in another country.
        alike = (other.shown for other in self.neighbours if other.delimiter == self.delimiter)
        shown = self.shown or set().union(*alike)
        return next(iter(shown)) if len(shown) == 1 else DecimalMark.UNKNOWN


@dataclass(frozen=True, slots=True)
class Row:
    """One row under the header. ``line`` is its number as the user sees it."""

    cells: Mapping[str, Cell]
    line: int
    _sheet: Sheet
    _numerals: _Numerals
    _readings: Mapping[str, Reading] = field(default_factory=dict)

    @property
    def place(self) -> str:
        """The file, the sheet and the row."""
        return f"{self._sheet.place}, row {self.line}"

    def has(self, column: str, *, known: Collection[str] = ()) -> bool:
        """Say whether a cell holds a value. ``-`` and ``n/a`` are blanks, unless they are known names."""
        return column in self.cells and (not convert.is_placeholder(self.cells[column]) or self.cells[column] in known)

    def text(self, column: str) -> str:
        """Return a cell as it was typed."""
        return self.converted(column, convert.as_text)

    def name(self, column: str, *, known: Collection[str] = ()) -> str:
        """Return a cell as a name. ``1.0`` is ``1``, unless only ``1.0`` is known."""
        return self.converted(column, lambda cell: known_name(cell, known))

    def names(self, column: str, *, known: Collection[str] = (), count: int | None = None) -> list[str]:
        """Return the names in a cell, joined by ``+``, commas or semicolons. Known names are not split."""
        return self.converted(column, lambda cell: split_names(cell, known, count))

    def number(self, column: str, *, share: bool = False, reading: Reading | None = None) -> float:
        """Return a cell as a number, in the unit of its key. A ``share`` may be typed as a percentage.

        ``reading`` is for a cell whose unit stands in its row, and not in its heading.
        """
        reading = reading or self._readings.get(column)
        if reading and (reading.unit or not share):
            return self.converted(column, lambda cell: self._quantity(cell, reading))
        return self.converted(column, lambda cell: self._number(cell, share))

    def numbers(self, column: str) -> list[float]:
        """Return the numbers in a cell, joined by `` + `` or semicolons."""
        cell = self.cells.get(column)
        parts = re.split(r"\s\+\s|;", cell) if isinstance(cell, str) else []
        rows = [replace(self, cells={column: part.strip()}) for part in parts] if len(parts) > 1 else [self]
        return [row.number(column) for row in rows]

    def flag(self, column: str) -> bool:
        """Return a cell such as ``yes``, ``TRUE`` or ``1``."""
        return self.converted(column, convert.as_flag)

    def _quantity(self, cell: Cell, reading: Reading) -> float:
        quantity, in_percent = quantity_of(reading.key), "%" in reading.unit
        assert quantity is not None
        if (in_percent or quantity.is_share) and convert.is_percent(cell):
            # The cell has done the dividing that the heading asks for.
            return scaled(self._number(cell, True), 100 * reading.factor if in_percent else Fraction(1))
        if isinstance(cell, timedelta) and (from_hours := factor_between(["h"], quantity.unit)):
            return scaled(cell / timedelta(hours=1), from_hours)
        if isinstance(cell, convert.Labelled) and any(map(str.isalpha, cell.label)):
            shown = factor_between(words_of(cell.label), quantity.unit)
            if shown not in (None, reading.factor):
                raise InputError(f"is shown in {cell.label} by its number format; put that unit in the heading")
            if shown is None and quantity.unit == ("pu",) and any(units_in(words_of(cell.label))):
                raise InputError(f"is shown in {cell.label} by its number format, and must be in pu")
        return scaled(self._number(cell, quantity.is_share and (in_percent or reading.factor == 1)), reading.factor)

    def _number(self, cell: Cell, share: bool) -> float:
        if (separator := convert.doubtful_separator(cell)) is None:
            return convert.as_number(cell, DecimalMark.UNKNOWN, share=share)
        # No share runs into the thousands.
        mark = separator if share else self._numerals.mark
        if not share and self._sheet.delimiter == "," and separator is DecimalMark.POINT:
            # Where commas part the cells, a point is the decimal mark, unless the file itself says otherwise.
            mark = DecimalMark.UNKNOWN if mark is DecimalMark.COMMA else DecimalMark.POINT
        number = convert.as_number(cell, mark, share=share)
        if mark is not separator and not self._numerals.warned:
            self._numerals.warned = True
            message = f"{self.place}: {cell!r} and its like are read as thousands, {number:.0f}"
            remark(f"{message}, since the decimal mark is {mark.value!r}")
        return number

    def converted(self, column: str, conversion: Callable[[Cell], _Value]) -> _Value:
        """Return what a conversion makes of a cell, and lead its fault by the place."""
        if column not in self.cells:
            raise InputError(f"{self.place}: {column} is blank")
        try:
            return conversion(self.cells[column])
        except InputError as error:
            raise InputError(f"{self.place}: {column} {error}") from None


@dataclass(frozen=True)
class Table:
    """Rows under a header. ``place`` names the file, and the sheet if it is in a workbook."""

    place: str
    columns: tuple[str, ...]
    rows: list[Row]
    typed: Mapping[str, str] = field(default_factory=dict)
    """Each column's heading as it was typed."""
    spoilt: frozenset[int] = frozenset()
    """The lines whose cells may have slipped into other columns. Each has been reported."""

    def other_columns(self, known: Collection[str]) -> list[str]:
        """Return the columns that hold anything, and are neither known nor for the reader alone."""
        others = (column for column in self.columns if column not in known and not self._is_aside(column))
        return [column for column in others if any(_says_something(row, column) for row in self.rows)]

    def unknown_columns(self, known: Collection[str]) -> list[str]:
        """Return a fault for each of the other columns."""
        listed = f"; the columns are {', '.join(key for key in known if key not in STAND_INS)}, and notes"
        return [
            f"{self.place}: unknown column {column!r}{self.hint(column, known) or listed}"
            for column in self.other_columns(known)
        ]

    def hint(self, column: str, known: Collection[str]) -> str:
        """Return advice on an unknown column, or nothing."""
        if is_counter(column) and not self._numbers_the_rows(column):
            return "; it may count units, and not rows: give each unit a row, or call the column notes"
        return suggestion(self.typed.get(column, column), known)

    def _is_aside(self, column: str) -> bool:
        if column in ("id", "item") and "name" not in self.columns:
            # It may hold the names.
            return False
        if is_counter(column):
            return self._numbers_the_rows(column)
        has_numbers = any(convert.looks_numeric(row.cells.get(column, "")) for row in self.rows)
        return is_note(column) and not (may_be_data(column) and has_numbers)

    def _numbers_the_rows(self, column: str) -> bool:
        """The heading "No." is also for the number of like units, which must not pass as one."""
        numbers = [heading(row.cells[column]) for row in self.rows if convert.looks_numeric(row.cells.get(column, ""))]
        if len(set(numbers)) == len(numbers):
            counts = [int(number) for number in numbers if number.isdecimal() and len(number) < 3]
            are_small = len(counts) == len(numbers) and max(counts, default=0) <= _MOST_UNITS
            may_count = are_small and column not in _IDENTIFIERS
            # Rows may have been left out, or sorted by another column, but seldom both.
            return not may_count or counts == sorted(counts) or max(counts) <= len(counts)
        return all(
            number == "1" or (number.isdecimal() and before.isdecimal() and float(number) == float(before) + 1)
            for before, number in itertools.pairwise(["0", *numbers])
        )


def _says_something(row: Row, column: str) -> bool:
    """Under a heading about breakers, "none" and "-" can say that there are none."""
    return row.has(column) or (column in row.cells and bool(_ABOUT_BREAKERS.search(column)))


def share_decimal_mark(tables: Iterable[Table]) -> None:
    """Let tables that were saved together settle one another's doubtful numbers."""
    numerals = [table.rows[0]._numerals for table in tables if table.rows]
    for one in numerals:
        one.neighbours = numerals


def read_table(
    path: Path, *, expected: Collection[str], header_optional: bool = False, faults: list[str] | None = None
) -> Table:
    """Return the table in a CSV, TSV or .xlsx file.

    With ``header_optional``, a file with no ``expected`` name is all rows, in columns "1", "2", ...
    """
    return table_of(read_sheet(path, expected), expected, header_optional=header_optional, faults=faults)


def read_sheet(path: Path, expected: Collection[str]) -> Sheet:
    """Return the cells of a CSV file, or of the sheet of a workbook that has the most expected columns."""
    if not is_workbook(path):
        return _delimited_sheet(path, expected)
    sheets = [sheet for sheet in read_workbook(path) if sheet.lines] or [Sheet(str(path), "", [])]
    best = max(sheets, key=lambda sheet: find_header(sheet.lines, expected)[1])
    if others := [repr(sheet.name) for sheet in sheets if sheet is not best]:
        remark(f"{path}: only the sheet {best.name!r} was read, not {', '.join(others)}")
    return best


def _delimited_sheet(path: Path, expected: Collection[str]) -> Sheet:
    text = read_text(path)
    sample = text[:100_000]
    delimiter = declared_delimiter(text) or max(DELIMITERS, key=lambda mark: _fit(sample, mark, expected))
    return sheet_of(str(path), path.stem, delimited_lines(text, delimiter, str(path)), delimiter)


def _fit(sample: str, delimiter: str, expected: Collection[str]) -> tuple[int, bool, int, int]:
    """Rank a delimiter: by the expected names that it lays bare, then by how well rows fit under them."""
    lines: list[Line] = []
    with suppress(InputError):
        lines.extend(itertools.islice(delimited_lines(sample, delimiter, ""), _ROWS_SAMPLED))
    lines = [line for line in lines if not is_comment(line[1])]
    if not lines:
        return 0, False, 0, 0
    at, matches = find_header(lines, expected)
    if not matches:
        # A decimal comma splits every row but the first, and a delimiter splits that one too.
        widths = [len(cells) for _, cells in lines]
        at = widths.index(max(widths))
        is_header = not any(map(convert.looks_numeric, lines[at][1].values()))
        return 0, at == 0 or is_header, sum(width > 1 for width in widths), 0
    number, header = lines[at]
    fits = all(max(cells) <= max(header) for _, cells in lines[at:])
    return matches, fits, len(header), sample.split("\n")[number - 1].count(delimiter)


def table_of(
    sheet: Sheet,
    expected: Collection[str],
    *,
    header_optional: bool = False,
    numeric: Collection[str] | None = None,
    faults: list[str] | None = None,
) -> Table:
    """Return the table on a sheet. The ``numeric`` columns (by default all) show its decimal mark.

    Faults that leave the rest of the table readable are added to ``faults``, if that is given.
    """
    at, matches = find_header(sheet.lines, expected)
    if matches:
        return _headed_table(sheet, at, expected, numeric, faults)
    if not sheet.lines:
        raise InputError(f"{sheet.place}: the table is empty")
    if not header_optional:
        first = ", ".join(map(heading, sheet.lines[0][1].values()))[:80]
        raise InputError(
            f"{sheet.place}: no header was found: row {sheet.lines[0][0]} has {first!r}, and no row has "
            f"columns such as {', '.join(list(expected)[:4])}"
        )
    used = sorted({place for _, cells in sheet.lines for place in cells})
    return table_under(sheet, -1, {place: str(place + 1) for place in used}, numeric, faults)


def _headed_table(
    sheet: Sheet, header: int, expected: Collection[str], numeric: Collection[str] | None, faults: list[str] | None
) -> Table:
    typed = {place: without_note_reference(heading(cell)) for place, cell in sheet.lines[header][1].items()}
    typed |= with_units_in(typed, sheet.lines[header - 1][1] if header else {}, expected)
    below = sheet.lines[header + 1][1] if header + 1 < len(sheet.lines) else {}
    if with_units := with_units_in(typed, below, expected):
        typed |= with_units
        sheet = replace(sheet, lines=[line for line in sheet.lines if line[1] != below])
    columns, readings = columns_of(typed, expected)
    table = table_under(sheet, header, columns, numeric, faults, readings)
    return replace(table, typed={column: typed[place] for place, column in columns.items()})


def table_under(
    sheet: Sheet,
    header: int,
    columns: Mapping[int, str],
    numeric: Collection[str] | None = None,
    faults: list[str] | None = None,
    readings: Mapping[str, Reading] | None = None,
) -> Table:
    """Return the rows below the line at position ``header``, given the column at each position."""
    numerals, readings = _Numerals([], [], sheet.delimiter), readings or {}
    number, headings = sheet.lines[header] if header >= 0 else (0, {})
    found = [*_doubled(f"{sheet.place}, row {number}", columns, headings)]
    # Tables that were pasted one below another repeat their header.
    lines = [line for line in sheet.lines[header + 1 :] if len(headings) < 2 or line[1] != headings]
    allowed = {*columns, 0} if _has_row_numbers(lines) else set(columns)
    merged = sheet.merged if isinstance(sheet, WorkbookSheet) else {}
    first = {column: place for place, column in reversed(list(columns.items()))}
    read = {place: column for column, place in first.items()}
    rows, spoilt = [], set()
    for number, cells in lines:
        if not allowed.issuperset(cells):
            found.append(_stray_cell(sheet, number, cells, min(cells.keys() - allowed)))
            spoilt.add(number)
        named = {read[place]: cell for place, cell in cells.items() if place in read}
        if number in merged and len(cells) > 1:
            named |= _covered(cells, merged[number], read)
        rows.append(Row(named, number, sheet, numerals, readings))
    if faults is None:
        raise_faults(found, MOST_FAULTY_ROWS)
    else:
        faults += found
    for column in first.keys() - NOTE_COLUMNS if numeric is None else first.keys() & numeric:
        numerals.own += [row.cells[column] for row in rows if column in row.cells]
    return Table(sheet.place, tuple(dict.fromkeys(columns.values())), rows, spoilt=frozenset(spoilt))


def _doubled(place: str, columns: Mapping[int, str], headings: Mapping[int, Cell]) -> Iterator[str]:
    first: dict[str, int] = {}
    for at, column in columns.items():
        if first.setdefault(column, at) != at and column not in NOTE_COLUMNS:
            one, other = (heading(headings.get(position, "")) for position in (first[column], at))
            yield f"{place}: the column {column!r} is there twice" + f", as {one!r} and {other!r}" * (one != other)


def _covered(cells: Mapping[int, Cell], spans: Iterable[range], columns: Mapping[int, str]) -> dict[str, Cell]:
    """A value merged across columns may be meant for each, or for the first alone."""
    return {
        column: convert.Unreadable(f"is merged with {columns[span[0]]}; unmerge the cells, and give each its value")
        for span in spans
        if span[0] in columns and not convert.is_placeholder(cells[span[0]])
        for place, column in columns.items()
        if place in span[1:] and not is_note(column)
    }


def _has_row_numbers(lines: Sequence[Line]) -> bool:
    """Say whether the first column only counts the rows, as pandas and R write it."""
    firsts = [heading(cells.get(0, "")) for _, cells in lines]
    return any(firsts == list(map(str, range(start, start + len(lines)))) for start in (0, 1))


def _stray_cell(sheet: Sheet, number: int, cells: Mapping[int, Cell], place: int) -> str:
    hint = "; if it is part of a decimal comma, or of a name, put the cell in quotes" * (sheet.delimiter == ",")
    value = heading(cells[place])[:80]
    return f"{sheet.place}, row {number}: {value!r} is in column {place + 1}, which has no heading{hint}"
