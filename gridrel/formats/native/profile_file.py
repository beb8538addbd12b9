"""Profiles as a table: a column a profile, a row an hour, each value a multiplier."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.errors import MOST_FAULTY_ROWS, InputError, raise_faults, suggestion
from gridrel.formats.native.profile_times import TIME_WORDS, check_hourly, looks_like_time
from gridrel.formats.tables.cells import Cell, Verbatim, looks_numeric
from gridrel.formats.tables.sheet import Sheet
from gridrel.formats.tables.sheet_writer import Page
from gridrel.formats.tables.table import (
    NOTE_COLUMNS,
    Table,
    find_header,
    heading,
    read_sheet,
    squashed,
    table_under,
)
from gridrel.formats.tables.workbook_reader import WORKBOOK_SUFFIXES
from gridrel.wording import remark

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)

_UNHEADED = ""


def profiles_beside(grid_path: Path, profiles: Any, used: Collection[str]) -> Any:
    """Return the profiles in the file that a grid's key ``profiles`` names, or in that key itself."""
    if isinstance(profiles, dict) and all(map(_is_number_list, profiles.values())):
        return profiles
    if not isinstance(profiles, str) or not profiles.strip().lower().endswith(TABLE_SUFFIXES):
        raise InputError(
            f"{grid_path}: profiles must name a .csv or .xlsx file, or hold a list for each profile, "
            f"not {repr(profiles)[:80]}"
        )
    path = grid_path.parent / profiles.strip().replace("\\", "/")
    return profiles_of(read_sheet(path, [*used, *TIME_WORDS]), used)


def _is_number_list(values: Any) -> bool:
    return isinstance(values, list) and not any(isinstance(value, list | dict | bool) for value in values)


def profiles_of(sheet: Sheet, used: Collection[str]) -> pd.DataFrame:
    """Return the profiles on a sheet. Those that are ``used`` must be there, in any letter case."""
    header = _header(sheet, used)
    columns, profiles, times = _columns(sheet, header, used)
    table = table_under(sheet, header, columns, profiles)
    place = f"{sheet.place}, row {sheet.lines[header][0]}"
    missing = [
        f"{place}: there is no column for the profile {name!r}"
        + (suggestion(name, profiles) or f"; the columns are {', '.join(map(repr, profiles[:20]))}")
        for name in used
        if name not in profiles
    ]
    if missing or not (table.rows and profiles):
        raise InputError(*missing or [f"{place}: there are no profile values under the header"])

    values: dict[str, list[float]] = {name: [] for name in profiles}
    raise_faults(_read_values(table, values), MOST_FAULTY_ROWS)
    if not (times and check_hourly(table, times)):
        _check_blank_rows(sheet, table, sheet.lines[header][0])
    return pd.DataFrame(values)


def _header(sheet: Sheet, used: Collection[str]) -> int:
    """Return the position of the row that names the used profiles, or else of the last above the numbers."""
    if not sheet.lines:
        raise InputError(f"{sheet.place}: the table is empty")
    at, matches = find_header(sheet.lines, used)
    # A profile may be called "1", but a 1 further down is a value.
    if matches and (at == 0 or not all(map(looks_numeric, sheet.lines[at][1].values()))):
        return at
    numbers = (at for at, (_, cells) in enumerate(sheet.lines) if any(map(_is_value, cells.values())))
    return max(next(numbers, 1) - 1, 0)


def _is_value(cell: Cell) -> bool:
    return looks_numeric(cell) and not isinstance(cell, Verbatim)


def _columns(sheet: Sheet, header: int, used: Collection[str]) -> tuple[dict[int, str], list[str], list[str]]:
    """Return the column at each position, then those that are profiles and those that tell the time."""
    cells = {place: _unmarked(cell) for place, cell in sheet.lines[header][1].items()}
    first = sheet.lines[header + 1][1] if header + 1 < len(sheet.lines) else {}
    typed = {heading(cell) for cell in cells.values()}
    respelled = {squashed(name): name for name in used if name not in typed}
    columns, profiles, times = {}, [], []
    if 0 not in cells and 0 in first and (looks_like_time(first[0]) or heading(first[0]) in ("0", "1")):
        columns[0] = _UNHEADED
        times.append(_UNHEADED)
    for place, cell in cells.items():
        name = cell if cell in used else heading(cell)
        name = columns[place] = str(name if name in used else respelled.get(squashed(str(name)), name))
        if name in used or isinstance(cell, Verbatim):
            profiles.append(name)
        elif squashed(name) in TIME_WORDS or looks_like_time(first.get(place)):
            times.append(name)
        elif squashed(name) not in NOTE_COLUMNS and any(place in row for _, row in sheet.lines[header + 1 :]):
            profiles.append(name)
    return columns, profiles, times


def _read_values(table: Table, values: dict[str, list[float]]) -> Iterator[str]:
    """Fill the lists, and yield the faults."""
    for row in table.rows:
        for name, column in values.items():
            try:
                column.append(row.number(name, share=True))
            except InputError as error:
                gap = "; fill the gap, since every hour needs a value" * (name not in row.cells)
                yield f"{error}{gap}"
            else:
                if not 0 <= column[-1] < math.inf:
                    yield f"{row.place}: {name} must be a finite number of at least 0, not {column[-1]:g}"


def _check_blank_rows(sheet: Sheet, table: Table, header_line: int) -> None:
    """Without times, a blank row may be a missing hour, and leaving it out would shift all later hours."""
    lines, hours = [header_line, *(row.line for row in table.rows)], len(table.rows)
    filled = {*sheet.remarks, *(number for number, _ in sheet.lines)}
    blank = [line for line in range(header_line, lines[-1]) if line not in filled]
    double_spaced = hours > 1 and all(below - above == 2 for above, below in itertools.pairwise(lines))
    if not blank or double_spaced or _is_whole_years(hours):
        return
    if hours % 24 == 0 and not _is_whole_years(hours + len(blank)):
        return
    doubt = f"{table.place}, row {blank[0]}: this blank row may be a gap of an hour"
    if (hours + len(blank)) % 24 == 0 or (len(table.columns) == 1 and blank[-1] > lines[1]):
        raise InputError(f"{doubt}; fill it in, or delete it")
    remark(f"{doubt}; blank rows ({len(blank)}) were left out")


def _is_whole_years(hours: int) -> bool:
    years, leap_hours = divmod(hours, 8760)
    return hours % 8736 == 0 or (leap_hours % 24 == 0 and leap_hours / 24 <= math.ceil(years / 4))


def _is_reserved(name: str) -> bool:
    """Say whether a profile's heading would be taken for something else without a mark."""
    bare = name.lstrip("'")
    return squashed(bare) in (*TIME_WORDS, *NOTE_COLUMNS) or looks_numeric(bare) or bare.startswith("sep=")


def _unmarked(cell: Cell) -> Cell:
    marked = type(cell) is str and cell.startswith("'") and _is_reserved(cell)
    return Verbatim(str(cell)[1:]) if marked else cell


def profile_page(profiles: pd.DataFrame) -> Page:
    """Return profiles as a table to write."""
    columns: Sequence[str] = [Verbatim(name) if _is_reserved(name) else name for name in profiles]
    return Page(columns, profiles.to_numpy(dtype=float).tolist())
