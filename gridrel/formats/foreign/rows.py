"""Rows of another tool's tables, whose values are checked as they are read."""

import math
import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from gridrel.errors import MOST_FAULTY_ROWS, InputError, raise_faults
from gridrel.model.fields import NOT_IN_A_NAME

_Target = TypeVar("_Target")


@dataclass(frozen=True)
class Row:
    """One row. ``number`` is its position or index, and ``place`` says where a user finds it."""

    table: str
    number: int
    place: str
    values: Mapping[str, Any]

    @property
    def label(self) -> str:
        """The name of a component that has none of its own."""
        return f"{self.table}{self.number}"

    def has(self, column: str) -> bool:
        """Say whether the cell holds anything but None or NaN."""
        value = self.values.get(column)
        return value is not None and value == value

    def limit(self, column: str, default: float | None = None) -> float:
        """Return a number that may be infinite. An empty cell is a fault unless there is a default."""
        if not self.has(column):
            if default is None:
                raise InputError(f"{column} is missing")
            return default
        value = self.values[column]
        if not isinstance(value, numbers.Real):
            raise InputError(f"{column} must be a number, not {repr(value)[:40]}")
        return float(value)

    def real(self, column: str, default: float | None = None) -> float:
        """Return a finite number."""
        value = self.limit(column, default)
        if math.isinf(value):
            raise InputError(f"{column} must be finite, not {value}")
        return value

    def positive(self, column: str, default: float | None = None) -> float:
        """Return a finite number above zero."""
        value = self.real(column, default)
        if value <= 0:
            raise InputError(f"{column} must be above 0, not {value:g}")
        return value

    def whole(self, column: str, default: int | None = None) -> int:
        """Return a whole number."""
        value = float(self.real(column, default))
        if not value.is_integer():
            raise InputError(f"{column} must be a whole number, not {value:g}")
        return int(value)

    def flag(self, column: str, default: bool = True) -> bool:
        """Return a status: true, or a number above zero."""
        return self.real(column, default) > 0

    def word(self, column: str) -> str:
        """Return a keyword, or nothing if the cell holds no text."""
        value = self.values.get(column)
        return value if isinstance(value, str) else ""

    def any_set(self, *columns: str) -> bool:
        """Say whether any of these cells holds something other than zero."""
        return any(self.has(column) and self.values[column] != 0 for column in columns)

    def lookup(self, column: str, known: Mapping[int, _Target], table: str) -> _Target:
        """Return what the cell refers to by number."""
        number = self.whole(column)
        if number not in known:
            raise InputError(f"{column} is {number}, which is not in the table {table}")
        return known[number]


def read_each(rows: Iterable[Row], read: Callable[[Row], object]) -> None:
    """Read every row, then raise the faults of all of them together, each with its place."""
    faults: list[str] = []
    for row in rows:
        try:
            read(row)
        except InputError as error:
            faults += (f"{row.place}: {fault}" for fault in error.faults)
        except ArithmeticError:
            faults.append(f"{row.place}: its numbers are too large or too small to compute with")
        if len(faults) > MOST_FAULTY_ROWS:
            break
    raise_faults(faults, MOST_FAULTY_ROWS)


def printable(value: object) -> str:
    """Return a cell as text that can be a name, or nothing if it is neither text nor a number."""
    if isinstance(value, float):
        return f"{value:.15g}" if math.isfinite(value) else ""
    return NOT_IN_A_NAME.sub(" ", str(value)).strip() if isinstance(value, str | int) else ""


class Names:
    """Hands out names that are unique across a grid, keeping those of the source where they are."""

    def __init__(self, given: Iterable[object]) -> None:
        self._given = Counter(printable(name) for name in given)
        self._taken = {name for name, count in self._given.items() if count == 1}
        self.renamed = 0

    def of(self, given: object, label: str) -> str:
        """Return the given name: with the label added if it is repeated, or the label if it is empty."""
        name = printable(given)
        if name and self._given[name] == 1:
            return name
        self.renamed += bool(name)
        return self.labelled(name, label)

    def labelled(self, given: object, label: str) -> str:
        """Return the given name with the label added, or the label if it is empty."""
        name = printable(given)
        return self.new(f"{name} ({label})" if name else label)

    def spare(self, given: object, label: str) -> str:
        """Return a name that was not among those given at the start, and so gives way to them."""
        name = printable(given)
        return self.new(name) if name and name not in self._taken else self.labelled(name, label)

    def new(self, wanted: str) -> str:
        """Return a name for something that the source does not name."""
        name, count = wanted, 1
        while name in self._taken:
            count += 1
            name = f"{wanted}~{count}"
        self._taken.add(name)
        return name
