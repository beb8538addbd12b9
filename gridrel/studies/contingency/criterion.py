"""What makes an outage a cut set: load that is shed, or must-take output that is lost."""

import functools
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.studies.contingency.contingencies import Contingency, in_batches, states_of
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.workers import Workers

SETS_AT_ONCE = 256


@dataclass(frozen=True)
class Criterion:
    """An outage is a cut set if, at ``hour``, the ``judged`` members lose more than ``level_mw``.

    The members are the AC buses, or else the ``must_take`` generators.
    """

    judged: Flags
    level_mw: float
    hour: int
    must_take: MustTake | None = None

    def total(self, lost_mw: Floats) -> Floats:
        """Return what the judged members lose together."""
        return np.asarray(lost_mw[:, self.judged].sum(axis=1))

    def met_by(self, lost_mw: Floats) -> Flags:
        """Say which rows are over the level."""
        return self.total(lost_mw) > self.level_mw

    def lost_mw(self, evaluator: Evaluator, sets: list[Contingency]) -> tuple[Floats, Flags]:
        """Return what each member loses with each set out, and which are unsolved, and so lose all."""
        states = states_of(evaluator.network, sets)
        if self.must_take is None:
            outcomes = evaluator.evaluate(states, self.hour)
            return outcomes.by_bus, outcomes.unsolved
        lost = self.must_take.lost(evaluator, states, self.hour)
        return lost.undelivered[:, :-1], lost.stage == Stage.UNSOLVED

    def solved_in(self, network: Network, sets: list[Contingency], workers: int | Executor) -> Floats:
        """Return the same for any variant of the grid, with NaN for what is unsolved."""
        with Workers(network, workers if len(sets) > SETS_AT_ONCE else 1) as pool:
            parts = pool.map(
                functools.partial(Criterion.lost_mw, self), in_batches(sets, len(sets), pool.evaluator.batch_size)
            )
            known = (np.where(unsolved[:, None], np.nan, lost_mw) for lost_mw, unsolved in parts)
            return np.concatenate([np.zeros((0, len(self.judged))), *known])
