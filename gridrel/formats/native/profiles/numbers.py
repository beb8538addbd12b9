"""Long columns of numbers, read in bulk. Whether ``45.814`` is 45.8 or 45,814 is left open until all are seen."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrel.arrays import Flags, Floats
from gridrel.errors import InputError
from gridrel.formats.tables.cells import Cell, DecimalMark, as_number, doubtful_separator, marks_shown, trimmed

_POINT, _COMMA = ord("."), ord(",")
_POWERS_OF_TEN = 10 ** np.arange(16, dtype=np.int64)
_NUMERAL = r"[+-]?+(?:[1-9]\d{{0,2}}+(?:[{group}]\d\d\d)++|\d++)(?:[{mark}]\d++)?+"
_POINTED, _COMMAED = _NUMERAL.format(mark=".", group=","), _NUMERAL.format(mark=",", group=".")
_CONVENTIONS = {
    mark: re.compile(rf"(?:{numeral}\n)*+".encode()) for mark, numeral in ((".", _POINTED), (",", _COMMAED))
}
_is_tidy = re.compile(f"{_POINTED}|{_COMMAED}", re.ASCII).fullmatch


class _Block(NamedTuple):
    """Numbers with each doubtful separator taken for a decimal mark, and its character code, or 0."""

    values: Floats
    separators: NDArray[np.uint8]
    shown: set[DecimalMark]
    has_groups: bool


class NumberColumn:
    """A column's numbers, with NaN for each cell that holds none, and what they show of their convention."""

    def __init__(self, storage: Floats) -> None:
        self._storage, self._rows = storage, 0
        self._separators = bytearray()
        self.shown: set[DecimalMark] = set()
        self.has_groups = False
        self.has_percentages = False

    def extend(self, cells: Sequence[Cell]) -> None:
        """Add cells, which may be blank or untrimmed."""
        block = _in_bulk(cells) or self._with_odd_cells(cells)
        self._storage[self._rows : self._rows + len(cells)] = block.values
        self._rows += len(cells)
        self._separators += block.separators.tobytes()
        self.shown |= block.shown
        self.has_groups |= block.has_groups

    def _with_odd_cells(self, cells: Sequence[Cell]) -> _Block:
        tidy = [cell if isinstance(cell, str) and _is_tidy(cell) else "0" for cell in cells]
        odd: Sequence[int] = [at for at, cell in enumerate(cells) if cell is not tidy[at]]
        if (block := _in_bulk(tidy)) is None:
            block, odd = _Block(np.zeros(len(cells)), np.zeros(len(cells), np.uint8), set(), False), range(len(cells))
        for at in odd:
            block.values[at], block.separators[at], shown, is_percentage = _one(cells[at])
            block.shown.update(shown)
            self.has_percentages |= is_percentage
            self.has_groups |= bool(shown) and sum(map(str(cells[at]).count, ".,")) > 1
        return block

    @property
    def blank(self) -> Flags:
        """The rows that hold no number."""
        return np.isnan(self.numbers())

    def doubtful(self, separator: str = "") -> Flags:
        """Return the rows whose number can be read in two ways, with this separator or with either."""
        codes = np.frombuffer(self._separators, np.uint8)
        return np.asarray(codes == ord(separator) if separator else codes != 0)

    def in_thousands(self, mark: DecimalMark) -> Flags:
        """Return the doubtful rows whose separator is not the decimal mark."""
        return self.doubtful(".,".replace(mark.value, ""))

    def numbers(self, thousands: Flags | None = None) -> Floats:
        """Return the numbers. Doubtful separators are decimal marks, except in the rows of ``thousands``."""
        values = self._storage[: self._rows]
        return (
            values if thousands is None or not thousands.any() else np.where(thousands, (values * 1000).round(), values)
        )


@functools.lru_cache(maxsize=2**14, typed=True)
def _one(field: Cell) -> tuple[float, int, set[DecimalMark], bool]:
    cell = trimmed(field) if isinstance(field, str) else field
    separator = doubtful_separator(cell)
    try:
        value = as_number(cell, separator or DecimalMark.UNKNOWN, share=True)
    except InputError:
        return math.nan, 0, set(), False
    is_percentage = isinstance(cell, str) and cell.endswith(("%", "％"))
    return value, ord(separator.value) if separator else 0, marks_shown([cell]), is_percentage


def _in_bulk(cells: Sequence[Any]) -> _Block | None:
    """Read cells that are all plain numbers in one convention, with no step in Python for each."""
    try:
        text = ("\n".join(cells) + "\n").encode("ascii")
    except (TypeError, UnicodeEncodeError):
        return None
    if text.translate(None, b"0123456789.,+-eE\n") or text.count(b"\n") != len(cells):
        return None
    counts = {sign: text.count(sign.encode()) for sign in ".,"}
    if all(counts.values()):
        mark = next((mark for mark, numerals in _CONVENTIONS.items() if numerals.fullmatch(text)), "")
        if not mark:
            return None
    else:
        mark = "," if counts[","] else "."
    group = ".,".replace(mark, "")
    pointed = text.replace(group.encode(), b"").replace(b",", b".")
    try:
        values = _floats(pointed)
    except ValueError:
        return None
    separators = _doubtful_separators(text)
    values[separators == ord(group)] /= 1000
    certain = {sign for sign, count in counts.items() if count > np.count_nonzero(separators == ord(sign))}
    return _Block(values, separators, {DecimalMark(mark)} if certain else set(), group in certain)


def _floats(text: bytes) -> Floats:
    """Return what ``float`` makes of each line."""
    codes = np.frombuffer(text, np.uint8)
    ends, points = np.flatnonzero(codes == ord("\n")), np.flatnonzero(codes == _POINT)
    rows = np.searchsorted(ends, points)
    digits = np.diff(ends, prepend=-1) - 1
    digits[rows] -= 1
    if text.translate(None, b"0123456789.\n") or digits.min() < 1 or digits.max() > 15 or (rows[1:] == rows[:-1]).any():
        return np.fromiter(map(float, text.split(b"\n")[:-1]), float, len(ends))
    # Several times quicker, and as exact: the digits and the power of ten are both whole numbers that a float holds.
    values = np.fromstring(text.replace(b".", b""), np.int64, sep="\n").astype(float)
    values[rows] /= _POWERS_OF_TEN[ends[rows] - points - 1]
    return values


def _doubtful_separators(text: bytes) -> NDArray[np.uint8]:
    """Find, among lines that are valid numbers, those with one to three digits, a separator and three digits."""
    codes = np.frombuffer(text, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    starts = np.concatenate([[0], ends[:-1] + 1])
    starts += (codes[starts] == ord("-")) | (codes[starts] == ord("+"))
    separators, first, second = (codes.take(ends - back, mode="clip") for back in (4, 3, 2))
    doubtful = ((separators == _POINT) | (separators == _COMMA)) & (abs(ends - starts - 6) <= 1)
    has_exponent = np.maximum(first, second) > ord("9")
    return np.asarray(separators * (doubtful & (codes[starts] != ord("0")) & ~has_exponent), np.uint8)
