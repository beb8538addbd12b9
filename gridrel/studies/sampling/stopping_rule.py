"""When a sampling run stops, and how it is cut into batches."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridrel.arrays import Floats
from gridrel.equipment.levels import RATE_HOURS
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.quantities import ceilings
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.lookout import Lookout
from gridrel.studies.sampling.tally import Tally
from gridrel.wording import remark

DEFAULT_COV = 0.02
_SIGHTINGS = 3.0
_FIRST_PIECE = 50
# A run waits for a severe combination for so many times its length, or so many of its largest batches.
_TIMES_AS_LONG, _FULL_BATCHES = 4, 40


class RareLevels(NamedTuple):
    """The probability of every component's every level, and how often one sample is expected to meet it.

    A level that was never drawn leaves no mark on the standard error, but can add its probability times a
    quantity's ceiling to the mean.
    """

    probability: Floats
    per_sample: Floats
    ceilings: dict[str, float]

    @classmethod
    def of(cls, study: Study, hours_a_sample: float = 0.0) -> "RareLevels":
        """Return the levels of a study whose samples are states, or else histories so many hours long."""
        probability, per_sample = [np.zeros(0)], [np.zeros(0)]
        for outage in study.space.varying:
            entries = 0.0 if outage.frequency is None else outage.frequency.sum(axis=0)
            probability.append(outage.probability)
            per_sample.append(outage.probability + entries * hours_a_sample / RATE_HOURS)
        most = {name: float(ceiling[-1]) for name, ceiling in ceilings(study.network, study.must_take).items()}
        return cls(np.concatenate(probability), np.concatenate(per_sample), most)

    def samples_to_meet(self, figures: dict[str, Moments], cov: float) -> float:
        """Return the samples that should meet every level that could move one of the means by more than ``cov``."""
        shares = [abs(of.mean[-1]) / self.ceilings[name] for name, of in figures.items()]
        matters = self.probability > cov * min(shares, default=np.inf)
        return _SIGHTINGS / float(self.per_sample[matters].min(initial=np.inf))


@dataclass(frozen=True)
class StoppingRule:
    """A run stops at ``most`` samples, or once LOLP, EENS and undelivered energy, as far as they vary, meet ``cov``.

    While it waits for that, it goes on until it should have met the ``rare`` levels, and while more samples can
    ease the doubts of the ``lookout``. It gives up at ``most_without_event`` samples that are all the same.
    Unless ``is_random``, all samples are the same, and exact.
    """

    most: int
    cov: float | None
    most_without_event: int
    smallest_batch: int
    largest_batch: int
    is_random: bool = field(default=True, kw_only=True)
    rare: RareLevels | None = field(default=None, kw_only=True)
    lookout: Lookout | None = field(default=None, kw_only=True)

    @classmethod
    def asked(cls, count: int | None, cov: float | None, limits: tuple[int, int], **others: Any) -> "StoppingRule":
        """Return the rule for a user's settings. Without a count, ``limits`` are the two that end a run."""
        most, without_event = limits if count is None else (count, count)
        return cls(most, DEFAULT_COV if count is None and cov is None else cov, without_event, **others)

    def batches(self, done: int) -> Iterator[range]:
        """Yield the batches left. They grow with the run, so that it overshoots its target by a quarter at most."""
        while done < self.most:
            size = min(max(done // 4, self.smallest_batch), self.largest_batch, self.most - done)
            yield range(done, done + size)
            done += size

    def pieces(self, done: int) -> Iterator[range]:
        """Yield the same batches, the first ones in pieces, so that a run which is soon stopped has an estimate."""
        for batch in self.batches(done):
            while batch:
                size = max(batch.start // 2, _FIRST_PIECE)
                yield batch[:size]
                batch = batch[size:]

    def stopped_by(self, tally: Tally) -> str | None:
        """Return the reason to stop here, if there is one."""
        if self.cov is not None and tally.size >= 2 * self.smallest_batch:
            if not self.is_random or self._is_accurate(tally, self.cov):
                return "cov"
            if tally.size >= self.most_without_event and not _varying(tally):
                return "samples"
        if tally.size < self.most:
            return None
        if self.cov is not None and self.lookout:
            # The search for `shortfall` is made here, where Ctrl-C still gives the estimate.
            self.lookout.doubts(_varying(tally))
        return "samples"

    def share_done(self, tally: Tally) -> float:
        """Estimate how far the run has come."""
        needed = self._samples_needed(tally, self.cov) if self.cov else np.inf
        # A run that has its samples and goes on is waiting for a severe combination.
        return tally.size / max(min(self.most, needed if needed > tally.size else 2 * tally.size), tally.size)

    def shortfall(self, tally: Tally, stopped_by: str) -> list[str]:
        """Warn if the samples ran out before the accuracy was reached, or if that accuracy is in doubt."""
        if self.cov is None or stopped_by == "interrupt":
            return []
        notes = []
        if stopped_by == "samples" and self.cov < (reached := _variation(tally)) < np.inf:
            notes = remark(
                f"The coefficient of variation is {reached:.2g}, short of {self.cov:g}: the samples ran out."
            )
        return notes + (self.lookout.warn(_varying(tally)) if self.lookout else [])

    def _is_accurate(self, tally: Tally, cov: float) -> bool:
        if tally.size < self._samples_needed(tally, cov):
            return False
        affordable = max(self.most_without_event, _TIMES_AS_LONG * tally.size, _FULL_BATCHES * self.largest_batch)
        doubts = self.lookout.doubts(_varying(tally)) if self.lookout else []
        return not any(doubt.is_eased_by(min(affordable, self.most)) for doubt in doubts)

    def _samples_needed(self, tally: Tally, cov: float) -> float:
        to_meet = self.rare.samples_to_meet(_varying(tally), cov) if self.rare else 0.0
        return max(tally.size * (_variation(tally) / cov) ** 2, min(to_meet, self.most_without_event))


def _variation(tally: Tally) -> float:
    """Return the largest coefficient of variation among the headline figures (Xie et al. 2017, eq. 29)."""
    each = (float(of.std_error()[-1] / abs(of.mean[-1])) for of in _varying(tally).values())
    return max(each, default=np.inf)


def _varying(tally: Tally) -> dict[str, Moments]:
    """Return the headline figures whose samples differ. The others say nothing of their accuracy."""
    watched = {name: tally.moments[name] for name in WATCHED if name in tally.moments}
    return {name: of for name, of in watched.items() if of.mean[-1] and not of.is_flat()[-1]}
