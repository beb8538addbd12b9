"""Dates, times of day and counts as people and programs spell them, in minutes."""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats
from gridrel.formats.native.profiles.numbers import NumberColumn
from gridrel.formats.tables.cells import Cell, DecimalMark, looks_numeric

DAY = 1440
EPOCH = datetime(1970, 1, 1)
ANY_LEAP_YEAR = 2000
"""The year of dates that name none."""

# English, German, French and Spanish, by their first letters.
_MONTH_NAMES = (
    "jan ene,feb fév,mar mär mrz,apr avr abr,may mai,jun juin,jul juil,aug aoû ago,sep,oct okt,nov,dec dez déc dic"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_WORD = r"[^\W\d_]{3,10}\.?"
_COMPACT = r"(?:19|20|21)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_DATE = re.compile(
    rf"""(?:[^\W\d_]{{2,10}}\.?,?\ )??  # the day of the week
    ( \d{{1,4}}(?P<sign>[-/.])\ ?\d\d?(?P=sign)(?:\ (?!\d\d?:))?\d{{1,4}}(?!\d) | \d{{4}}年\d\d?月\d\d?日
    | \d\d?\.?[-/\ ]?{_WORD}(?:[-/]|\ (?!\d\d?:))?(?:\d{{4}}|\d\d)(?!\d) | {_WORD}\ \d\d?,?\ \d{{4}}
    | {_COMPACT}(?=(?:\d\d){{0,3}}(?![\d.,]))
    | (?:\d\d?[-/.]\d\d?\.? | \d\d?\.?[-/\ ]?{_WORD} | {_WORD}\ \d\d?)(?=\ +\d\d?:) )
    [T:_,\s-]*(.*)""",
    re.VERBOSE | re.DOTALL,
)
_CLOCK = re.compile(
    r"""(?:(?P<days>\d+)\ days?,?\ )?
    (?P<hour>\d\d?)[AB]?(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:\.\d+)?))?)?(?!\d)
    \s*(?:(?P<half>[AP])\.?M\.?)?
    \s*(?P<utc>Z$|UTC|GMT)?(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?$)?""",
    re.VERBOSE | re.IGNORECASE,
)
_ELAPSED = re.compile(r"(\d{3,}):(\d\d)(?::(\d\d))?")
_CLOCK_ALONE = re.compile(r"(?:\d+ days?,? )?\d+[AB]?:\d\d(?!\d)|\d\d? ?[AaPp][Mm]$")
# "HE 3", the repeated hour as "2*" or "3B", and the span "00 - 01".
_LABELLED_COUNT = re.compile(r"[A-Za-z]{0,6} ?(\d+) ?(?:[*ABXabxh]|[-–] ?\d+)?")


class Stamps(NamedTuple):
    """The midnights since 1970, the minutes after them, and how far clocks are ahead of UTC where that is said."""

    days: Floats
    clock: Floats
    ahead: Floats


def looks_like_time(cell: Cell | None) -> bool:
    """Say whether a cell is a date or a time of day, and could not be a value."""
    if isinstance(cell, str | int) and looks_numeric(cell):
        return len(str(cell)) >= 10 and is_date(cell)
    return is_date(cell) or is_clock(cell) or (isinstance(cell, str) and bool(re.search(r"\d:\d\d", cell)))


def is_date(cell: Cell | None) -> bool:
    """Say whether a cell starts with a date."""
    day, rest = _split(cell)
    return any(not math.isnan(_midnight(day, order) + _clock(rest)[0]) for order in ("dmy", "mdy", "ymd"))


def is_clock(cell: Cell | None) -> bool:
    """Say whether a cell is a time of day with no date."""
    return isinstance(cell, time | timedelta) or (isinstance(cell, str) and bool(_CLOCK_ALONE.match(cell)))


def stamp_readings(cells: Sequence[Cell]) -> Iterator[Stamps]:
    """Yield the times of a column in each order of day, month and year. Of a span, the start is enough."""
    days, rests = zip(*map(_split, cells), strict=True)
    clock, ahead = np.array([_clock(rest) for rest in rests]).T
    if len(cells) > 1 and ahead[0] != ahead[1] and -ahead[0] == clock[1]:
        # In "00:00-01:00" the second time is the end of a span.
        ahead = np.full(len(cells), np.nan)
    distinct, seen = set(days), []
    for order in ("dmy", "mdy", "ymd"):
        midnights = {day: _midnight(day, order) for day in distinct}
        if midnights not in seen:
            seen.append(midnights)
            yield Stamps(np.array([midnights[day] for day in days]), clock, ahead)


def _split(cell: Cell | None) -> tuple[str, str]:
    found = _DATE.match(f"{cell:.15g}" if isinstance(cell, float) else str(cell))
    return (found[1], found[3]) if found else ("", "")


def _midnight(text: str, order: str) -> float:
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [text[:4], text[4:6], text[6:]]
    if word := re.search(_WORD, text.casefold()):
        month = _MONTHS.get(word[0][:4]) or _MONTHS.get(word[0][:3], 0)
        parts, order = [parts[0], str(month), parts[-1] if len(parts) > 1 else str(ANY_LEAP_YEAR)], "dmy"
    elif len(parts) == 2:
        parts = [*parts, str(ANY_LEAP_YEAR)]
    if len(parts) != 3:
        return math.nan
    if len(parts[0]) == 4:
        order = "ymd"
    elif "." in text or (order == "ymd" and len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    return midnight_of(year + (0 if year > 99 else 1900 if year > 68 else 2000), month, day)


@functools.lru_cache(maxsize=64)
def midnight_of(year: float, month: float, day: float) -> float:
    """Return the start of a day, or NaN if there is no such day."""
    try:
        return (date(int(year), int(month), int(day)) - EPOCH.date()).days * DAY
    except (ValueError, OverflowError):
        return math.nan


@functools.lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[float, float]:
    """Return a time of day, and how far it is ahead of UTC."""
    if not text[:1].isdigit():
        return 0, math.nan
    if not (found := _CLOCK.match(text)):
        return math.nan, math.nan
    days, hour, minute, second, ahead, ahead_minutes = (
        float(found[part] or 0) for part in ("days", "hour", "minute", "second", "ahead", "ahead_minutes")
    )
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    offset = (ahead * 60 + ahead_minutes) * (-1 if found["sign"] == "-" else 1)
    minutes = days * DAY + hour * 60 + minute + second / 60 if minute <= 60 else math.nan
    return minutes, offset if found["sign"] or found["utc"] else math.nan


def clock_minutes(cells: Sequence[Cell]) -> Floats:
    """Return times of day, or times since a start."""
    return np.array([_minutes(cell) for cell in cells], dtype=float)


def _minutes(cell: Cell) -> float:
    if isinstance(cell, timedelta):
        return cell / timedelta(minutes=1)
    if isinstance(cell, datetime):
        # A spreadsheet keeps 24:00 as a date.
        return _clock(str(cell.time()))[0]
    if elapsed := _ELAPSED.fullmatch(str(cell)):
        return float(elapsed[1]) * 60 + int(elapsed[2]) + int(elapsed[3] or 0) / 60
    return _clock(str(cell))[0] if is_clock(cell) else math.nan


def counts(cells: Sequence[Cell]) -> Floats:
    """Return a column of numbers, with NaN for any other cell."""
    column = NumberColumn(np.empty(len(cells)))
    column.extend(cells)
    if len(column.shown) == 1:
        thousands = column.in_thousands(DecimalMark(*column.shown))
    else:
        # 1.000 among whole numbers comes after 999.
        thousands = column.doubtful() & ~column.doubtful().all()
    numbers = column.numbers(thousands)
    for row in np.flatnonzero(column.blank).tolist():
        if labelled := _LABELLED_COUNT.fullmatch(str(cells[row])):
            numbers[row] = float(labelled[1])
    return np.where(np.isfinite(numbers), numbers, np.nan)
