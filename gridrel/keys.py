"""Which key a heading or a mistyped key means. A key's name ends in its unit, so new keys need no entry here."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import NamedTuple

from gridrel.units import DOUBTFUL, factor_between, in_words, is_unit_name, units_in, words_of

STAND_INS = {
    "mttf_hours": ("failure_rate_per_year", "8760 / MTTF, with the time in hours"),
    "mtbf_hours": ("failure_rate_per_year", "8760 / (MTBF − MTTR), with the times in hours"),
    "repair_rate_per_year": ("repair_hours", "8760 / the repair rate per year"),
    "availability": ("unavailability", "1 − availability, with 1 for 100 %"),
}
"""Figures that a table may give in place of a key, and how the key follows from each."""

_SHARE_ENDINGS = ("availability", "ratio", "probability", "capacity_left", "failed_capacity", "beta")
_OTHER_NAMES = {
    "failure_rate": ("λ", "lambda", "failures", "outage rate", "forced outage rate", "failure rate λ"),
    "repair": ("mttr", "repair time", "repair duration", "mean repair time", "mean time to repair", "time to repair"),
    "repair_rate": ("μ",),
    "unavailability": ("for", "forced outage rate", "forced unavailability"),
    "mttf": ("mean time to failure",),
    "mtbf": ("mean time between failures",),
    "max_p": ("p max",),
    "min_p": ("p min",),
    "max_v": ("v max",),
    "min_v": ("v min",),
    "max_i": ("i max", "max current"),
    "rating": ("rated power",),
    "r": ("resistance",),
    "shift": ("phase shift",),
    "restore": ("restore time", "restoration", "restoration time", "time to restore"),
    "emergency_rating": ("short term rating",),
    "max_infeed_loss": ("infeed loss limit", "max loss of infeed"),
}
_LONGEST_HEADING = 100


class Quantity(NamedTuple):
    """A key taken apart. A share has no ``unit``."""

    stem: str
    unit: tuple[str, ...]

    @property
    def is_share(self) -> bool:
        """Whether its values are pure numbers, and so may be typed in per cent."""
        return self.unit in ((), ("pu",))


class Reading(NamedTuple):
    """The key that a heading stands for, the unit that it states, and what turns its numbers into the key's."""

    key: str
    factor: Fraction = Fraction(1)
    unit: tuple[str, ...] = ()


@functools.lru_cache(maxsize=1024)
def quantity_of(key: str) -> Quantity | None:
    """Return what a key measures and in which unit, or None if it is not a quantity."""
    parts = key.split("_")
    for at in range(1, len(parts)):
        unit = words_of(" ".join(parts[at:]))
        # A single letter is an index, as in loss_a_pu.
        named = [word for word in unit if word != "per" and not word.isdigit()]
        if named and all(len(word) > 1 and is_unit_name(word) for word in named):
            stem = "_".join(parts[:at])
            return None if is_unit_name(stem) and len(stem) > 1 else Quantity(stem, tuple(unit))
    return Quantity(key, ()) if key.endswith(_SHARE_ENDINGS) else None


def with_stand_ins(keys: Collection[str]) -> tuple[str, ...]:
    """Return the keys, and after them the figures that can be given for any of them."""
    return tuple(dict.fromkeys([*keys, *(figure for figure, (key, _) in STAND_INS.items() if key in keys)]))


def read_heading(typed: str, keys: Collection[str]) -> Reading | None:
    """Return the quantity among the keys that a heading names, with a unit that converts into the key's.

    >>> read_heading("Repair (days)", ["name", "repair_hours"])
    Reading(key='repair_hours', factor=Fraction(24, 1), unit=('days',))
    """
    for key, quantity, name, rest in _starts(typed, keys):
        for words in _units_after(name, rest):
            unit = [word for word in words if word != "("]
            if not unit and (name == key or not quantity.unit):
                return Reading(key)
            factor = factor_between(words, quantity.unit) if unit else None
            # "repair_hours (h)" says one thing twice, but "repair_hours (days)" says two.
            contradicts = name == key and factor != 1 and not quantity.is_share
            if factor is not None and not contradicts and not _counts_from_one(quantity, unit):
                return Reading(key, factor, tuple(unit))
    return None


def _starts(typed: str, keys: Collection[str]) -> Iterator[tuple[str, Quantity, str, list[str]]]:
    """Yield each key by one of whose names a heading starts, with that name and the words after it."""
    if len(typed) > _LONGEST_HEADING:
        return
    typed = typed.replace("Ω", "ohm").replace("\u2126", "ohm").replace("µ", "μ")
    if any("！" <= sign <= "～" for sign in typed):
        typed = unicodedata.normalize("NFKC", typed)
    # "% availability" has its unit first, and the prime of "R'" says no more than the unit does.
    typed = re.sub(r"^%\s*(.+)", r"\1 %", re.sub(r"(?<=^[Rr])['′]", "", typed))
    for key, quantity, name, pattern in _names(tuple(keys)):
        if (found := pattern.match(typed)) and not DOUBTFUL.keys() & words_of(found.group()):
            rest = typed[found.end() :]
            # "LoadGW" has a unit, but "Repairs" is not in seconds.
            if not re.match(r"[^\W\d_](?![^\W\d_])", rest):
                yield key, quantity, name, _without_abbreviation(words_of(rest), quantity.stem)


def _without_abbreviation(words: list[str], stem: str) -> list[str]:
    """As in "Mean time to repair (MTTR) [h]"."""
    repeats = words[:1] == ["("] and "".join(words[1:2]).lower() in (stem, *_OTHER_NAMES.get(stem, ()))
    return words[2:] if repeats else words


@functools.lru_cache(maxsize=64)
def _names(keys: tuple[str, ...]) -> list[tuple[str, Quantity, str, re.Pattern[str]]]:
    def pattern(name: str) -> re.Pattern[str]:
        letters = map(re.escape, re.sub("[ _]", "", name))
        return re.compile(r"[\s_*]*" + r"[\s_.,(\[-]*".join(letters), re.IGNORECASE)

    return [
        (key, quantity, name, pattern(name))
        for key in keys
        if (quantity := quantity_of(key))
        for name in dict.fromkeys([key, quantity.stem, *_OTHER_NAMES.get(quantity.stem, ())])
    ]


def _units_after(name: str, rest: list[str]) -> Iterator[list[str]]:
    """Yield the ways to read what follows a name: a slash means "per", or else only sets the unit off."""
    said = [word for word in rest if word != "("]
    yield said[1:] if len(said) > 1 and said[0].lower() == "in" else rest
    # "Repair/yr" is as likely a rate as a time.
    if rest[:1] == ["/"] and not (name == "repair" and factor_between(rest[1:], ["year"]) == 1):
        yield rest[1:]


def _counts_from_one(quantity: Quantity, unit: list[str]) -> bool:
    """Day 1 starts at hour 0, so no factor turns "start day" into hours."""
    return quantity.stem in ("start", "end") and "".join(unit).lower() in ("day", "week", "wk", "month", "year")


def are_keys(known: Collection[str]) -> bool:
    """Say whether words are the keys of a table with quantities, and not names that a user chose."""
    return all(re.fullmatch(r"[a-z][a-z0-9_]*", word) for word in known) and any(map(quantity_of, known))


def key_hint(typed: str, keys: Collection[str]) -> str:
    """Return advice on an unknown key that keeps the meaning of its values, or nothing."""
    offered = with_stand_ins(keys)
    if reading := read_heading(typed, offered):
        meant = [reading.key]
    elif not (meant := _misspelt(typed, offered)):
        return unit_fault(typed, offered)
    if meant[0] not in keys:
        return "; give {}, which is {}".format(*STAND_INS[meant[0]])
    quantity = quantity_of(meant[0])
    if reading and quantity and reading.factor != 1:
        step, number = ("multiply", reading.factor) if reading.factor > 1 else ("divide", 1 / reading.factor)
        return f"; the values of {meant[0]} are {in_words(quantity.unit)}, so {step} by {float(number):.10g}"
    hint = f"; did you mean {' or '.join(map(repr, meant))}?"
    if len(meant) == 1 and quantity and quantity.unit and _lowered(typed)[-1:] != [quantity.unit[-1]]:
        return f"{hint} Its values are {in_words(quantity.unit)}"
    return hint


def keys_meant(typed: str, keys: Collection[str]) -> set[str]:
    """Return the keys that an unknown one is a try at, in whatever unit."""
    offered = with_stand_ins(keys)
    with_unit = [key for key, _, _, rest in _starts(typed, offered) if _states_unit(rest)]
    return {STAND_INS[key][0] if key in STAND_INS else key for key in _misspelt(typed, offered) or with_unit}


def _states_unit(words: list[str]) -> bool:
    return bool(words) and (words[0] in "(/" or any(units_in(words)))


def unit_fault(typed: str, keys: Collection[str]) -> str:
    """Say why a heading that names one of the keys is not in a unit of it, or nothing."""
    for key, quantity, _, rest in sorted(_starts(typed, keys), key=lambda start: -len(start[2])):
        unit = [word for word in rest if word != "("]
        if doubt := next((DOUBTFUL[word] for word in unit if word in DOUBTFUL), None):
            return f"; {doubt}"
        if _counts_from_one(quantity, unit):
            return f"; {key} counts hours from 0, so give that or a date"
        if quantity.stem == "emergency_rating" and _states_unit(rest):
            return f"; {key} is a multiple of the normal rating: give 1.2, or in a table 120 under (%)"
        if _states_unit(rest):
            figure = key if key not in STAND_INS else quantity.stem
            return f"; the values of {figure} are {in_words(quantity.unit)}, and {typed!r} does not convert to that"
    return ""


def _lowered(text: str) -> list[str]:
    return [word if word in DOUBTFUL else word.lower().replace("/", "per") for word in words_of(text) if word != "("]


def _misspelt(typed: str, keys: Collection[str]) -> list[str]:
    """Return the keys that differ by slips of the finger, or by words left off the end. Other words are not slips."""
    words = _lowered(typed[:_LONGEST_HEADING])
    ranked: dict[tuple[int, int], list[str]] = {}
    for key in keys:
        own, quantity = _lowered(key), quantity_of(key)
        stem = len(own) - len(quantity.unit) if quantity else len(own)
        if "".join(words) == "".join(own):
            return [key]
        if quantity and words in map(_lowered, _OTHER_NAMES.get(quantity.stem, ())):
            ranked.setdefault((0, 0), []).append(key)
        # Half a unit is another unit: r_ohm is not r_ohm_per_km.
        elif 0 < len(words) <= stem or len(words) == len(own):
            slips = [_slips(*pair) for pair in zip(words, own, strict=False)]
            if max(slips) <= 2:
                ranked.setdefault((len(words) < stem, sum(slips)), []).append(key)
    if not ranked:
        return []
    best = min(ranked)
    return [] if best[0] and len(ranked[best]) > 1 else ranked[best]


def _slips(typed: str, word: str) -> int:
    """Return the letters added and dropped. In a short word or a unit, one letter is the whole meaning."""
    if typed.removesuffix("s") != word.removesuffix("s") and (len(word) <= 3 or is_unit_name(typed)):
        return 3
    kept = sum(block.size for block in difflib.SequenceMatcher(None, typed, word).get_matching_blocks())
    return len(typed) + len(word) - 2 * kept
