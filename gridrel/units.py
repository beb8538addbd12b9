"""Units as people write them: ``GW``, ``mΩ/km``, ``1/(100 km·a)``, ``h⁻¹``."""

import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

_YEAR_HOURS = 8760
_MOST_WORDS = 12
_Factor = tuple[Fraction, str, int]
"""A size, a base quantity and its power."""
_SIZES: dict[str, dict[str, int | Fraction]] = {
    "power": {"w watt watts": 1, "kw": 10**3, "mw megawatt megawatts": 10**6, "gw": 10**9},
    "apparent power": {"kva": 10**3, "mva": 10**6, "gva": 10**9},
    "reactive power": {"kvar": 10**3, "mvar": 10**6},
    "energy": {"kwh": 10**3, "mwh": 10**6, "gwh": 10**9},
    "voltage": {"v volt volts": 1, "kv": 10**3},
    "current": {"a amp amps ampere amperes": 1, "ka": 10**3},
    "resistance": {
        "μohm μohms uohm microohm": Fraction(1, 10**6),
        "mohm mohms milliohm milliohms": Fraction(1, 10**3),
        "ohm ohms": 1,
        "kohm kohms": 10**3,
    },
    "length": {
        "m metre metres meter meters": 1,
        "km kilometre kilometres kilometer kilometers": 10**3,
        "mi mile miles": Fraction("1609.344"),
    },
    "time": {
        "ms msec millisecond milliseconds": Fraction(1, 3_600_000),
        "s sec second seconds": Fraction(1, 3600),
        "min mins minute minutes": Fraction(1, 60),
        "h hr hrs hour hours": 1,
        "d day days": 24,
        "wk wks week weeks": 168,
        "month months": Fraction(_YEAR_HOURS, 12),
        "a y yr yrs year years annum": _YEAR_HOURS,
    },
    "angle": {"° deg degree degrees": 1, "rad radian radians": Fraction(180 / math.pi)},
    "": {
        "pu share fraction f failure failures fault faults occ occurrences outages events times": 1,
        "%": Fraction(1, 100),
        "‰": Fraction(1, 1000),
        "ppm": Fraction(1, 10**6),
    },
}
_SYMBOLS = {"mw": "MW", "mwh": "MWh", "kv": "kV", "ka": "kA", "hour": "hours", "degree": "degrees"}
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_RESPELLED = (
    (r"[−–]", "-"),
    (r"[Ωω]", "ohm"),
    (r"(?i)(?<![a-z])(p\.\s?u|per[\s_-]unit)(?![a-z])|(?<!\d)0\s*(-|\.{2,3})\s*1(?!\d)", " pu "),
    (r"(?i)(?<![a-z])(per[\s_]?cent(age)?|pct)(?![a-z])", "%"),
    (r"(?i)(?<![a-z])p\.\s?a(?![a-z])", " per year "),
    (r"(?i)(minute|hour|day|week|month|year)\(s\)", r"\1"),
    (r"(?i)(/|(?<![a-z])per[\s_])\s*(failure|fault|outage|event)(?![a-z])", ""),
    (r"#(?=\s*/)", "1"),
    (r"(?<=\d),(?=000)", ""),
    (r"[\[{]", "("),
    # "× 1000" can say what was done to the numbers, or what is to be done.
    (r"(?:^|(?<=[(\s]))[×*](?=\s*\d)", "?"),
    (r"(?<!\d)10\^", "1e"),
    (r"\^?-1(?!\d)(?<!1e-1)", " ⁻ "),
)
_WORD = re.compile(r"1[eE][+-]?\d{1,2}|\d+|[^\W\d_]+|[^\w\s.,:*†·⋅×)\]}-]")
_POWER_OF_TEN = re.compile(r"10{0,12}|1e[+-]?\d{1,2}")

DOUBTFUL = {
    "mW": "mW is milliwatts; write MW if megawatts are meant",
    **dict.fromkeys(["Mohm", "MOhm", "MOHM"], "MΩ is megaohms; write mΩ if milliohms are meant"),
}
"""No grid has such values, so the letter case is a slip, or the number is off by 10⁹."""


class Unit(NamedTuple):
    """``dimension`` has each base quantity with its power, and is empty for a pure number."""

    size: Fraction
    dimension: frozenset[tuple[str, int]]


def _named_units() -> dict[str, list[_Factor]]:
    named = {"fit": [(Fraction(1, 10**9), "time", -1)]}
    for base, sizes in _SIZES.items():
        for names, size in sizes.items():
            for name in names.split():
                named.setdefault(name, []).append((Fraction(size), base, 1))
    return named


_NAMED = _named_units()


def words_of(text: str) -> list[str]:
    """Return the words, numbers and signs of a heading or a unit, in their letter case."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(lambda found: f"^{found.group()}", text))
    for pattern, spelling in _RESPELLED:
        text = re.sub(pattern, spelling, text)
    return _WORD.findall(text)


def is_unit_name(word: str) -> bool:
    """Say whether a word is the name of a unit with a dimension, or pu."""
    return word == "pu" or any(base for _, base, _ in _NAMED.get(word, ()))


def units_in(words: Sequence[str]) -> Iterator[Unit]:
    """Yield each unit that the words can spell: ``a`` is an ampere or a year."""
    if not (factors := _factors(words)) and words:
        return
    for chosen in itertools.product(*factors):
        powers: Counter[str] = Counter()
        for _, base, power in chosen:
            powers[base] += power
        dimension = frozenset((base, power) for base, power in powers.items() if base and power)
        # "% a year" is a rate, but "MW (%)" is a share of something unknown, and "% (%)" is one unit said twice.
        if powers[""] + any(power > 0 for _, power in dimension) <= 1:
            yield Unit(Fraction(math.prod(size for size, _, _ in chosen)), dimension)


def _factors(words: Sequence[str]) -> list[list[_Factor]]:
    """Return what each word can stand for, or nothing if one is no unit. A slash divides up to the next bracket."""
    if len(words) > _MOST_WORDS or any(word.removesuffix("s") in DOUBTFUL for word in words):
        return []
    factors: list[list[_Factor]] = []
    sign, lowered = 1, [word.lower().replace("million", "1e6") for word in words]
    for at, word in enumerate(lowered):
        if word in ("/", "per"):
            sign = -1
        elif word == "(":
            sign = sign if at and lowered[at - 1] in ("/", "per") else 1
        elif word == "⁻" and factors:
            factors[-1] = [(1 / size, base, -power) for size, base, power in factors[-1]]
        elif _POWER_OF_TEN.fullmatch(word) and (word == "1" or at + 1 < len(words)):
            factors.append([(Fraction(word) ** sign, "", 0)])
        elif word in _NAMED and (sign > 0 or _NAMED[word][0][1]):
            factors.append([(size**sign, base, power * sign) for size, base, power in _NAMED[word]])
        else:
            return []
    return factors


def factor_between(given: Sequence[str], wanted: Sequence[str]) -> Fraction | None:
    """Return what turns a number in one unit into the other, or None if nothing does."""
    pairs = itertools.product(units_in(given), units_in(wanted))
    return next((one.size / other.size for one, other in pairs if one.dimension == other.dimension), None)


def scaled(number: float, factor: Fraction) -> float:
    """Return a product with one rounding, so that 0.07 % is the number that 0.0007 is."""
    if factor == 1 or not abs(number) < 1e100:
        return number
    return float(Fraction(repr(number)) * factor)


def in_words(unit: Sequence[str]) -> str:
    """Return the unit of a key for a sentence: ``in MW per kV``, ``per year``."""
    text = " ".join(_SYMBOLS.get(word, word) for word in unit)
    return text if text.startswith("per ") else f"in {text}" if text else "shares, with 1 for 100 %"
