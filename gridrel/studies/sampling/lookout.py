"""Whether rare and severe combinations of outages make a run's standard errors too small.

A standard error is a fair one when no single sample could move the mean by much of it. A combination that could
has been met a few times at most: k meetings leave an error of at least √k times the effect of one. So the run need
not record what it has met, and the verdict follows from its moments alone.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.evaluated_states import Question
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.quantities import headline
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.exposure import Exposure, TrialHours
from gridrel.studies.sampling.severe_combinations import Combination, Limits, Search
from gridrel.wording import out_in_words, remark

_IN_WORDS = {"lolp": "LOLP", "shed_mw": "EENS", "undelivered_mw": "undelivered energy"}

ENUMERATE = "An enumeration gives certain bounds."
"""The advice that suits every study."""

_MEETINGS = 9
# In standard errors. With a bias of a half, a 95 % interval still covers 92 times in 100.
_TOLERATED, _SLIGHT = 0.5, 0.02
# The meetings are counted of what is a thousand times the mean, up to 400 of them, and 1.5 errors may be missing.
_RARE, _COUNTED, _MISSING = 1000, 400, 1.5
# A longer run can afford a longer search.
_SAMPLES_A_BRANCH, _BRANCHES = 200, (1000, 16_000)


@dataclass
class Thrift:
    """The most states of one search that may need Ipopt, and whether any search has ended there."""

    most_slow: float
    was_reached: bool = False


_thrift: ContextVar[Thrift | None] = ContextVar("thrift", default=None)


@contextmanager
def searching_with(thrift: Thrift | None) -> Iterator[None]:
    """Limit the searches of the block's studies. The caller must tell the user if that limit was reached.

    A search takes out hundreds of components at once, and on a large mesh such a state can take Ipopt many seconds.
    """
    token = _thrift.set(thrift)
    try:
        yield
    finally:
        _thrift.reset(token)


class Doubt(NamedTuple):
    """What the seldom met combinations add to one figure, a row for each of them at each trial hour."""

    name: str
    mean: float
    error: float
    combinations: list[Combination]
    source: Ints
    in_mean: Floats
    in_sample: Floats

    def is_eased_by(self, samples: float) -> bool:
        """Say whether so many samples should meet enough of it. Equally severe combinations stand in for each other."""
        order = np.argsort(-self.in_sample, kind="stable")
        met = samples * np.cumsum((self.in_mean / self.in_sample)[order]) >= _MEETINGS
        return bool(self.in_mean[order][met].sum() > _TOLERATED / 2 * self.error)


class Lookout:
    """Searches one grid, in this process and only when asked. ``exposure`` says how the run samples it."""

    def __init__(
        self, study: Study, exposure: Callable[[], Exposure], advice: str, question: Question | None = None
    ) -> None:
        self._study, self._expose, self._advice, self._question = study, exposure, advice, question
        self._find = functools.lru_cache(maxsize=16)(self._searched)
        self._thrift = _thrift.get() or Thrift(math.inf)

    def doubts(self, figures: Mapping[str, Moments]) -> list[Doubt]:
        """Return the figures to which seldom met combinations add more than their errors allow for."""
        if not figures:
            return []
        size = next(iter(figures.values())).size
        names = list(WATCHED)[: self._search.intact.shape[1]]
        mean = np.array([figures[name].mean[-1] if name in figures else 0.0 for name in names])
        error = np.array([figures[name].std_error()[-1] if name in figures else np.inf for name in names])
        severe = size * error / np.sqrt(_MEETINGS)
        branches = min(max(2 ** (size // _SAMPLES_A_BRANCH).bit_length(), _BRANCHES[0]), _BRANCHES[1])
        limits = Limits(_rounded(severe), _rounded(_SLIGHT * error), branches, self._thrift.most_slow)
        found = [self._in_hard_hours(mean), *self._find(limits)]
        in_mean, in_sample = np.array([each.in_mean for each in found]), np.array([each.in_sample for each in found])
        doubts = []
        for at, name in enumerate(names):
            source, hour = np.nonzero(in_sample[..., at] > severe[at])
            parts = in_mean[source, hour, at], in_sample[source, hour, at]
            if parts[0].sum() > _TOLERATED * error[at]:
                doubts.append(Doubt(name, float(mean[at]), float(error[at]), found, source, *parts))
        if doubts or not self._exposure.exact:
            return doubts
        counted = np.maximum(size * error / np.sqrt(_COUNTED), _RARE * np.abs(mean))
        found = self._find(limits._replace(severe=_rounded(counted)))
        for at, name in enumerate(names):
            rare = [each for each in found if each.in_sample[0, at] > counted[at]]
            in_mean, in_sample = self._missing(rare, at, size * error[at] ** 2)
            if in_mean.sum() > _MISSING * error[at]:
                doubts.append(Doubt(name, mean[at], error[at], rare, np.arange(len(rare)), in_mean, in_sample))
        return doubts

    def _searched(self, limits: Limits) -> list[Combination]:
        found = self._search.find(limits)
        self._thrift.was_reached |= self._search.was_too_slow
        return found

    def _missing(self, rare: list[Combination], at: int, variance: float) -> tuple[Floats, Floats]:
        """Return what a run lacks of each combination's part of the mean, at least, and what one meeting adds.

        Samples that vary less than these combinations alone would make them have met too few, by bad luck. That
        lowers the estimate and its error together.
        """
        outages, in_sample = self._exposure.outages, np.array([each.in_sample[0, at] for each in rare])
        # Each counts only while the components of the others are up, so that no state counts twice.
        columns = [set(outages.column[list(each.outages)].tolist()) for each in rare]
        up = {column: self._study.space.outages[column].probability[0] for column in set().union(*columns)}
        alone = [math.prod(up[column] for column in up.keys() - own) for own in columns]
        in_mean = np.array([each.probability for each in rare]) * alone * in_sample
        known = float(in_mean @ in_sample)
        return in_mean * (1 - variance / known if known > variance else 0.0), in_sample

    def warn(self, figures: Mapping[str, Moments]) -> list[str]:
        """Warn of the gravest doubt, if there is one, and return that as a note."""
        if not (doubts := self.doubts(figures)):
            return []
        doubt = max(doubts, key=lambda each: each.in_mean.sum() / each.error)
        worst = doubt.combinations[np.bincount(doubt.source, doubt.in_mean).argmax()]
        outages, rows = self._exposure.outages, sorted(worst.outages, key=self._exposure.outages.column.__getitem__)
        out = out_in_words([self._study.network.names[at] for at in outages.column[rows]], outages.capacity[rows])
        out += " out, and a zone not yet restored" if outages.tripped[rows].any() else " out"
        example = f"{out} (probability {worst.probability:.2g})" if rows else "the hardest hours with nothing out"
        share = 100 * doubt.in_mean.sum() / abs(doubt.mean)
        figure = _IN_WORDS["undelivered_mw" if self._question and self._question.must_take else doubt.name]
        return remark(
            f"The {figure} may be further off than its error says: the run met rare and severe states too "
            f"seldom or never, above all {example}. They are worth about {float(f'{share:.2g}'):,g} % of the estimate. "
            f"{self._advice}"
        )

    def _in_hard_hours(self, mean: Floats) -> Combination:
        """Return what the intact grid adds in the hours in which it does worse than the mean."""
        change, hours = np.maximum(self._search.intact - mean, 0.0), self._hours
        weight = self._exposure.weight(self._exposure.outages.pace[:0], hours.hours)
        return Combination((), 1.0, change * hours.share[:, None], change * weight[:, None])

    @functools.cached_property
    def _exposure(self) -> Exposure:
        return self._expose()

    @functools.cached_property
    def _hours(self) -> TrialHours:
        return TrialHours.of(self._study.network, self._study.must_take is not None)

    @functools.cached_property
    def _search(self) -> Search:
        study, evaluator = self._study, self._study.evaluator

        def figures(states: Floats, hours: Ints) -> tuple[Floats, Ints]:
            if self._question is None:
                return headline(evaluator, states, hours, study.must_take)
            quantities, outcomes = self._question.measure(evaluator, states, hours)
            return np.hstack([quantities["lolp"], quantities["shed_mw"]]), outcomes.stage

        return Search(study.space, self._exposure, self._hours, figures)


def _rounded(limits: Floats) -> tuple[float, ...]:
    """Round down to a power of √2, so that most batches need no new search."""
    return tuple(2 ** (np.floor(2 * np.log2(limits)) / 2))
