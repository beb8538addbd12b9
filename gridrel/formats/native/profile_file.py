"""Profiles as a table: a column a profile, a row a time step, each value a multiplier."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.arrays import Flags, Floats
from gridrel.errors import MOST_FAULTY_ROWS, InputError, raise_faults
from gridrel.formats.native.profiles.headings import RESERVED
from gridrel.formats.native.profiles.layout import Columns, is_reserved, read_columns
from gridrel.formats.native.profiles.numbers import NumberColumn
from gridrel.formats.native.profiles.times import read_times
from gridrel.formats.tables.cells import Cell, DecimalMark, Verbatim, as_number, doubtful_separator
from gridrel.formats.tables.sheet import Sheet
from gridrel.formats.tables.sheet_writer import Page
from gridrel.formats.tables.table import read_sheet
from gridrel.formats.tables.workbook_reader import WORKBOOK_SUFFIXES
from gridrel.model.profiles import HOURLY
from gridrel.wording import remark

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)

_SAVED_NAME = re.compile(r"_profiles(_\d+)?\.csv$")
_AS_DECIMALS = "decimals; if they are thousands, remove the separators"
_NO_VALUE = ("-", "n/e", "n/a")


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
    return profiles_of(read_sheet(path, [*used, *RESERVED]), used, may_be_saved=bool(_SAVED_NAME.search(path.name)))


def _is_number_list(values: Any) -> bool:
    return isinstance(values, list) and not any(isinstance(value, list | dict | bool) for value in values)


def profiles_of(sheet: Sheet, used: Collection[str], *, may_be_saved: bool = True) -> pd.DataFrame:
    """Return the profiles on a sheet, with an index of times if the sheet shows their step.

    Those that are ``used`` must be there and be sound. Any other column is kept if it could be used.
    On a sheet that ``may_be_saved`` by gridrel, what could be a saved profile is not taken for times.
    """
    columns = read_columns(sheet, used, may_be_saved=may_be_saved)
    rows = len(columns.lines)
    blanks = {name: column.blank[:rows] for name, column in columns.profiles.items()}
    void = np.logical_and.reduce([np.ones(rows, bool), *(blanks[name] for name in used or blanks)])
    spacing = read_times(columns.times, void, sheet.place, columns.lines)
    skipped = spacing.skipped if spacing else []
    if filled := [row for row in skipped if not all(blank[row] for blank in blanks.values())]:
        place = f"{sheet.place}, row {columns.lines[filled[0]]}"
        remark(f"{place}: left out as the hour that summer time skips, though other columns have values in it")
    profiles = _sound_profiles(columns, used, skipped)
    if spacing is None:
        _check_blank_rows(columns)
    if spacing is None or not spacing.reading.shows_step or not profiles:
        return pd.DataFrame(profiles, copy=False)
    step = pd.Timedelta(microseconds=max(round(spacing.step * 60e6), 1))
    if step.total_seconds() * rows > pd.Timedelta.max.total_seconds():
        raise InputError(f"{sheet.place}: the times span more than {pd.Timedelta.max.days // 365} years")
    return pd.DataFrame(profiles, pd.timedelta_range(0, periods=rows - len(skipped), freq=step), copy=False)


def _sound_profiles(columns: Columns, used: Collection[str], skipped: list[int]) -> dict[str, Floats]:
    rows = len(columns.lines)
    profiles, faulty, doubts = {}, {}, []
    # A version, an address or a list can pass for a number, so it takes a real series to speak for the others.
    series = [
        column for name, column in columns.profiles.items() if name in used or _is_series(column.numbers()[:rows])
    ]
    has_groups, shown = any(column.has_groups for column in series), set().union(*(column.shown for column in series))
    hinted = set() if shown else set().union(*(column.shown for column in columns.profiles.values()))
    for name, column in columns.profiles.items():
        thousands, unsettled = _settled(column, shown, has_groups, columns.sheet.delimiter)
        # Such a hint is enough to take a separator for a decimal mark, with a warning, but not to multiply by 1,000.
        by_hint = len(hinted) == 1 and unsettled.any() and not column.in_thousands(DecimalMark(*hinted)).any()
        unsettled = unsettled & (not by_hint)
        values = column.numbers(thousands)[:rows]
        bad = ~((values >= 0) & (values < math.inf)) | unsettled[:rows]
        bad[skipped] = False
        if not bad.any():
            profiles[name] = np.delete(values, skipped) if skipped else values
        elif name in used:
            faulty[name] = bad
        if name in used and thousands.any() and not (has_groups and (column.shown or columns.sheet.delimiter != ",")):
            doubts.append((name, thousands, "thousands, since other numbers have another decimal mark"))
        # A single column has no delimiter to show where it comes from, and few multipliers reach 10.
        elif columns.width == 1 and not shown and (large := column.doubtful()[:rows] & (values >= 10)).any():
            doubts.append((name, large, _AS_DECIMALS))
        elif name in used and (by_hint or DecimalMark.COMMA in hinted) and column.doubtful()[:rows].any():
            doubts.append((name, column.doubtful()[:rows], _AS_DECIMALS))
    raise_faults(_faults(columns, faulty), MOST_FAULTY_ROWS)
    for name, doubted, reading in doubts[:1]:
        line, cells = next(columns.cells_in([int(doubted.argmax())]))
        remark(f"{columns.sheet.place}, row {line}: {cells[columns.places[name]]!r} and its like are read as {reading}")
    return profiles


def _is_series(values: Floats) -> bool:
    numbers = values[~np.isnan(values)]
    return bool(2 * len(numbers) > len(values) and (len(numbers) == 1 or np.ptp(numbers) > 0))


def _settled(column: NumberColumn, in_file: set[DecimalMark], has_groups: bool, delimiter: str) -> tuple[Flags, Flags]:
    """Return the rows in which the likes of ``45.814`` are thousands, and those in which nothing settles it."""
    doubtful = column.doubtful()
    none = np.zeros_like(doubtful)
    # No share runs into the thousands.
    if column.has_percentages:
        return none, none
    shown = column.shown or in_file
    if delimiter == "," and not column.shown:
        # Where commas part the cells a point is the decimal mark, and it takes more than a "0,5" to overrule that.
        if len(shown) != 1:
            return none, column.doubtful(",")
        if DecimalMark.COMMA in shown and not has_groups:
            return none, column.doubtful(".")
    return (column.in_thousands(DecimalMark(*shown)), none) if len(shown) == 1 else (none, doubtful)


def _faults(columns: Columns, faulty: dict[str, Flags]) -> Iterator[str]:
    rows = np.flatnonzero(np.logical_or.reduce(list(faulty.values())))[: MOST_FAULTY_ROWS + 1].tolist()
    for row, (line, cells) in zip(rows, columns.cells_in(rows), strict=True):
        for name in (name for name, bad in faulty.items() if bad[row]):
            yield f"{columns.sheet.place}, row {line}: {name} {_cause(cells.get(columns.places[name]))}"


def _cause(cell: Cell | None) -> str:
    if cell is None or str(cell).casefold() in _NO_VALUE:
        return f"is {'blank' if cell is None else repr(cell)}; fill the gap, since every time step needs a value"
    try:
        number = as_number(cell, DecimalMark.UNKNOWN, share=True)
    except InputError as error:
        is_negative = doubtful_separator(cell) and not str(cell).lstrip("+")[0].isdigit()
        return f"must be a finite number of at least 0, not {cell}" if is_negative else str(error)
    return f"must be a finite number of at least 0, not {number:g}"


def _check_blank_rows(columns: Columns) -> None:
    """Without times, a blank row may be a missing step, and leaving it out would shift all later ones."""
    lines, hours = [columns.header_line, *columns.lines], len(columns.lines)
    filled = columns.other_lines.union(lines)
    blank = [line for line in range(lines[0], lines[-1]) if line not in filled]
    double_spaced = hours > 1 and all(below - above == 2 for above, below in itertools.pairwise(lines))
    if not blank or double_spaced or _is_whole_years(hours):
        return
    if hours % 24 == 0 and not _is_whole_years(hours + len(blank)):
        return
    doubt = f"{columns.sheet.place}, row {blank[0]}: this blank row may be a gap of one time step"
    if (hours + len(blank)) % 24 == 0 or (columns.width == 1 and blank[-1] > lines[1]):
        raise InputError(f"{doubt}; fill it in, or delete it")
    remark(f"{doubt}; blank rows ({len(blank)}) were left out")


def _is_whole_years(hours: int) -> bool:
    years, leap_hours = divmod(hours, 8760)
    return hours % 8736 == 0 or (leap_hours % 24 == 0 and leap_hours / 24 <= math.ceil(years / 4))


def profile_page(profiles: pd.DataFrame, step_minutes: float = HOURLY) -> Page:
    """Return profiles as a table to write, led by their times unless they are hourly."""
    columns = [Verbatim(name) if is_reserved(name) else name for name in profiles]
    values = profiles.to_numpy(dtype=float)
    seconds = round(step_minutes * 60)
    # Times show a step to the second, and up to a month. The grid's own setting keeps any other.
    if step_minutes == HOURLY or seconds / 60 != step_minutes or step_minutes > 31 * 1440:
        return Page(columns, [_Row([], row) for row in values])
    unit, step = ("s", seconds) if seconds % 60 else ("min", seconds // 60)
    return Page([f"Time ({unit})", *columns], [_Row([at * step], row) for at, row in enumerate(values)])


class _Row(Sequence[float]):
    """A row that becomes Python's numbers, at four times the memory, only while it is written."""

    __slots__ = ("_time", "_values")

    def __init__(self, time: list[int], values: Floats) -> None:
        self._time, self._values = time, values

    def __iter__(self) -> Iterator[float]:
        return itertools.chain(self._time, self._values.tolist())

    def __len__(self) -> int:
        return len(self._time) + len(self._values)

    def __getitem__(self, at: Any) -> Any:
        return list(self)[at]
