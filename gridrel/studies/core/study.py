"""What a method works with, and how a study ends on Ctrl-C."""

import functools
import os
import time
from dataclasses import dataclass

from gridrel.arrays import Flags
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Network
from gridrel.physics.sharing import shared
from gridrel.results import Result
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.workers import Workers


@dataclass(frozen=True)
class Study:
    """``started`` is on the performance counter. Without ``must_take`` generators, only load counts."""

    space: StateSpace
    workers: Workers
    started: float
    must_take: MustTake | None = None
    checkpoint: str | os.PathLike[str] | None = None

    @property
    def network(self) -> Network:
        """The compiled grid."""
        return self.space.network

    @property
    def evaluator(self) -> Evaluator:
        """The evaluator of this process. The designs of a comparison share the workers of the first."""
        return self.workers.evaluator_of(self.network)

    @property
    def elapsed_s(self) -> float:
        """The time taken so far."""
        return time.perf_counter() - self.started


def at_every_hour(workers: Workers, marked: Flags) -> MustTake:
    """Return the must-take generators with the intact grid solved in every hour, which studies can share."""
    solve = functools.partial(MustTake.of, workers, marked=marked)
    return shared(solve, workers.evaluator.network, (MustTake, marked.tobytes()))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a study that has an estimate so far, which is ``result``."""

    def __init__(self, result: Result) -> None:
        super().__init__("the estimate so far is this exception's `result`")
        self.result = result
