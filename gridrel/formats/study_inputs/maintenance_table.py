"""A table of planned maintenance: a row for each window, by hours of the year or by dates."""

import functools
import math
from datetime import date, datetime, time
from pathlib import Path

from gridrel.errors import InputError, raise_faults, read_all
from gridrel.formats.study_inputs.dates import ANY_YEAR, as_date, day_comes_first, with_time
from gridrel.formats.tables.cells import looks_numeric
from gridrel.formats.tables.headings import heading
from gridrel.formats.tables.side_rows import without_side_rows
from gridrel.formats.tables.table import Row, Table, read_table
from gridrel.studies.sequential.maintenance import Window, check_one_year, checked_window, hours_between
from gridrel.wording import remark

_STARTS = ("start_hour", "start", "start_date", "start_time", "begin", "from", "first_day")
_ENDS = ("end_hour", "end", "end_date", "end_time", "finish", "to", "until", "last_day")
_COLUMNS = (*Window._fields, *_STARTS[1:], *_ENDS)
_TIME_OF = {"start_date": "start_time", "end_date": "end_time"}
_DURATION = "duration_hours"


def read_maintenance(path: Path) -> list[Window]:
    """Return the windows in a CSV or Excel file, or raise one error with every fault."""
    faults: list[str] = []
    table = read_table(path, expected=_COLUMNS, faults=faults)
    faults += table.unknown_columns(_COLUMNS)
    start, end = _column(table, _STARTS, faults), _column(table, _ENDS, faults)
    needed = {
        "name": "name" in table.columns,
        "start_hour or start": start,
        f"{_DURATION} or end": end or _DURATION in table.columns,
    }
    if missing := [name for name, is_there in needed.items() if not is_there]:
        raise_faults(faults or [f"{table.place}: the column {name} is missing" for name in missing])
    # Only a row with no start can be a total or a footnote.
    planned = {heading(row.cells["name"]) for row in table.rows if "name" in row.cells and _has_digits(row, start)}
    rows = [row for row in without_side_rows(table.rows, planned) if row.line not in table.spoilt]
    if not faults and not rows:
        raise InputError(f"{table.place}: there is no row under the header")
    plan = _Plan(start, end, day_comes_first(row.cells[c] for row in rows for c in (start, end) if c in row.cells))
    windows = read_all(rows, plan.window, faults)
    check_one_year(table.place, plan.dates)
    if plan.ends_in_a_day:
        remark(f"{table.place}: an end date is taken as the last day out; give a time of day to end earlier")
    if plan.ends_at_midnight:
        remark(f"{table.place}: an end at 00:00 leaves that day in service; format the cell as a date to have it out")
    return windows


def _column(table: Table, names: tuple[str, ...], faults: list[str]) -> str:
    """Return the one column of the starts or of the ends, or nothing."""
    given = [name for name in names if name in table.columns and any(row.has(name) for row in table.rows)]
    if len(given) > 1 and given[1:] != [_TIME_OF.get(given[0])]:
        faults.append(f"{table.place}: the columns {given[0]} and {given[1]} are for the same; put it in one")
    return next(iter(given or [name for name in names if name in table.columns]), "")


def _has_digits(row: Row, column: str) -> bool:
    return any(map(str.isdigit, str(row.cells.get(column, ""))))


class _Plan:
    """Reads rows, and remembers what concerns the whole table."""

    def __init__(self, start: str, end: str, day_first: bool | None) -> None:
        self._start, self._end, self._day_first = start, end, day_first
        self.dates: list[date] = []
        self.ends_in_a_day = self.ends_at_midnight = False

    def window(self, row: Row) -> Window:
        name, start = row.name("name"), self._when(row, self._start)
        left = row.number("capacity_left") if row.has("capacity_left") else 0.0
        if isinstance(start, date) and start.year != ANY_YEAR:
            self.dates.append(start)
        return checked_window(row.place, (name, start, self._length(row, start), left))

    def _length(self, row: Row, start: float | date) -> float | date:
        """Return a window's hours, or its end if that is a date."""
        if not row.has(self._end):
            return row.number(_DURATION if row.has(_DURATION) or not self._end else self._end)
        end = self._when(row, self._end)
        if isinstance(start, date) and isinstance(end, date):
            if (start.year == ANY_YEAR) != (end.year == ANY_YEAR):
                raise InputError(f"{row.place}: give the year in both dates, or in neither")
            if end.year == ANY_YEAR and hours_between(start, end) <= 0:
                end = end.replace(year=ANY_YEAR + 1)
            hours = hours_between(start, end)
        elif isinstance(start, date) or isinstance(end, date):
            raise InputError(f"{row.place}: give {self._start} and {self._end} both as dates, or both as hours")
        else:
            hours = end - start
        is_day = isinstance(end, date) and not isinstance(end, datetime)
        if not row.has(_DURATION):
            self.ends_in_a_day |= is_day
            # pandas gives every date in a workbook a time of day.
            is_stamp = isinstance(row.cells[self._end], datetime) and not row.has("end_time")
            self.ends_at_midnight |= is_stamp and all(
                isinstance(at, datetime) and at.time() == time() for at in (start, end)
            )
            return end if isinstance(end, date) else hours
        stated = row.number(_DURATION)
        # The duration tells whether the end date is the last day out, or the first day back.
        if not any(math.isclose(stated, hours - back, rel_tol=0.01) for back in (0, 24 * is_day)):
            raise InputError(f"{row.place}: the duration is {stated:g} hours, but from start to end it is {hours:g}")
        return stated

    def _when(self, row: Row, column: str) -> float | date:
        in_hours = column.endswith("_hour")
        if column not in row.cells or (in_hours and looks_numeric(row.cells[column])):
            return row.number(column)
        when = row.converted(column, lambda cell: as_date(cell, self._day_first))
        if when is None:
            hours = "a number" if in_hours else "under the heading start_hour or end_hour an hour of the year"
            typed = heading(row.cells[column])[:80]
            raise InputError(f"{row.place}: {column} must be a date such as 2030-06-14, or {hours}, not {typed!r}")
        if row.has(clock := _TIME_OF.get(column, "")):
            return row.converted(clock, functools.partial(with_time, when))
        return when
