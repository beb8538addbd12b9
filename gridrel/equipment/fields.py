"""The kinds of value that equipment is described by. A field's annotation carries its check."""

import dataclasses
import functools
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, TypeVar

import numpy as np

from gridrel.arrays import Floats
from gridrel.errors import InputError, is_number, located, raise_faults, read_all, require_choice

Check = Callable[[str, Any], Any]
"""Takes a field's name and value. Returns the value in its stored form, or raises InputError."""

_Value = TypeVar("_Value")

# Wide enough for any apparatus, and narrow enough that no product of rates and times overflows.
LARGEST = 1e12
SMALLEST = 1e-12


class FrozenMap(Mapping[str, _Value]):
    """A mapping that can be hashed."""

    def __init__(self, entries: Mapping[str, _Value]) -> None:
        self._entries = dict(entries)

    def __getitem__(self, key: str) -> _Value:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(frozenset(self._entries.items()))

    def __repr__(self) -> str:
        return repr(self._entries)


def quoted(value: object) -> str:
    """Return a value as a message shows it: briefly."""
    if isinstance(value, Description):
        return f"this {type(value).__name__}"
    if isinstance(value, Mapping | list | tuple) and value:
        return "a table" if isinstance(value, Mapping) else "a list"
    if isinstance(value, int) and abs(value) > 10**60:
        return "so large a number"
    shown = repr(value.item() if isinstance(value, np.generic) else value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def _check(wording: str, fits: Callable[[Any], object], stored: Callable[[Any], Any] = lambda value: value) -> Check:
    def check(key: str, value: Any) -> Any:
        if fits(value):
            return stored(value)
        raise InputError(f"{key} must be {wording}, not {quoted(value)}")

    return check


def number(least: float, most: float, wording: str) -> Check:
    """Return the check of a number in a closed range."""
    return _check(wording, lambda value: is_number(value) and least <= value <= most, lambda value: float(value) + 0.0)


def whole(least: int, most: int) -> Check:
    """Return the check of a whole number in a closed range."""
    wording = f"a whole number from {least} to {most:,}"
    return _check(wording, lambda value: is_number(value) and least <= value <= most and value == int(value), int)


def one_of(*choices: str) -> Check:
    """Return the check of a word from a list."""
    return lambda key, value: require_choice(key, value, choices, quoted)


def instance_of(kind: type, wording: str) -> Check:
    """Return the check of an object's class."""
    return _check(wording, lambda value: isinstance(value, kind))


def optional(inner: Check) -> Check:
    """Return a check that also lets ``None`` through."""
    return lambda key, value: None if value is None else inner(key, value)


def list_of(inner: Check) -> Check:
    """Return the check of a list that is not empty. It is stored as a tuple."""

    def check(key: str, value: Any) -> tuple[Any, ...]:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        if isinstance(items, str) or not isinstance(items, Sequence) or not items:
            raise InputError(f"{key} must be a list with at least one entry, not {quoted(value)}")
        return tuple(checked(*((inner, f"entry {at} of {key}", item) for at, item in enumerate(items, 1))))

    return check


def table_of(inner: Check) -> Check:
    """Return the check of values by name. They are stored as a FrozenMap."""

    def check(key: str, value: Any) -> FrozenMap[Any]:
        if not isinstance(value, Mapping):
            raise InputError(f"{key} must be a table of values by name, not {quoted(value)}")
        names = checked(*((text, f"each name in {key}", name) for name in value))
        values = checked(*((inner, f"{key}.{name}", item) for name, item in value.items()))
        return FrozenMap(dict(zip(names, values, strict=True)))

    return check


def checked(*entries: tuple[Check, str, Any]) -> list[Any]:
    """Return the stored form of each (check, key, value), or raise all their faults at once."""
    return read_all(entries, lambda entry: entry[0](*entry[1:]))


text = _check("text that is not blank", lambda value: isinstance(value, str) and value.strip(), str)
non_negative = number(0, LARGEST, "a number from 0 to 1e12")
positive = number(SMALLEST, LARGEST, "a number above 0 (from 1e-12 to 1e12)")
share = number(0, 1, "a share from 0 to 1")
below_one = number(0, 1 - SMALLEST, "at least 0 and below 1")


def zero_or_positive(key: str, value: Any) -> float:
    """Check a rate or a time that may be zero, but whose inverse must otherwise be finite."""
    stored: float = non_negative(key, value)
    if 0 < stored < 1e-100:
        raise InputError(f"{key} is too small to compute with: {stored!r}; write 0")
    return stored


def times(key: str, value: Any) -> Floats:
    """Check a time, or an array of times."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or not np.all((array >= 0) & (array <= LARGEST)):
        raise InputError(f"{key} must be a number from 0 to 1e12, or an array of such numbers")
    return array.astype(np.float64)


Name = Annotated[str, text]
Rate = Annotated[float, zero_or_positive]
Duration = Annotated[float, positive]
Delay = Annotated[float, zero_or_positive]
Share = Annotated[float, share]


@functools.cache
def checks_of(described: Callable[..., Any]) -> dict[str, Check]:
    """Return the check of each annotated field of a class, or argument of a function."""
    hints = typing.get_type_hints(described, include_extras=True)
    return {key: hint.__metadata__[0] for key, hint in hints.items() if hasattr(hint, "__metadata__")}


@dataclasses.dataclass(frozen=True, repr=False)
class Description:
    """A frozen value whose fields are checked, and put in their stored form, when it is made."""

    def __post_init__(self) -> None:
        checks = checks_of(type(self))  # type: ignore[arg-type]
        with located(self._place()):
            values = checked(*((check, key, getattr(self, key)) for key, check in checks.items()))
            self.__dict__.update(zip(checks, values, strict=True))
            raise_faults(self._conflicts())
            self._complete()

    def __getstate__(self) -> dict[str, Any]:
        # Cached tables can be large, and are quick to make again.
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _place(self) -> str:
        """Return how messages name this value."""
        return type(self).__name__

    def _conflicts(self) -> Iterator[str]:
        """Yield the faults between fields that are each valid alone."""
        yield from ()

    def _complete(self) -> None:
        """Fill in the defaults that depend on other fields."""
