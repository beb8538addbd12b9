"""A time at which a study stops as it does on Ctrl-C, with what it has. The long loops look at it between steps."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfTime(KeyboardInterrupt):
    """The deadline has passed."""


@dataclass
class Deadline:
    """It strikes once, so that the study can still make a result of what it has. ``at`` may be moved."""

    at: float
    has_struck: bool = False


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def now() -> float:
    """Return the clock that deadlines go by, in seconds."""
    return time.monotonic()


@contextmanager
def stopping_at(moment: float) -> Iterator[Deadline]:
    """Give the block a deadline in place of any other. At infinity it has none."""
    token = _current.set(deadline := Deadline(moment))
    try:
        yield deadline
    finally:
        _current.reset(token)


def unhurried() -> AbstractContextManager[Deadline]:
    """Lift the deadline for the last steps of a study, which would otherwise lose all that it has found."""
    return stopping_at(math.inf)


def has_deadline() -> bool:
    """Say whether a deadline lies ahead."""
    deadline = _current.get()
    return deadline is not None and deadline.at < math.inf and not deadline.has_struck


def heed_deadline() -> None:
    """Raise :class:`OutOfTime` if the time has come."""
    if has_deadline() and (deadline := _current.get()) and now() >= deadline.at:
        deadline.has_struck = True
        raise OutOfTime
