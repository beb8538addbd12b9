"""Planned maintenance: windows that come back in every year."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.accents import as_known
from gridrel.arrays import Floats
from gridrel.errors import InputError, located, read_all, require_number, require_positive, suggestion
from gridrel.studies.sequential.clocks import Changes
from gridrel.studies.sequential.profile_years import MOMENT, Years


class Window(NamedTuple):
    """A planned outage. One that runs past the year's end goes on at its start."""

    name: str
    start_hour: float
    duration_hours: float
    capacity_left: float = 0.0


_FORM = "(name, start_hour, duration_hours), with capacity_left after them if it is not 0"
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_BY_DATE = {"start": "start_hour", "end": "duration_hours"}


def checked_windows(given: Any) -> tuple[Window, ...]:
    """Return a user's maintenance: rows, or a DataFrame with the fields of a window as its columns."""
    if isinstance(given, pd.DataFrame):
        table = given.reset_index() if given.index.name == "name" else given
        given = table.fillna({"capacity_left": 0.0}).to_dict("records")
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"maintenance must be a list of {_FORM}, not {given!r}")
    rows = list(given)
    windows = read_all(enumerate(rows), lambda entry: checked_window(f"maintenance[{entry[0]}]", entry[1]))
    check_one_year("maintenance", (_fields(row)[1] for row in rows))
    return tuple(windows)


def checked_window(place: str, row: Any) -> Window:
    """Return one window, from its fields in order or by name. Dates can stand for its start and its end."""
    with located(place):
        name, start, duration, left = _fields(row)
        if isinstance(duration, date):
            if not isinstance(start, date):
                raise InputError(f"the end is a date, so the start must be one too, not {start!r}")
            if (hours := hours_between(start, duration)) <= 0:
                raise InputError(f"the end, {duration}, is not after the start, {start}")
            duration = hours
        elif isinstance(duration, timedelta):
            duration = duration / _HOUR
        if isinstance(start, date):
            start = (_moment(start) - datetime(start.year, 1, 1)) / _HOUR
        start = require_number("start_hour", start, "a number of at least 0", lambda hour: 0 <= hour < np.inf)
        left = require_number("capacity_left", left, "at least 0 and below 1", lambda share: 0 <= share < 1)
        return Window(str(name), start, require_positive("duration_hours", duration), left)


def _fields(row: Any) -> tuple[Any, Any, Any, Any]:
    fields = row
    if isinstance(row, Mapping):
        # Without a unit in its name, a key can only hold a date.
        dated = {key: field for key, field in _BY_DATE.items() if isinstance(row.get(key), date) and field not in row}
        fields = {dated.get(key, key): value for key, value in row.items()}
        if unknown := [key for key in fields if key not in Window._fields]:
            raise InputError(f"unknown key {unknown[0]!r}{suggestion(unknown[0], Window._fields)}")
    try:
        window = Window(**fields) if isinstance(row, Mapping) else Window(*fields)
    except TypeError:
        window = None
    if window is None or window.name is None or isinstance(row, str) or any(field is pd.NaT for field in window):
        raise InputError(f"a window is {_FORM}, not {row!r}")
    return window


def _moment(when: date) -> datetime:
    """Return a date's start, or a time as the clock shows it."""
    return datetime.combine(when, when.time() if isinstance(when, datetime) else time())


def hours_between(start: date, end: date) -> float:
    """Return the length of a window. A date without a time is its last day."""
    return (_moment(end) - _moment(start) + _DAY * (not isinstance(end, datetime))) / _HOUR


def check_one_year(place: str, starts: Iterable[object]) -> None:
    """Refuse the dates of a plan for several years, all of whose windows would fall into every year."""
    days = [_moment(start) for start in starts if isinstance(start, date)]
    if days and (max(days).year - 1, *max(days).timetuple()[1:3]) >= min(days).timetuple()[:3]:
        raise InputError(
            f"{place}: the windows start from {min(days):%Y-%m-%d} to {max(days):%Y-%m-%d}, but each comes back in "
            "every year; give the plan of one year"
        )


def windows_for(windows: Iterable[Window], names: Collection[str]) -> list[Window]:
    """Return the windows with their names spelled as a grid's are."""
    return [window._replace(name=as_known(window.name, names)) for window in windows]


def outside_the_year(windows: Iterable[Window], hours_per_year: float) -> list[str]:
    """Return a fault for each window that a year cannot hold."""
    return [
        f"maintenance of {window.name!r}: {field} is {getattr(window, field):g}, but a year has "
        f"{hours_per_year:g} hours, and the window comes back in every year"
        for window in windows
        for field, fits in (
            ("start_hour", window.start_hour < hours_per_year),
            ("duration_hours", window.duration_hours <= hours_per_year),
        )
        if not fits
    ]


class Schedule:
    """One component's windows, as levels of ``capacity``. Where they overlap, the lowest holds."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self._start, self._duration, left = np.array([window[1:] for window in windows]).T
        self.capacity: Floats = np.unique([1.0, *left])[::-1]
        self._level = np.searchsorted(-self.capacity, -left)

    def changes(self, years: Years) -> Changes:
        """Return the level at every edge of a window, and at the edges of each year."""
        length = years.length[:, None]
        edges = np.concatenate([self._start, self._start + self._duration]) % length
        # Rounded, so that a window that ends as the next one starts leaves no sliver between them.
        hour = np.hstack([np.full_like(length, -MOMENT), 0 * length, np.sort(edges).round(6), length])
        level = np.zeros(hour.shape, dtype=np.int64)
        for start, duration, own in zip(self._start, self._duration, self._level, strict=True):
            level = np.maximum(level, own * ((hour + 0.75 * MOMENT - start) % length < duration))
        return Changes(np.repeat(np.arange(len(hour)), hour.shape[1]), hour.ravel(), level.ravel())


def schedules_of(windows: Sequence[Window]) -> dict[str, Schedule]:
    """Return the schedule of each component that has windows, in the order of their names."""
    names = sorted({window.name for window in windows})
    return {name: Schedule([window for window in windows if window.name == name]) for name in names}
