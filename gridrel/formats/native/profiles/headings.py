"""The headings of time columns, and what each says that its numbers are."""

import enum
import re

from gridrel.formats.tables.headings import normalised, squashed


class Role(enum.Enum):
    """What a time column holds. The values are the words for it; of two in a heading, the earlier role counts."""

    HALF_HOUR = "halfhour"
    QUARTER_HOUR = "quarterhour viertelstunde"
    SECOND = "second seconds sec secs s sekunde sekunden"
    MINUTE = "minute minutes mi min mins minuten minuto minutos 分钟"
    HOUR = "hour hours h hh hr hrs he hourofday hourofyear hourending stunde stunden heure hora ora 小时"
    PERIOD = "period periode periodo interval intervall quarter block slot isp ptu mtu"
    INDEX = "index step timestep"
    TIME = "time t timestamp datetime utc unix epoch snapshot zeit uhrzeit zeitstempel zeitpunkt temps tiempo 时间"
    DATE = "date datum fecha 日期"
    DAY = "day days dd dy d doy tag jour dia"
    MONTH = "month mo mon mm monat mois mes"
    YEAR = "year yyyy yy yr jahr année año"
    WEEK = "week weekday"


RESERVED = (
    *("hour", "hours", "h", "hr", "hourofday", "hourofyear", "hourending", "period", "stunde", "heure"),
    *("year", "month", "day", "time", "timeh", "t", "timestamp", "datetime", "date", "utc", "timeutc", "snapshot"),
    *("index", "step", "timestep", "week", "weekday", "zeit", "datum", "uhrzeit", "fecha", "hora", "时间", "日期"),
)
"""Headings that every version marks as text when they name a profile. Stored files may hold any other unmarked."""

_ROLES = {word: role for role in Role for word in role.value.split()}
_ONLY_AS_UNITS = {"s", "sec", "min", "d", "second", "h", "hh", "dd", "mm", "mi", "mon", "block", "slot"}
_QUALIFIERS = {
    *("start", "end", "ending", "beginning", "from", "to", "of", "the", "in", "since", "elapsed", "number", "no"),
    *("local", "gmt", "cet", "cest", "ms", "stamp", "excel", "serial", "settlement", "trading", "delivery"),
    *("von", "bis", "opr", "id"),
}
_UNITS = (Role.SECOND, Role.MINUTE, Role.HOUR, Role.DAY)


def role_of(heading: str) -> Role | None:
    """Return what a column with this heading holds, if it tells the time."""
    words = _words(heading)
    named = [_ROLES[word] for word in words if word in _ROLES]
    if squashed(heading) in RESERVED:
        return _ROLES.get(squashed(heading), Role.HOUR if squashed(heading) == "timeh" else Role.TIME)
    if squashed(heading) in ("settlementperiod", "halfhour"):
        return Role.HALF_HOUR
    if squashed(heading) == "quarterhour":
        return Role.QUARTER_HOUR
    if len(named) > 1 and named[-1] in _UNITS and "of" not in words and {"time", "zeit"} & {*words}:
        return named[-1]
    if not named or not all(word in _ROLES or word in _QUALIFIERS for word in words):
        return None
    return Role.WEEK if Role.WEEK in named else min(named, key=list(Role).index)


def is_ambiguous(heading: str) -> bool:
    """Say whether a heading that can tell the time is as often another quantity: "T min" is also a temperature."""
    words = _words(heading)
    return {*words} <= _ONLY_AS_UNITS or (words[0] == "t" and not re.search(r"[(\[/]", heading))


def says_utc(heading: str) -> bool:
    """Say whether a heading rules out summer time."""
    words = _words(heading)
    return bool({"utc", "gmt"} & {*words}) and not any(word.isdigit() or word in ("bst", "local") for word in words)


def _words(heading: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|/", " ", heading)
    return normalised(spaced).split("_")
