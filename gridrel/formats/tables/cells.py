"""The cells of a sheet: how people spell numbers and flags, and how text is kept as text."""

import enum
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from gridrel.errors import InputError, is_number


class Verbatim(str):
    """Text that the file marks as text, with a spreadsheet's leading apostrophe."""


class Displayed(str):
    """A workbook's number as its format shows it, where that is not what it stores: 0.4 as ``0.4%``."""


class Percent(float):
    """A share that a workbook shows in per cent: 0.05 as ``5%``."""

    __slots__ = ()


class Labelled(float):
    """A number that a workbook's format shows with a text after it, such as ``kW``."""

    __slots__ = ("label",)
    label: str


class Day(datetime):
    """A date that is given without a time of day."""

    __slots__ = ()


@dataclass(frozen=True)
class Unreadable:
    """A cell of a workbook that has no value, such as ``#REF!``."""

    cause: str


Cell = str | int | float | date | time | timedelta | Unreadable


class DecimalMark(enum.Enum):
    """What a file's numbers show about its decimal mark."""

    POINT = "."
    COMMA = ","
    UNKNOWN = ""


_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_OUTER_SPACE = re.compile(rf"\A[\s{_INVISIBLE}]|[\s{_INVISIBLE}]\Z")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"_x([0-9A-F]{4})_")
_WHOLE_WITH_ZEROS = re.compile(r"(-?[0-9]+)[.,]0+")
_FORMULA_STARTS = tuple("=+-@#＝＋－＠")
_PLACEHOLDER = re.compile(r"'?(?:[-‐‑–—−－_]+|/|n[./]?\s?a\.?|k\.\s?a\.|none|null|not applicable)", re.IGNORECASE)

_PLAIN_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([., '’])(?:[0-9]{2,3}\2)*[0-9]{3})(?:(?!\2)([.,])([0-9]*))?")
_FLAGS = {
    **dict.fromkeys(
        [
            "true",
            "yes",
            "y",
            "on",
            "1",
            "ja",
            "wahr",
            "oui",
            "vrai",
            "sí",
            "si",
            "verdadero",
            "vero",
            "sim",
            "是",
        ],
        True,
    ),
    **dict.fromkeys(["false", "no", "n", "off", "0", "nein", "falsch", "non", "faux", "falso", "não", "否"], False),
}


def trimmed(text: str) -> str:
    """Return text without the spaces, seen or unseen, around it."""
    return text.strip().strip(_INVISIBLE).strip()


def is_placeholder(cell: object) -> bool:
    """Say whether a cell holds what people type for a blank, such as ``-`` or ``n/a``."""
    return isinstance(cell, str) and bool(_PLACEHOLDER.fullmatch(cell))


def is_percent(cell: Cell) -> bool:
    """Say whether a cell is typed or formatted with a per cent sign."""
    return isinstance(cell, Percent) or (isinstance(cell, str) and _numeral(cell).endswith("%"))


def needs_mark(text: str) -> bool:
    """Say whether text would be taken for a formula, a comment or a whole number without a mark."""
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bool(_WHOLE_WITH_ZEROS.fullmatch(bare))


def escaped(text: str) -> str:
    """Spell what a cell cannot hold, or would lose to trimming, as Excel does: ``_x000D_``."""
    text = re.sub(r"_(?=x[0-9A-F]{4})", "_x005F_", text)
    for pattern in (_CONTROL, _OUTER_SPACE):
        text = pattern.sub(lambda found: f"_x{ord(found.group()):04X}_", text)
    return text


def unescaped(text: str) -> str:
    """Undo :func:`escaped`."""

    def restored(found: re.Match[str]) -> str:
        character = chr(int(found.group(1), 16))
        ours = character == "_" or _CONTROL.match(character) or _OUTER_SPACE.match(character)
        return character if ours else found.group()

    return _ESCAPE.sub(restored, text) if "_x" in text else text


def as_text(cell: Cell) -> str:
    """Return a cell as text, with a whole number written as one."""
    if isinstance(cell, Unreadable):
        raise InputError(cell.cause)
    if isinstance(cell, date | time | timedelta):
        raise InputError(f"is the date or time {cell}; format the cell as text and type it again")
    if isinstance(cell, bool):
        return str(cell).upper()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_name(cell: Cell) -> str:
    """Return a cell as a name: ``1.0`` is ``1``, unless it is marked as text."""
    text = as_text(cell)
    whole = None if isinstance(cell, Verbatim) else _WHOLE_WITH_ZEROS.fullmatch(text)
    return whole.group(1) if whole else text


def as_flag(cell: Cell) -> bool:
    """Return a cell as yes or no."""
    word = as_name(cell).casefold()
    if word not in _FLAGS:
        raise InputError(f"must be yes or no, not {word[:80]!r}")
    return _FLAGS[word]


def as_number(cell: Cell, mark: DecimalMark, *, share: bool = False) -> float:
    """Return a cell as a number. ``mark`` settles the likes of ``1,200``, and a ``share`` may be ``5 %``."""
    if is_number(cell) and abs(cell) < 10**300:
        return float(cell)
    typed = as_text(cell)
    text = _numeral(typed)
    percent = share and text.endswith("%")
    if percent:
        text = text[:-1].rstrip()
    if either := _EITHER_WAY.fullmatch(text):
        decimal, whole = text.replace(",", "."), text.replace(either.group(1), "")
        if mark is DecimalMark.UNKNOWN:
            raise InputError(f"is {typed!r}, which can mean {float(decimal):g} or {whole}; write {text}0 or {whole}")
        text = decimal if either.group(1) == mark.value else whole
    elif text.casefold() in ("inf", "+inf", "infinity", "∞"):
        return float("inf")
    elif (reading := _reading(text)) is None:
        raise InputError(f"must be a number, not {typed[:80]!r}")
    else:
        text = reading[0]
    return float(f"{text}e-2") if percent and "e" not in text.lower() else float(text) / (100 if percent else 1)


def doubtful_separator(cell: Cell) -> DecimalMark | None:
    """Return the separator of a number such as ``1,200``, which can be a decimal mark or for thousands."""
    either = _EITHER_WAY.fullmatch(_numeral(cell).rstrip("% ")) if isinstance(cell, str) else None
    return DecimalMark(either.group(1)) if either else None


def marks_shown(cells: Iterable[Cell]) -> set[DecimalMark]:
    """Return the decimal marks of those numbers, typed as text, that can be read in one way only."""
    typed = (cell for cell in cells if isinstance(cell, str) and not isinstance(cell, Displayed))
    numerals = {_numeral(cell).rstrip("% ") for cell in typed}
    readings = (_reading(text) for text in numerals if not _EITHER_WAY.fullmatch(text))
    return {reading[1] for reading in readings if reading} - {DecimalMark.UNKNOWN}


def looks_numeric(cell: Cell) -> bool:
    """Say whether a cell is a number in any spelling."""
    if isinstance(cell, str):
        return _reading(_numeral(cell).rstrip("% ")) is not None
    return is_number(cell)


def _numeral(text: str) -> str:
    """Return a number with plain spaces, digits and minus sign."""
    if text.isascii():
        return text.removeprefix("'")
    # Not NFKC throughout, which would make 103 of 10³.
    wide_or_space = (
        unicodedata.normalize("NFKC", sign) if sign.isspace() or "！" <= sign <= "～" else sign for sign in text
    )
    return "".join(wide_or_space).replace("−", "-").replace("–", "-")


def _reading(text: str) -> tuple[str, DecimalMark] | None:
    """Return a number as Python spells it, and the decimal mark that it shows."""
    if _PLAIN_NUMBER.fullmatch(text):
        return text, DecimalMark.POINT if "." in text else DecimalMark.UNKNOWN
    if _PLAIN_NUMBER.fullmatch(pointed := text.replace(",", ".")):
        return pointed, DecimalMark.COMMA
    if not (grouped := _GROUPED.fullmatch(text)):
        return None
    whole, separator, mark, decimals = grouped.groups()
    # Groups of two, as in 1,20,000, are Indian usage; with points they are a date or a version.
    if separator != "," and any(len(group) != 3 for group in whole.split(separator)[1:]):
        return None
    implied = {",": ".", ".": ","}.get(separator, "")
    return f"{whole.replace(separator, '')}.{decimals or 0}", DecimalMark(mark or implied)
