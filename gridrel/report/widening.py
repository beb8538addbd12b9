"""Contingencies and cut sets under a time limit. They give nothing until they finish, so they start narrow."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Generic

from gridrel import deadline
from gridrel.report.scope import Reach
from gridrel.report.timetable import Found, Stop, Timetable

# The states of a wider study may be harder than those that were timed.
_MARGIN = 2.0


class Widening(Generic[Found]):
    """A study, and the widest of its ``reaches`` that it has finished. It has a ``stop`` unless that is the last."""

    def __init__(self, study: Callable[..., Found], reaches: Sequence[Reach]) -> None:
        self.found: Found | None = None
        self.reach: Reach | None = None
        self.stop: Stop | None = None
        self._study, self._ahead, self._seconds_a_state = study, list(reaches), math.inf

    def go_on(self, timetable: Timetable) -> None:
        """Take the widest reach that should fit in the turn, or else the next, until the last or the turn's end.

        Without a time limit, the last one fits at once.
        """
        while self._ahead:
            started, left = deadline.now(), timetable.seconds_left
            fitting = (at for at, each in enumerate(self._ahead) if _MARGIN * self._seconds_for(each) <= left)
            at = max(fitting, default=0)
            found, self.stop = timetable.attempt(functools.partial(self._study, self._ahead[at]))
            if self.stop:
                self._seconds_a_state = math.inf
                return
            self.found, self.reach, self._ahead = found, self._ahead[at], self._ahead[at + 1 :]
            self._seconds_a_state = (deadline.now() - started) / max(self.reach.states, 1)

    def _seconds_for(self, reach: Reach) -> float:
        return self._seconds_a_state * max(reach.states, 1)
