"""Planned maintenance: windows that come back in every year."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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


def checked_windows(given: Any) -> tuple[Window, ...]:
    """Return a user's maintenance: rows, or a DataFrame with the fields of a window as its columns."""
    if isinstance(given, pd.DataFrame):
        table = given.reset_index() if given.index.name == "name" else given
        given = table.fillna({"capacity_left": 0.0}).to_dict("records")
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"maintenance must be a list of {_FORM}, not {given!r}")
    return tuple(read_all(enumerate(given), lambda entry: checked_window(f"maintenance[{entry[0]}]", entry[1])))


def checked_window(place: str, row: Any) -> Window:
    """Return one window, from its fields in order or by name."""
    with located(place):
        if isinstance(row, Mapping) and (unknown := [key for key in row if key not in Window._fields]):
            raise InputError(f"unknown key {unknown[0]!r}{suggestion(unknown[0], Window._fields)}")
        try:
            name, start, duration, left = Window(**row) if isinstance(row, Mapping) else Window(*row)
        except TypeError:
            name = None
        if name is None or isinstance(row, str):
            raise InputError(f"a window is {_FORM}, not {row!r}")
        start = require_number("start_hour", start, "a number of at least 0", lambda hour: 0 <= hour < np.inf)
        left = require_number("capacity_left", left, "at least 0 and below 1", lambda share: 0 <= share < 1)
        return Window(str(name), start, require_positive("duration_hours", duration), left)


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
