"""The time columns beside profiles. They are not kept, but they show the step, and any missing or repeated row."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridrel.arrays import Flags, Floats
from gridrel.errors import InputError
from gridrel.formats.native.profiles import stamps
from gridrel.formats.native.profiles.headings import Role, is_ambiguous, role_of, says_utc
from gridrel.formats.native.profiles.stamps import DAY, Stamps
from gridrel.formats.native.profiles.steps import Reading, Spacing, spacing_of, usual_step
from gridrel.formats.tables.cells import Cell
from gridrel.wording import counted, remark, term

_MINUTES_IN = {Role.SECOND: 1 / 60, Role.MINUTE: 1, Role.HOUR: 60, Role.HALF_HOUR: 30, Role.QUARTER_HOUR: 15}
_COUNTERS = (
    Role.HOUR,
    Role.MINUTE,
    Role.SECOND,
    Role.HALF_HOUR,
    Role.QUARTER_HOUR,
    Role.PERIOD,
    Role.TIME,
    Role.DATE,
    Role.INDEX,
)
_PERIODS_A_DAY = np.array([1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 144, 288, 1440])
_CYCLES = tuple(60 * hours for hours in (1, 24, 168, 8736, 8760, 8784))
_PARTS = {
    *itertools.pairwise([Role.YEAR, Role.MONTH, Role.DAY, Role.HOUR, Role.MINUTE, Role.SECOND]),
    *((Role.DATE, Role.HOUR), (None, Role.MONTH), (None, Role.DAY), (Role.DAY, Role.MONTH), (Role.YEAR, Role.HOUR)),
}
"""The parts of a time that follow one another."""
_SERIAL_1970 = 25_569
_ROWS_SAMPLED = 5


@dataclass(frozen=True)
class TimeColumn:
    """A column that tells the time, with ``""`` for a blank cell."""

    heading: str
    cells: Sequence[Cell]
    before: Role | None = None
    """The role of the column on its left."""

    @functools.cached_property
    def role(self) -> Role:
        """What its numbers are."""
        if self.heading.lower() == "mm" and self.before is Role.HOUR:
            return Role.MINUTE
        return role_of(self.heading) or (Role.TIME if self.heading else Role.INDEX)

    @functools.cached_property
    def numbers(self) -> Floats:
        """Its cells as numbers."""
        return stamps.counts(self.cells)

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether it starts with numbers."""
        return not np.isnan(stamps.counts(self.cells[:_ROWS_SAMPLED])).all()

    @property
    def mostly_rises(self) -> bool:
        """Whether its numbers count, unlike those of a profile."""
        steps = np.diff(self.numbers)
        return bool(2 * np.isclose(steps, usual_step(self.numbers), rtol=0.02).sum() >= len(steps))

    def starts_with(self, fits: Callable[[Cell], bool]) -> bool:
        """Say whether most of its first cells are of a kind."""
        sample = [fits(cell) for cell in self.cells[:_ROWS_SAMPLED] if cell != ""]
        return 2 * sum(sample) > len(sample)


def read_times(columns: Sequence[TimeColumn], void: Flags, place: str, lines: Sequence[int]) -> Spacing | None:
    """Return the even spacing of the rows, or refuse them. Returns None if no column shows it."""
    if not columns:
        return None
    with np.errstate(all="ignore"):
        spacings = [spacing_of(reading, void) for reading in _readings(columns, place)]
    unknown = f"the rows are taken to be an hour apart, unless {term('profile_step_minutes')} says otherwise"
    if not spacings:
        remark(f"{place}: the times could not be read, so {unknown}")
        return None
    best = max(spacings, key=lambda one: (len(lines) if one.broken is None else one.broken, -one.step))
    if (row := best.broken) is not None:
        raise InputError(f"{place}, row {lines[row]}: {_break_in_words(columns, best, row)}")
    if best.reading.doubt:
        remark(f"{place}: {best.reading.doubt}, so {unknown}")
    if best.skips_days:
        remark(f"{place}: whole days are left out, so each day that is there counts for an equal share of the year")
    if best.lacks_a_clock_change:
        remark(f"{place}: the times follow one change of the clock but not the next, so later rows may be an hour off")
    return best


def tells_no_time(column: TimeColumn) -> bool:
    """Say whether a column only seems to: T and H are also a temperature and a height, and a date may be of issue."""
    if column.heading and not role_of(column.heading):
        return len(column.cells) > 1 and len(set(column.cells)) == 1
    if not column.heading or not is_ambiguous(column.heading) or column.starts_with(stamps.looks_like_time):
        return False
    if not column.is_numeric:
        return True
    numbers = column.numbers
    if column.heading.lower() in ("t", "h"):
        return not column.mostly_rises
    is_part = (column.before, column.role) in _PARTS and not (numbers % 1 > 0).any() and np.nanmax(numbers) <= 60
    return not (is_part or (len(numbers) > 2 and column.mostly_rises and numbers[0] in (0, usual_step(numbers))))


def _break_in_words(columns: Sequence[TimeColumn], spacing: Spacing, row: int) -> str:
    here, before = (" ".join(_shown(column.cells[at]) for column in columns).strip() for at in (row, row - 1))
    if row == 0 or np.isnan(spacing.reading.minutes[row]):
        return f"the time {here!r} cannot be read" if here else "the time is blank"
    step = counted(int(spacing.step / DAY), "day") if spacing.step % DAY == 0 else f"{spacing.step:g} minutes"
    step = "an hour" if spacing.step == 60 else step
    return (
        f"the time {here!r} is not {step if spacing.reading.shows_step else 'one step'} after {before!r}; "
        "profiles need a row for every time step, in order, and steps of one length"
    )


def _shown(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)[:80]


def _readings(columns: Sequence[TimeColumn], place: str) -> Iterator[Reading]:
    dated = [column for column in columns if column.starts_with(stamps.is_date) or _numbered_dates(column)]
    others = [column for column in columns if not any(column is one for one in dated)]
    from_parts = _dates_from_parts(others)
    # Of several, the one that tells most rows apart: UTC before local time, and either before a date of issue.
    best = max(dated, key=lambda column: (len(set(column.cells)), says_utc(column.heading)), default=None)
    if from_parts and (best is None or len(set(best.cells)) < len(np.unique(from_parts.minutes))):
        yield _with_time_of_day(from_parts, others)
    elif best is not None:
        for reading in _dates(best):
            yield _with_time_of_day(reading, others)
    elif (clock := _clock(others)) is not None:
        yield Reading(_unwound(clock))
    elif counter := _counter(others):
        yield _counted(counter, place)


def _dates(column: TimeColumn) -> list[Reading]:
    is_local = not says_utc(column.heading)
    if not column.starts_with(stamps.is_date) and (numbered := _numbered_dates(column)):
        return [dataclasses.replace(numbered, is_local=numbered.is_local and is_local)]
    readings = [_stamped(one, is_local) for one in stamps.stamp_readings(column.cells)]
    # 01/01, 01/02 and 01/03 may be three days, but are more likely months, which are uneven.
    return [reading for reading in readings if _is_monthly(reading.minutes)] or readings


def _stamped(times: Stamps, is_local: bool) -> Reading:
    if np.isnan(times.ahead).any() or not (times.clock > 0).any():
        return Reading(times.days + times.clock, is_dated=True, is_local=is_local)
    return Reading(times.days + times.clock - times.ahead, is_dated=True)


def _is_monthly(minutes: Floats) -> bool:
    steps = np.diff(minutes) / DAY
    return len(steps) > 1 and bool(((steps >= 28) & (steps <= 31)).all())


def _numbered_dates(column: TimeColumn) -> Reading | None:
    """Read Unix times, and a spreadsheet's serial dates, which count days."""
    if not column.is_numeric or column.role not in (Role.TIME, Role.DATE, Role.INDEX, Role.SECOND):
        return None
    numbers = column.numbers
    first, has_fractions = np.nanmin(numbers[:_ROWS_SAMPLED]), bool((numbers % 1 > 0).any())
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= first / per_second < 1e10:
            return Reading(numbers / per_second / 60, is_dated=True)
    is_count = column.role is Role.SECOND or (column.role is Role.INDEX and not has_fractions)
    if is_count or not 10_000 < first < 100_000 or usual_step(numbers) > 31:
        return None
    decimals = next((digits for digits in (2, 3) if np.nanmax(abs(numbers - numbers.round(digits))) < 1e-9), 4)
    rounding = max(0.6, DAY / 10**decimals * has_fractions)
    return Reading((numbers - _SERIAL_1970) * DAY, is_dated=True, is_local=True, rounding=rounding)


def _dates_from_parts(columns: Sequence[TimeColumn]) -> Reading | None:
    year, month, day = (_numbers_of(columns, role) for role in (Role.YEAR, Role.MONTH, Role.DAY))
    if day is None:
        return None
    if month is None or (day > 31).any():
        if year is not None:
            new_years = np.array([stamps.midnight_of(one, 1, 1) for one in year])
            return Reading(new_years + (day - 1) * DAY, is_dated=True, is_local=True)
        # Days that start again are those of a week or a month, and say too little.
        return None if (np.diff(day) < 0).any() else Reading(day * DAY, may_skip_days=True)
    years = stamps.ANY_LEAP_YEAR + np.cumsum(np.diff(month, prepend=0) == -11) if year is None else year
    days = [stamps.midnight_of(*parts) for parts in zip(years.tolist(), month.tolist(), day.tolist(), strict=True)]
    return Reading(np.array(days, dtype=float), is_dated=True, is_local=year is not None, may_skip_days=year is None)


def _numbers_of(columns: Sequence[TimeColumn], role: Role) -> Floats | None:
    return next((column.numbers for column in columns if column.role is role and column.is_numeric), None)


def _counter(columns: Sequence[TimeColumn]) -> TimeColumn | None:
    counters = [column for column in columns if column.role in _COUNTERS and column.is_numeric]
    return min(counters, key=lambda column: _COUNTERS.index(column.role), default=None)


def _clock(columns: Sequence[TimeColumn]) -> Floats | None:
    """Return times of day from a column of them, or from hours and the minutes or periods within each."""
    for column in columns:
        if column.starts_with(stamps.is_clock):
            return stamps.clock_minutes(column.cells)
    hour, minute, second, period = (
        _numbers_of(columns, role) for role in (Role.HOUR, Role.MINUTE, Role.SECOND, Role.PERIOD)
    )
    if hour is None:
        return None
    if minute is not None and np.nanmax(minute) <= 60:
        return hour * 60 + minute + (0 if second is None else second / 60)
    if 2 * (np.diff(hour) == 0).sum() >= len(hour) - 1 > 1 and period is not None and np.nanmax(period) <= 12:
        first = min(np.nanmin(period), 1)
        return np.asarray((hour + (period - first) / (np.nanmax(period) - first + 1)) * 60)
    return None


def _with_time_of_day(dates: Reading, columns: Sequence[TimeColumn]) -> Reading:
    days = dates.minutes
    if (days % DAY > 0).any() or np.isnan(days).all():
        return dates
    dates = dataclasses.replace(dates, is_local=dates.is_local and not any(says_utc(one.heading) for one in columns))
    if (clock := _clock(columns)) is not None:
        is_numbered = not any(column.starts_with(stamps.is_clock) for column in columns)
        return dataclasses.replace(dates, minutes=days + clock, days=days if is_numbered else None)
    is_last = np.diff(days) != 0
    counter = _counter(columns)
    if counter is None or (is_last.any() and (np.diff(counter.numbers)[is_last] > 0).all()):
        # Nothing starts again at midnight, so the rows of each day are counted.
        return _in_periods(dates, pd.Series(days).groupby(days).cumcount().to_numpy(dtype=float) + 1)
    if (clock := _counted_clock(counter)) is not None:
        return dataclasses.replace(dates, minutes=days + clock, days=days)
    if counter.role is Role.HOUR and not is_last.any():
        # Hours that run on from a single date, as those of a forecast do.
        return _counted(counter, "")
    return _in_periods(dates, counter.numbers, {Role.HALF_HOUR: 48, Role.QUARTER_HOUR: 96}.get(counter.role, 24))


def _counted_clock(counter: TimeColumn) -> Floats | None:
    """Return the times of day that numbers beside a date stand for, unless they count periods."""
    numbers, step, top = counter.numbers, usual_step(counter.numbers), np.nanmax(counter.numbers)
    if counter.role in (Role.SECOND, Role.MINUTE):
        return numbers * _MINUTES_IN[counter.role]
    if counter.role not in (Role.HOUR, Role.TIME):
        return None
    if top <= 1 and (_is_share_of_a_day(step) or (counter.role is Role.TIME and step < 0.25)):
        return (numbers * DAY).round()
    if top <= 25:
        return numbers * 60
    return _from_hhmm(numbers) if step > 1 else None


def _from_hhmm(numbers: Floats) -> Floats:
    """Read 130 as 01:30, unless the numbers can only be minutes."""
    return numbers if (numbers % 100 >= 60).any() else numbers // 100 * 60 + numbers % 100


def _in_periods(dates: Reading, numbers: Floats, usual: int = 24) -> Reading:
    """Read rows that are numbered within each day: 48 a day are half hours."""
    days = dates.minutes
    from_one = numbers + (np.nanmin(numbers) == 0)
    lengths = from_one[:-1][np.diff(days) != 0]
    is_one_day = not np.isfinite(lengths).any()
    length = np.nanmax(from_one) if is_one_day else np.nanmedian(lengths)
    periods = int(_PERIODS_A_DAY[abs(np.log(_PERIODS_A_DAY / length)).argmin()])
    is_whole_day = periods >= 24 and abs(length - periods) in (0, periods / 24)
    if is_one_day and not is_whole_day and usual == 24:
        doubt = f"{length:g} periods are not a whole day" * bool(length > 25)
        return Reading(days + from_one * 60, shows_step=False, doubt=doubt)
    if is_one_day and length <= usual:
        periods = usual
    return dataclasses.replace(dates, minutes=days + numbers * DAY / periods, days=days)


def _counted(counter: TimeColumn, place: str) -> Reading:
    """Read numbers that stand alone."""
    numbers, step = counter.numbers, usual_step(counter.numbers)
    if counter.role is Role.HOUR and step == 100 and np.nanmax(numbers) <= 2400:
        return Reading(_unwound(_from_hhmm(numbers)))
    if counter.role not in (Role.MINUTE, Role.SECOND) and _is_share_of_a_day(step):
        return Reading(_unwound(numbers * DAY))
    if counter.role in _MINUTES_IN:
        minutes = _unwound(numbers * _MINUTES_IN[counter.role])
        # Whole numbers are exact, so 90 s is not taken for a rounded 2 minutes.
        return Reading(minutes) if (numbers % 1 > 0).any() else Reading(minutes, rounding=1e-6)
    if step == 1 or np.isnan(step) or (counter.role is not Role.TIME and step % 1 == 0):
        periods = next(iter(1 - np.diff(numbers)[np.diff(numbers) < 0]), 0)
        if periods in (48, 96, 144, 288):
            return Reading(_unwound(numbers * DAY / periods))
        if not step > 1:
            may_be_a_day = counter.role is Role.PERIOD and len(numbers) in (96, 288)
            doubt = f"{len(numbers)} periods may be one day" * may_be_a_day
            return Reading(_unwound(numbers * 60), shows_step=False, doubt=doubt)
    if step in (3600, 3.6e6):
        return Reading(_unwound(numbers * 60 / step))
    raise InputError(
        f"{place}: the times in {repr(counter.heading) if counter.heading else 'the first column'} rise by {step:g}, "
        "which has no unit; head the column 'Time (min)', 'Time (h)' or 'Time (s)'"
    )


def _is_share_of_a_day(step: float) -> bool:
    """That is how a spreadsheet keeps a time of day. As hours, these steps would be no whole minutes."""
    return any(abs(step * DAY - minutes) < minutes / 50 for minutes in (5, 10, 15, 30, 60))


def _unwound(minutes: Floats) -> Floats:
    """A count may start again after an hour, a day, a week or a year."""
    steps = np.diff(minutes)
    added = np.zeros(len(minutes))
    for cycle in reversed(_CYCLES):
        starts_again = (steps > 1e-6 - cycle) & (steps <= -cycle / 2) & (minutes[1:] <= steps + cycle + 0.6)
        added[1:][starts_again] = cycle
    return np.asarray(minutes + added.cumsum())
