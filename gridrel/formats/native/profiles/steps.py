"""Whether times are evenly spaced, allowing for summer time, a year without 29 February, and typical years."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.formats.native.profiles.stamps import DAY, EPOCH, midnight_of
from gridrel.model.profiles import HOURLY

# One zone for each rule of summer time, as a local clock shows it.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Europe/Moscow", "Europe/Istanbul", "Atlantic/Azores"),
    *("America/New_York", "America/Mexico_City", "America/Havana", "America/Santiago", "America/Sao_Paulo"),
    *("America/Asuncion", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Asia/Beirut", "Asia/Tehran"),
    *("Africa/Cairo", "Africa/Casablanca"),
)
_FIRST_STEPS = 25
_CALENDAR = (midnight_of(2, 1, 1), midnight_of(9998, 1, 1))


@dataclass(frozen=True)
class Reading:
    """One way to read the times of the rows, with NaN for a time that it cannot read."""

    minutes: Floats
    is_dated: bool = False
    """The minutes count from 1970."""
    is_local: bool = False
    """The clock may change for summer time."""
    days: Floats | None = None
    """The date of each row, if rows are numbered within days: then a change of the clock may show only at midnight."""
    rounding: float = 0.6
    """How many minutes a step may be off."""
    shows_step: bool = True
    may_skip_days: bool = False
    """Days that have no year may be representative ones."""
    doubt: str = ""


@dataclass
class Spacing:
    """What a reading shows. ``broken`` is the first row that is not a step after the one before."""

    reading: Reading
    step: float
    skipped: list[int] = field(default_factory=list)
    broken: int | None = None
    lacks_a_clock_change: bool = False
    skips_days: bool = False


def usual_step(values: Floats) -> float:
    """Return how much values rise at first from row to row, or NaN if they never do."""
    steps = np.diff(values)
    rises = np.sort(steps[steps > 0][:_FIRST_STEPS])
    return float(rises[(len(rises) - 1) // 2]) if len(rises) else np.nan


def spacing_of(reading: Reading, void: Flags) -> Spacing:
    """Follow the times. Rows that are ``void`` of values are skipped if they are the hour that summer time skips."""
    step, slack = _step(reading)
    spacing = Spacing(reading, step)
    minutes = reading.minutes
    if reading.is_dated:
        minutes = np.where((minutes > _CALENDAR[0]) & (minutes < _CALENDAR[1]), minutes, np.nan)
    clocks = _Clocks(reading, step, slack)
    spacing.skipped = [
        row
        for first, after in _runs(void)
        if abs(minutes[after] - minutes[first - 1] - step - 60) <= slack and clocks.zones_for(first - 1, after)
        for row in range(first, after)
    ]
    rows = np.delete(np.arange(len(minutes)), spacing.skipped)
    if np.isnan(minutes[0]):
        spacing.broken = 0
        return spacing
    new_years: list[int] = []
    is_typical = False
    for at in np.flatnonzero(~(abs(np.diff(minutes[rows]) - step) <= slack)):
        before, row = int(rows[at]), int(rows[at + 1])
        earlier, later = minutes[before], minutes[row]
        is_date = reading.is_dated and not np.isnan(later)
        if is_date and (_follows(earlier, later, step, slack) or clocks.follow(before, row)):
            continue
        if reading.may_skip_days and step < DAY and later > earlier and (later - earlier - step) % DAY == 0:
            spacing.skips_days = True
            continue
        if not (is_date and len(rows) * step <= 367 * DAY and _follows_in_another_year(earlier, later, step, slack)):
            spacing.broken = row
            return spacing
        # Another year from January on, and at no other month, is a gap of whole years.
        if _moment(later + DAY).month == 1:
            new_years.append(row)
        else:
            is_typical = True
    if new_years and not is_typical:
        spacing.broken = new_years[0]
    spacing.lacks_a_clock_change = not is_typical and clocks.lack_a_change()
    return spacing


def _step(reading: Reading) -> tuple[float, float]:
    """Return the roundest step that fits the first rows, and how far the rounding of the times may move one."""
    usual = usual_step(reading.minutes)
    if not usual <= (31 * DAY if reading.is_dated else 36_600 * DAY):
        return HOURLY, reading.rounding
    slack = min(reading.rounding * 1.001, usual / 3)
    steps = np.diff(reading.minutes)
    near = steps[abs(steps - usual) <= slack][: 10 * _FIRST_STEPS]
    mean, error = float(near.mean()), slack / min(len(near), 5)
    rounded = (round(mean * 60 / seconds) * seconds / 60 for seconds in (3600, 900, 300, 60, 1))
    return next((step for step in rounded if abs(step - mean) <= error), mean), slack


def _runs(flags: Flags) -> Iterator[Ints]:
    """Yield the first row of each run that has rows on both sides, and the row after it."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    yield from edges[(edges[:, 0] > 0) & (edges[:, 1] < len(flags))]


def _moment(minutes: float) -> datetime:
    return EPOCH + timedelta(minutes=round(minutes))


def _follows(earlier: float, later: float, step: float, slack: float) -> bool:
    """Say whether a time is a step after another, in a calendar that may lack 29 February."""
    between = _moment((earlier + later) / 2)
    left_out = DAY * ((between.month, between.day) == (2, 29))
    return min(abs(later - earlier - step), abs(later - earlier - step - left_out)) <= slack


def _follows_in_another_year(earlier: float, later: float, step: float, slack: float) -> bool:
    """A typical year takes each month from a different year."""
    moment = _moment(later)
    if 1 not in (moment.day, _moment(later + DAY).day):
        return False
    since_midnight = later - midnight_of(moment.year, moment.month, moment.day)
    moved = midnight_of(_moment(earlier + step).year, moment.month, moment.day) + since_midnight
    return not np.isnan(moved) and _follows(earlier, moved, step, slack)


class _Clocks:
    """The time zones whose summer time explains every jump of the clock so far."""

    def __init__(self, reading: Reading, step: float, slack: float) -> None:
        self._reading, self._step, self._slack = reading, step, slack
        self._zones: tuple[str, ...] = _ZONES if reading.is_local else ()
        self._jumps: list[int] = []

    def zones_for(self, before: int, row: int) -> tuple[str, ...]:
        """Return the zones in which the clock jumps as it does between two rows."""
        earlier, later = self._reading.minutes[[before, row]]
        jump = later - earlier - self._step
        if abs(abs(jump) - 60) > self._slack:
            return ()
        # A row may be labelled by the end of its step.
        start = earlier - self._step
        if (days := self._reading.days) is not None and days[row] != days[before]:
            start = days[before] - 1
        return tuple(
            zone
            for zone in self._zones
            if _ahead(zone, later + self._slack, fold=1) - _ahead(zone, start - self._slack, fold=0)
            == np.copysign(60, jump)
        )

    def follow(self, before: int, row: int) -> bool:
        """Take a jump for a change of the clock, if it is one."""
        earlier, later = self._reading.minutes[[before, row]]
        direction = 1 if later - earlier > self._step else -1
        if self._jumps[-1:] == [direction] or not (zones := self.zones_for(before, row)):
            return False
        self._zones = zones
        self._jumps.append(direction)
        return True

    def lack_a_change(self) -> bool:
        """Say whether the times show some changes of the clock and not others."""
        if not self._jumps:
            return False
        first, last = self._reading.minutes[[0, -1]]
        probes = [*np.arange(first, last, 7 * DAY), last]
        offsets = ([_ahead(zone, probe, fold=0) for probe in probes] for zone in self._zones)
        return all(len(list(itertools.groupby(ahead))) - 1 > len(self._jumps) for ahead in offsets)


def _ahead(zone: str, minutes: float, *, fold: int) -> float:
    offset = ZoneInfo(zone).utcoffset(_moment(minutes).replace(fold=fold))
    return (offset or timedelta()) / timedelta(minutes=1)
