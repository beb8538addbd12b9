"""The time columns beside profiles. They are not kept, but they show a missing or repeated hour."""

import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd

from gridrel.arrays import Floats, Ints
from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, looks_numeric
from gridrel.formats.tables.table import Table, squashed
from gridrel.wording import remark

_HOUR_WORDS = (
    "hour",
    "hours",
    "h",
    "hr",
    "hourofday",
    "hourofyear",
    "hourending",
    "period",
    "stunde",
    "heure",
)
_DAY_WORDS = ("year", "month", "day")
TIME_WORDS = (
    *_HOUR_WORDS,
    *_DAY_WORDS,
    *("time", "timeh", "t", "timestamp", "datetime", "date", "utc", "timeutc", "snapshot", "index", "step"),
    *("timestep", "week", "weekday", "zeit", "datum", "uhrzeit", "fecha", "hora", "时间", "日期"),
)

_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?!\d)|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d\d|[A-Za-z]{3,9} \d\d?, \d")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::\d\d)? ?([AaPp][Mm])?(?: ?- ?[\d:]+)?")
_EPOCH = pd.Timestamp(0)
_TOLERANCE_HOURS = 0.01
# An hour as a count, as a spreadsheet's serial date, and in Unix seconds and milliseconds.
_HOUR_IN_UNITS = (1.0, 1 / 24, 3600.0, 3.6e6)


def looks_like_time(cell: Cell | None) -> bool:
    """Say whether a cell is a date or a time of day."""
    return _is_date(cell) or _is_clock(cell)


def _is_date(cell: Cell | None) -> bool:
    return isinstance(cell, date) or (isinstance(cell, str) and bool(_DATE.match(cell)))


def _is_clock(cell: Cell | None) -> bool:
    return isinstance(cell, time | timedelta) or (isinstance(cell, str) and bool(_CLOCK.fullmatch(cell)))


def check_hourly(table: Table, columns: Sequence[str]) -> bool:
    """Refuse rows that are not an hour apart. Returns whether the columns could show that."""
    with warnings.catch_warnings():
        # pandas warns of each way of reading a date that it has to guess; here every way is tried.
        warnings.simplefilter("ignore")
        breaks = list(_first_breaks(table, columns))
    if not breaks:
        remark(f"{table.place}: the times could not be read, so the rows are taken to be an hour apart")
    elif (at := max(breaks)) < len(table.rows):
        here, before = (
            " ".join(_shown(table.rows[row].cells.get(column, "")) for column in columns) for row in (at, at - 1)
        )
        raise InputError(
            f"{table.rows[at].place}: the time {here!r} is not an hour after {before!r}; profiles need a row "
            "for every hour, in order"
        )
    return bool(breaks)


def _shown(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _first_breaks(table: Table, columns: Sequence[str]) -> Iterator[int]:
    """Yield, for each way of reading the times, the first row that is not an hour after the one before."""
    cells = {column: [row.cells.get(column) for row in table.rows] for column in columns}
    named = {squashed(column): values for column, values in cells.items()}
    dated = next((values for values in cells.values() if _is_date(values[0])), None)
    clocks = [values for values in cells.values() if _is_clock(values[0])]
    counters = [named[word] for word in (*_HOUR_WORDS, *named) if word in named and word not in _DAY_WORDS]
    clocks += [values for values in counters if looks_numeric(values[0] or 0)]
    clock = np.array([_hours(cell) for cell in clocks[0]]) if clocks else None

    if dated is not None:
        readings = list(_date_readings(dated))
    elif all(word in named for word in _DAY_WORDS):
        parts = pd.DataFrame({word: [_hours(cell) for cell in named[word]] for word in _DAY_WORDS})
        readings = [_since_epoch(pd.to_datetime(parts, errors="coerce", utc=True))]
    else:
        if clock is not None and not np.isnan(clock[0]):
            yield _counter_break(clock)
        return
    for hours in readings:
        if not np.isnan(hours[0]):
            yield _calendar_break(_with_time_of_day(hours, clock))


def _hours(cell: Cell | None) -> float:
    """Return a time of day or a count as a number of hours, or NaN."""
    if isinstance(cell, time | datetime):
        return cell.hour + cell.minute / 60 + cell.second / 3600
    if isinstance(cell, timedelta):
        return cell / timedelta(hours=1)
    if isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell)):
        hour, minute, half = int(clock.group(1)), int(clock.group(2)), (clock.group(3) or "").lower()
        return (hour % 12 + 12 * (half == "pm") if half else hour) + minute / 60
    # A count is whole, so a separator before three digits can only be for thousands.
    text = re.sub(r"(?<=\d)[.,'\s](?=\d{3}$)", "", cell) if isinstance(cell, str) else str(cell)
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _date_readings(cells: Sequence[Cell | None]) -> Iterator[Floats]:
    """Yield the hours since 1970: as ISO 8601, then with the day first and with the month first."""
    # Of a span such as "01.01.2024 00:00 - 01.01.2024 01:00" the start is enough.
    texts = pd.Series([str(cell).split(" - ")[0] for cell in cells])
    midnight = texts.str.contains(r"[ T]24:00")
    texts = texts.str.replace(r"(?<=[ T])24:00", "00:00", regex=True)
    for layout, day_first in (("ISO8601", False), ("mixed", True), ("mixed", False)):
        times = pd.to_datetime(texts, format=layout, dayfirst=day_first, errors="coerce", utc=True)
        yield _since_epoch(times) + 24 * midnight.to_numpy()
        if layout == "ISO8601" and times.notna().all():
            return


def _since_epoch(times: pd.Series) -> Floats:
    return np.asarray((times.dt.tz_localize(None) - _EPOCH) / pd.Timedelta(hours=1), dtype=float)


def _with_time_of_day(hours: Floats, clock: Floats | None) -> Floats:
    if np.nanmax(hours % 24) > 0:
        return hours
    if clock is not None and not (clock > 25).any():
        return hours + clock
    return np.asarray(hours + pd.Series(hours).groupby(hours).cumcount(), dtype=float)


def _uneven(steps: Floats) -> Ints:
    return np.flatnonzero(~(abs(steps - 1) < _TOLERANCE_HOURS)) + 1


def _calendar_break(hours: Floats) -> int:
    """Local clocks may change for summer time and back, and a year may leave out 29 February."""
    ahead = 0
    for row in _uneven(np.diff(hours)):
        step = hours[row] - hours[row - 1]
        if np.isnan(step):
            return int(row)
        skipped = np.datetime64(round(hours[row - 1]) + 1, "h").item()
        sunday_night = skipped.weekday() == 6 and skipped.hour <= 4 and skipped.month in (3, 4, 9, 10, 11)
        if sunday_night and round(step, 2) in (0, 2) and abs(ahead + round(step) - 1) <= 1:
            ahead += round(step) - 1
        elif round(step, 2) != 25 or (skipped.month, skipped.day) != (2, 29):
            return int(row)
    return len(hours)


def _counter_break(counts: Floats) -> int:
    """A count may start again after a day, a week or a year."""
    latest = 0
    for unit in _HOUR_IN_UNITS:
        hours = counts / unit
        steps = np.diff(hours)
        steps[np.isin(np.round(1 - steps, 2), (24, 168, 8736, 8760, 8784)) & (hours[1:] < 2)] = 1
        latest = max(latest, int(next(iter(_uneven(steps)), len(hours))))
    return latest
