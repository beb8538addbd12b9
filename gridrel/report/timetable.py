"""Running a report's studies in turn, each within its share of a time limit, whatever becomes of the others."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from gridrel import deadline
from gridrel.errors import GridrelError, GridrelWarning
from gridrel.studies.core.cluster import WorkersLost
from gridrel.studies.core.study import Interrupted
from gridrel.studies.core.workers import Progress

Found = TypeVar("Found")

Cause = Literal["time_limit", "interrupt", "error"]
"""Why a study ended early."""


class Stop(NamedTuple):
    """The cause, and the words for it that follow "because"."""

    cause: Cause
    words: str

    @classmethod
    def at_limit(cls, seconds: float | None) -> "Stop":
        """Return that of a time limit."""
        return cls("time_limit", f"the time limit of {seconds or 0:,g} s left too little time")


INTERRUPTED = Stop("interrupt", "the run was interrupted")


class Attempt(NamedTuple, Generic[Found]):
    """What a study found, if anything, and what stopped it if it did not finish."""

    found: Found | None
    stop: Stop | None


class Timetable:
    """The studies must be over at ``end``. Of the time that is left, each has its share by ``weights``.

    ``ending`` is the Ctrl-C, or else the first error, which the caller raises once the report is written.
    """

    def __init__(self, weights: Mapping[str, float], end: float, at_limit: Stop, progress: Progress | None) -> None:
        self.ending: BaseException | None = None
        self.warnings: dict[str, list[warnings.WarningMessage]] = {}
        """Each study's, from its last attempt that found something."""
        self._waiting, self._end, self._at_limit = dict(weights), end, at_limit
        self._progress, self._turns, self._done = progress, len(weights), 0.0
        self._stop: Stop | None = None
        self._title, self._turn_ends = "", end

    @property
    def seconds_left(self) -> float:
        """Of the present turn."""
        return self._turn_ends - deadline.now()

    def turn_to(self, title: str) -> None:
        """Start a study's turn. What the ones before have left of their time is shared out again."""
        started = deadline.now()
        self._turn_ends = started + (self._end - started) * self._waiting[title] / sum(self._waiting.values())
        self._title = title
        del self._waiting[title]

    def skip(self, title: str) -> None:
        """Give the time of a study that is not needed to the others."""
        del self._waiting[title]

    def add_turns(self, weights: Mapping[str, float]) -> None:
        """Give some studies a further turn."""
        self._waiting |= weights

    def attempt(self, study: Callable[..., Found], patience: float = 1.0) -> Attempt[Found]:
        """Call a study with ``progress``. Until it reports some, it has only the share ``patience`` of the turn."""
        if self._stop or self.seconds_left <= 0:
            return Attempt(None, self._stop or self._at_limit)
        found: Any = None
        stop = None
        with (
            warnings.catch_warnings(record=True) as caught,
            deadline.stopping_at(deadline.now() + patience * self.seconds_left) as own,
        ):
            warnings.simplefilter("always", GridrelWarning)

            def progress(share: float) -> None:
                own.at = self._turn_ends
                self._tell((self._turns - len(self._waiting) - 1 + share) / self._turns)
                if share < 1:
                    deadline.heed_deadline()

            try:
                found = study(progress=progress)
            except (KeyboardInterrupt, GridrelError) as ending:
                found, stop = getattr(ending, "result", None), self._stop_for(ending, own.has_struck)
        if found is not None:
            self.warnings[self._title] = caught
        return Attempt(found, stop)

    def finish(self) -> None:
        """Report the end, unless the run was stopped."""
        try:
            if not self._stop:
                self._tell(1.0)
        except KeyboardInterrupt as ctrl_c:
            self.ending = ctrl_c

    def _tell(self, share: float) -> None:
        # A study that is tried again starts from 0.
        self._done = max(self._done, share)
        if self._progress:
            self._progress(self._done)

    def _stop_for(self, ending: BaseException, has_struck: bool) -> Stop:
        if has_struck and isinstance(ending, deadline.OutOfTime | Interrupted):
            return self._at_limit
        if isinstance(ending, KeyboardInterrupt):
            self.ending, self._stop = ending, INTERRUPTED
            return INTERRUPTED
        self.ending, stop = self.ending or ending, Stop("error", f"of an error: {str(ending).rstrip('.')}")
        if isinstance(ending, WorkersLost):
            self._stop = stop
        return stop
