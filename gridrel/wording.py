"""Phrases that several results and messages share."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from gridrel.errors import GridrelWarning

ASK_FOR_DELIVERY, ASK_FOR_LOAD = 'of="delivery"', 'of="load"'
HOW_TO_MARK = "Give must_take = true to each generator whose output is wanted, such as a wind farm"

_own_terms: ContextVar[Mapping[str, str]] = ContextVar("own_terms")


def term(in_python: str) -> str:
    """Return how the user gives a setting: as in Python, unless a front end has its own term for it."""
    return _own_terms.get({}).get(in_python, in_python)


@contextmanager
def using_terms(terms: Mapping[str, str]) -> Iterator[None]:
    """Have messages use a front end's terms, such as its flags, in place of Python's."""
    token = _own_terms.set(terms)
    try:
        yield
    finally:
        _own_terms.reset(token)


def some_of(names: Iterable[str], shown: int = 3) -> str:
    """Return the first few names and the count of the others, for a sentence."""
    listed = list(names)
    more = len(listed) - shown
    return ", ".join(listed[:shown]) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, whose plural takes an s."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def capacity_in_words(left: float) -> str:
    """Return the capacity left to a derated component, with the digits that tell it from a whole one.

    >>> capacity_in_words(0.5), capacity_in_words(0.996), capacity_in_words(0.99996)
    ('50%', '99.6%', '99.996%')
    """
    return next(f"{text}%" for digits in range(3, 18) if (text := f"{100 * left:.{digits}g}") != "100" or left == 1)


def out_in_words(out: Sequence[str], capacity_left: Iterable[float]) -> str:
    """Return an outage as people read it."""
    losses = zip(out, capacity_left, strict=True)
    return " + ".join(f"{name} (at {capacity_in_words(left)})" if left else name for name, left in losses) or "nothing"


def how_to_add_outages() -> str:
    """Advise on a grid in which nothing can fail."""
    published = term("gridrel.with_outages(grid, 'xie2017')")
    return (
        "Give components failure_rate_per_year and repair_hours, or add outage data from a table or a published set: "
        f"{published}"
    )


def remark(note: str, stacklevel: int = 2) -> list[str]:
    """Warn of something, and return it for a result's notes."""
    warnings.warn(note, GridrelWarning, stacklevel=stacklevel + 1)
    return [note]
