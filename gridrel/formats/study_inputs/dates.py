"""Dates as people type them in a plan."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, time, timedelta

from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, Day, as_text

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = re.compile(r"(?:,?\s+|T)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.0+)?)?\s*([ap]m)?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.年](?P<month>\d{1,2})[-/.月](?P<day>\d{1,2})日?")
_DOTTED = re.compile(r"(?P<day>\d{1,2})\.\s?(?P<month>\d{1,2})\.\s?(?P<year>\d{4}|\d\d)?")
_EITHER_WAY = re.compile(r"(\d{1,2})[-/](\d{1,2})[-/](\d{4}|\d\d)")
_DAY, _MONTH, _YEAR = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)"
_IN_WORDS = [
    re.compile(rf"{first}[\s-]{second}(?:,?[\s-]{_YEAR})?", re.IGNORECASE)
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]
ANY_YEAR = 1901
"""Stands in for a year that is not given. It is no leap year, and nor is the next."""


def day_comes_first(cells: Iterable[Cell]) -> bool | None:
    """Say how a table writes the likes of 03/04/2030, if a day above 12 shows that."""
    dates = (_EITHER_WAY.match(cell) for cell in cells if isinstance(cell, str))
    shown = {int(found[1]) > 12 for found in dates if found and max(int(found[1]), int(found[2])) > 12}
    return shown.pop() if len(shown) == 1 else None


def as_date(cell: Cell, day_first: bool | None) -> date | None:
    """Return a cell as a date, or a datetime if it has a time of day, or None if it looks like neither."""
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, Day) else cell
    text = as_text(cell)
    clock = _TIME.search(text)
    try:
        day = _day(text[: clock.start()] if clock else text, day_first)
        return _at(day, clock) if day and clock else day
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"is {text[:80]!r}, and there is no such date or time") from None


def with_time(day: date, cell: Cell) -> datetime:
    """Return a date at the time of day that stands in a cell of its own."""
    clock = _TIME.fullmatch(f" {cell}")
    if clock and not (isinstance(day, datetime) and day.time() != time()):
        with suppress(ValueError):
            return _at(day, clock)
    raise InputError(f"must be a time such as 08:00, beside a date that has none, not {str(cell)[:80]!r}")


def _day(text: str, day_first: bool | None) -> date | None:
    if either := _EITHER_WAY.fullmatch(text):
        one, other, year = either.groups()
        if day_first is None and int(one) != int(other):
            raise InputError(f"is {text!r}, in which the day or the month can come first; write it as 2030-06-14")
        return date(_year(year), *map(int, (other, one) if day_first else (one, other)))
    found = next(filter(None, (form.fullmatch(text) for form in (_YEAR_FIRST, _DOTTED, *_IN_WORDS))), None)
    if found is None:
        return None
    named = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(found["month"].lower()))
    month = int(found["month"]) if found["month"].isdigit() else next(named, 0)
    return date(_year(found["year"]), month, int(found["day"]))


def _year(digits: str | None) -> int:
    return ANY_YEAR if digits is None else int(digits) + 2000 * (len(digits) == 2)


def _at(day: date, clock: re.Match[str]) -> datetime:
    hour, minute, second = (int(digits or 0) for digits in clock.groups()[:3])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].lower() == "pm")
    if (hour, minute, second) == (24, 0, 0):
        return datetime.combine(day + timedelta(days=1), time())
    return datetime.combine(day, time(hour, minute, second))
