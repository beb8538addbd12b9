"""The package's exceptions, and the checks of arguments that raise them."""

import difflib
import itertools
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeGuard, TypeVar

from gridrel.keys import are_keys, key_hint

_Read = TypeVar("_Read")
MOST_FAULTS, MOST_FAULTY_ROWS = 100, 20
"""The faults listed of a whole grid, and of the rows of one table. Nobody reads more, and each hint takes time."""


class GridrelError(Exception):
    """The root of every exception that gridrel raises on purpose."""


class InputError(GridrelError, ValueError):
    """Bad input. ``faults`` holds one message for each fault found, each naming its place and cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n  ".join([f"{len(self.faults)} faults:", *self.faults])


class UnknownNameError(InputError, KeyError):
    """A look-up by a name that does not exist."""


class GridrelWarning(UserWarning):
    """Something that changes how a result should be read."""


def raise_faults(faults: Iterable[str], most: int = MOST_FAULTS, error: type[InputError] = InputError) -> None:
    """Raise the first faults, if there are any. An iterator is not run beyond them."""
    if first := list(itertools.islice(faults, most + 1)):
        raise error(*first[:most], *["and more: mend these first"] * (len(first) > most))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Lead each fault that the block raises by the file, row or design in which it was found."""
    try:
        yield
    except InputError as error:
        raise type(error)(*(f"{place}: {fault}" for fault in error.faults)) from None


@contextmanager
def collecting(faults: list[str]) -> Iterator[None]:
    """Add the faults that the block raises to a list, so that one error can name them all."""
    try:
        yield
    except InputError as error:
        faults += error.faults


def read_all(items: Iterable[Any], read: Callable[[Any], _Read], earlier: Iterable[str] = ()) -> list[_Read]:
    """Return what ``read`` makes of each row of a list, or raise their faults together, after ``earlier`` ones."""
    results, faults = [], list(earlier)
    only_names = not faults
    for item in items:
        try:
            results.append(read(item))
        except InputError as error:
            faults += error.faults
            only_names &= isinstance(error, UnknownNameError)
        if len(faults) > MOST_FAULTY_ROWS:
            break
    raise_faults(faults, MOST_FAULTY_ROWS, UnknownNameError if only_names else InputError)
    return results


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return ``"; did you mean 'x'?"`` for the known word nearest to this one, or nothing.

    Among the keys of quantities the nearest may mean something else, so there the advice goes by meaning.
    """
    known = list(known)
    if are_keys(known):
        return key_hint(str(word), known)
    by_folded = {name.casefold(): name for name in known}
    folded = str(word).casefold()
    nearest = difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.55)
    # The start of a word, such as `cold` for `cold_standby`, says more than a likeness.
    longer = [name for name in by_folded if name.startswith(f"{folded}_")]
    if folded not in by_folded and len(longer) == 1:
        nearest = longer
    return f"; did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def names_in(argument: str, given: Any) -> list[str]:
    """Return an argument that must be one name or several, without repeats."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"{argument} must be text, or a list of texts, not {repr(given)[:80]}")
    return list(dict.fromkeys(listed))


def require_type(value: object, kind: Any, taker: str, wanted: str) -> None:
    """Refuse an argument of another class."""
    if not isinstance(value, kind):
        raise InputError(f"{taker} takes {wanted}, not a {type(value).__name__}")


def require_choice(name: str, value: Any, choices: Collection[str], shown: Callable[[Any], str] = repr) -> str:
    """Return an argument that must be one of these words."""
    if isinstance(value, str) and value in choices:
        return value
    hint = suggestion(value, choices) if isinstance(value, str) else ""
    raise InputError(f"{name} must be one of {', '.join(choices)}, not {shown(value)[:80]}{hint}")


def is_number(value: object) -> TypeGuard[float]:
    """Say whether a value is a real number. To Python, True is one too."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def require_number(name: str, value: object, wording: str, fits: Callable[[float], bool]) -> float:
    """Return an argument that must be a number that ``fits``, as ``wording`` says."""
    if is_number(value) and fits(value):
        return float(value)
    raise InputError(f"{name} must be {wording}, not {value!r}")


def require_count(name: str, value: Any, least: int = 1) -> int:
    """Return an argument that must be a whole number; ``1e6`` is one."""
    require_number(name, value, f"a whole number of at least {least}", lambda n: least <= n < math.inf and n == int(n))
    return int(value)


def require_positive(name: str, value: object) -> float:
    """Return an argument that must be a finite number above zero."""
    return require_number(name, value, "a number above 0", lambda number: 0 < number < math.inf)
