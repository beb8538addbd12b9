"""The one reader of the tables that people type: grids, outages, profiles and contingency lists.

``read_table(path, expected=[...])`` reads CSV, TSV or .xlsx in any usual encoding, delimiter and locale.
The header is the row with the most ``expected`` names, in any letter case and spacing; above it is a title.

    table = read_table(path, expected=["out", "probability"])
    table.columns                           # ("out", "probability"), also from " Out ", "PROBABILITY"
    table.unknown_columns(known)            # a fault for each other column that holds anything, notes apart
    for row in table.rows:                  # blank rows and "# remarks" are left out
        row.cells                           # by column; blank cells are absent
        row.place                           # "list.xlsx, sheet 'N-2', row 7", to lead a message
        row.name("out", known=names)        # 1.0 is "1"
        row.names("out", known=names)       # "A + B", "A, B" or "A; B"
        row.number("probability", share=True), row.flag("in_service"), row.text("remark")

A conversion raises InputError with the place, the column and the cause, also for a blank cell.
"""

import functools
import itertools
import json
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from gridrel.errors import InputError, suggestion
from gridrel.formats.files import read_text
from gridrel.formats.tables import cells as convert
from gridrel.formats.tables.cells import Cell, DecimalMark
from gridrel.formats.tables.sheet import (
    DELIMITERS,
    Line,
    Sheet,
    declared_delimiter,
    delimited_lines,
    is_comment,
    sheet_of,
)
from gridrel.formats.tables.workbook_reader import is_workbook, read_workbook
from gridrel.wording import remark

NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "source")

_HEADER_WITHIN_ROWS = 50
_LIST_SEPARATORS = (r"\s\+\s", r"\n", ";", ",", r"\+")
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

    @property
    def place(self) -> str:
        """The file, the sheet and the row."""
        return f"{self._sheet.place}, row {self.line}"

    def text(self, column: str) -> str:
        """Return a cell as it was typed."""
        return self._converted(column, convert.as_text)

    def name(self, column: str, *, known: Collection[str] = ()) -> str:
        """Return a cell as a name. ``1.0`` is ``1``, unless only ``1.0`` is known."""
        return self._converted(column, lambda cell: _name(cell, known))

    def names(self, column: str, *, known: Collection[str] = ()) -> list[str]:
        """Return the names in a cell, joined by ``+``, commas or semicolons. Known names are not split."""
        return self._converted(column, lambda cell: split_names(cell, known))

    def number(self, column: str, *, share: bool = False) -> float:
        """Return a cell as a number. A ``share`` may be typed as a percentage."""
        return self._converted(column, lambda cell: self._number(cell, share))

    def flag(self, column: str) -> bool:
        """Return a cell such as ``yes``, ``TRUE`` or ``1``."""
        return self._converted(column, convert.as_flag)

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

    def _converted(self, column: str, conversion: Callable[[Cell], _Value]) -> _Value:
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

    def unknown_columns(self, known: Collection[str]) -> list[str]:
        """Return a fault for each column that holds anything and is neither known nor for notes."""
        listed = f"; the columns are {', '.join(known)}, and notes"
        return [
            f"{self.place}: unknown column {column!r}{suggestion(column, known) or listed}"
            for column in self.columns
            if column not in (*known, *NOTE_COLUMNS) and any(column in row.cells for row in self.rows)
        ]


def share_decimal_mark(tables: Iterable[Table]) -> None:
    """Let tables that were saved together settle one another's doubtful numbers."""
    numerals = [table.rows[0]._numerals for table in tables if table.rows]
    for one in numerals:
        one.neighbours = numerals


def read_table(path: Path, *, expected: Collection[str], header_optional: bool = False) -> Table:
    """Return the table in a CSV, TSV or .xlsx file.

    With ``header_optional``, a file with no ``expected`` name is all rows, in columns "1", "2", ...
    """
    return table_of(read_sheet(path, expected), expected, header_optional=header_optional)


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
        lines.extend(itertools.islice(delimited_lines(sample, delimiter, ""), 4 * _HEADER_WITHIN_ROWS))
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


def find_header(lines: Sequence[Line], expected: Collection[str]) -> tuple[int, int]:
    """Return the position of the first row with the most expected names, and how many it has."""
    wanted = {squashed(name) for name in expected}
    ranks = [
        (len(wanted & {squashed(heading(cell)) for cell in cells.values()}), len(cells) > 1)
        for _, cells in lines[:_HEADER_WITHIN_ROWS]
    ]
    best = max(ranks, default=(0, False))
    return (ranks.index(best), best[0]) if best[0] else (0, 0)


def table_of(
    sheet: Sheet,
    expected: Collection[str],
    *,
    header_optional: bool = False,
    numeric: Collection[str] | None = None,
) -> Table:
    """Return the table on a sheet. The ``numeric`` columns (by default all) show its decimal mark."""
    at, matches = find_header(sheet.lines, expected)
    if matches:
        columns = {place: column_name(heading(cell), expected) for place, cell in sheet.lines[at][1].items()}
        return table_under(sheet, at, columns, numeric)
    if not sheet.lines:
        raise InputError(f"{sheet.place}: the table is empty")
    if not header_optional:
        first = ", ".join(map(heading, sheet.lines[0][1].values()))[:80]
        raise InputError(
            f"{sheet.place}: no header was found: row {sheet.lines[0][0]} has {first!r}, and no row has "
            f"columns such as {', '.join(list(expected)[:4])}"
        )
    used = sorted({place for _, cells in sheet.lines for place in cells})
    return table_under(sheet, -1, {place: str(place + 1) for place in used}, numeric)


def table_under(
    sheet: Sheet,
    header: int,
    columns: Mapping[int, str],
    numeric: Collection[str] | None = None,
) -> Table:
    """Return the rows below the line at position ``header``, given the column at each position."""
    numerals = _Numerals([], [], sheet.delimiter)
    number, headings = sheet.lines[header] if header >= 0 else (0, {})
    seen: set[str] = set()
    for column in columns.values():
        if column in seen and column not in NOTE_COLUMNS:
            raise InputError(f"{sheet.place}, row {number}: the column {column!r} is there twice")
        seen.add(column)
    # Tables that were pasted one below another repeat their header.
    lines = [line for line in sheet.lines[header + 1 :] if len(headings) < 2 or line[1] != headings]
    allowed = {*columns, 0} if _has_row_numbers(lines) else set(columns)
    rows = []
    for number, cells in lines:
        if not allowed.issuperset(cells):
            raise InputError(_stray_cell(sheet, number, cells, min(cells.keys() - allowed)))
        named = {columns[place]: cell for place, cell in cells.items() if place in columns}
        rows.append(Row(named, number, sheet, numerals))
    for column in seen.difference(NOTE_COLUMNS) if numeric is None else seen.intersection(numeric):
        numerals.own += [row.cells[column] for row in rows if column in row.cells]
    return Table(sheet.place, tuple(dict.fromkeys(columns.values())), rows)


def _has_row_numbers(lines: Sequence[Line]) -> bool:
    """Say whether the first column only counts the rows, as pandas and R write it."""
    firsts = [heading(cells.get(0, "")) for _, cells in lines]
    return any(firsts == list(map(str, range(start, start + len(lines)))) for start in (0, 1))


def _stray_cell(sheet: Sheet, number: int, cells: Mapping[int, Cell], place: int) -> str:
    hint = "; if it is part of a decimal comma, or of a name, put the cell in quotes" * (sheet.delimiter == ",")
    value = heading(cells[place])[:80]
    return f"{sheet.place}, row {number}: {value!r} is in column {place + 1}, which has no heading{hint}"


def heading(cell: Cell) -> str:
    """Return any cell as text, for a header or a message."""
    try:
        return convert.as_name(cell)
    except InputError:
        return str(getattr(cell, "cause", cell))


def normalised(typed: str) -> str:
    """Return a heading or keyword as a key: ``R (ohm/km)`` is ``r_ohm_per_km``."""
    text = unicodedata.normalize("NFKC", typed).casefold().replace("dc/dc", "dcdc")
    for sign, word in (("/", " per "), ("%", " percent "), ("ω", "ohm")):
        text = text.replace(sign, word)
    return "_".join(re.findall(r"[^\W_]+", text)) or typed


def squashed(typed: str) -> str:
    """Return what is left of a heading without its letter case, spaces and punctuation."""
    return normalised(typed).replace("_", "")


def column_name(typed: str, expected: Collection[str]) -> str:
    """Return the expected name that a heading spells, or else the heading as a key."""
    if typed in expected:
        return typed
    bare = squashed(typed)
    return next((name for name in expected if squashed(name) == bare), normalised(typed))


def _name(cell: Cell, known: Collection[str]) -> str:
    typed = convert.as_text(cell)
    return typed if typed in known else convert.as_name(cell)


def split_names(cell: Cell, known: Collection[str]) -> list[str]:
    """Return the names in a cell. Names that hold separators themselves can be given as a JSON list."""
    text = convert.as_text(cell)
    if text in known:
        return [text]
    with suppress(ValueError, RecursionError):
        if isinstance(listed := json.loads(text), list) and all(type(name) in (str, int) for name in listed):
            return [str(name).strip() for name in listed]
    splits = [
        [_name(name, known) for part in re.split(separator, text) if (name := convert.trimmed(part))]
        for separator in (*_LIST_SEPARATORS, "|".join(_LIST_SEPARATORS))
    ]
    # A misspelt name should be reported alone, so take the split with the most known names.
    return max(
        splits,
        key=lambda names: (
            bool(names) and all(name in known for name in names),
            sum(name in known for name in names),
            len(names) > 1,
        ),
    )
