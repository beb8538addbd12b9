"""One set of evaluated states, enumerated or sampled, from which any conditional mean follows by reweighing.

The quantities are ``lolp`` and ``shed_mw``, of the whole grid or of one bus.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from gridrel.physics.network import Flags, Floats, Ints
from gridrel.studies.core.conditional import Bounded, Conditional, Sampled
from gridrel.studies.core.estimate import Estimate, Moments
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.enumerator import ROUNDING, Visit
from gridrel.studies.enumeration.state_order import Neighbours


class EvaluatedStates(ABC):
    """States, with the quantities in each. Their ``weights`` add up to 1."""

    def __init__(self, space: StateSpace, levels: csr_array, weights: Floats) -> None:
        self.space, self.weights = space, weights
        self._levels = levels.tocsc()
        self.means: dict[str, Estimate] = {}

    def levels_of(self, member: int) -> Ints:
        """Return a member's level in each state."""
        span = slice(*self._levels.indptr[member : member + 2])
        levels = np.zeros(len(self.weights), dtype=np.int64)
        levels[self._levels.indices[span]] = self._levels.data[span]
        return levels

    def by_level(self, name: str, member: int) -> Conditional:
        """Return the mean of a quantity given each level of a member."""
        return self.by_case(name, self.levels_of(member), self.space.varying[member].probability)

    @abstractmethod
    def by_case(self, name: str, cases: Ints, probability: Floats) -> Conditional:
        """Return the mean of a quantity in each case, from each state's case and each case's probability."""

    def _plain_means(self, values: Floats, cases: Ints, count: int, placeholder: float) -> Floats:
        weight, total = (
            np.bincount(cases, self.weights, count),
            np.bincount(cases, self.weights * values, count),
        )
        return np.asarray(np.divide(total, weight, out=np.full(count, placeholder), where=weight > 0))


class EnumeratedStates(EvaluatedStates):
    """The states of an enumeration. Each quantity is averaged over the hours."""

    def __init__(self, visit: Visit) -> None:
        super().__init__(visit.study.space, visit.levels(), visit.weights())
        self.means = {name: visit.mean(name).at() for name in visit.ranges}
        self._probability, self._exhausted = visit.probability(), visit.exhausted
        self._neighbours = Neighbours(self.space, visit.levels())
        self._most = {name: float(most[0]) for name, (_, most) in visit.ranges.items()}
        shed_mw, solved, share = visit.shed_mw(), ~visit.unsolved(), visit.hours.share
        hourly = {"lolp": np.sign(shed_mw), "shed_mw": shed_mw}
        self._counted = {name: (values * share).sum(axis=1) for name, values in hourly.items()}
        self._solved = {name: (values * solved * share).sum(axis=1) for name, values in hourly.items()}

    def by_case(self, name: str, cases: Ints, probability: Floats) -> Bounded:
        visited, solved, counted = (
            np.bincount(cases, self._probability * values, len(probability)) / probability
            for values in (1.0, self._solved[name], self._counted[name])
        )
        unvisited = 0.0 if self._exhausted else np.maximum(1 - visited, 0.0) + ROUNDING
        lower, upper = (np.minimum(x, self._most[name]) for x in (solved, counted + unvisited * self._most[name]))
        value = self._plain_means(self._counted[name], cases, len(probability), self.means[name].value)
        return Bounded(np.clip(value, lower, upper), visited > 0, lower, upper)

    def by_level(self, name: str, member: int) -> Bounded:
        """The states with a member down have fewer others down, the enumeration being cut short.

        So the value compares each with its twin that has the member up. A member that never matters gets 0.
        """
        probability, values = self.space.varying[member].probability, self._counted[name]
        plain = self.by_case(name, self.levels_of(member), probability)
        if self._exhausted:
            return plain
        rise = plain.value - plain.value[0]
        for level in range(1, len(probability)):
            rows, twins = self._neighbours.pairs(member, level, 0)
            if self.weights[rows].any():
                rise[level] = np.average(values[rows] - values[twins], weights=self.weights[rows])
        value = self.means[name].value - probability @ rise + rise
        return Bounded(np.clip(value, plain.lower, plain.upper), plain.seen, plain.lower, plain.upper)


class SampledStates(EvaluatedStates):
    """Independent samples, each with the ratio of its probability to that with which it was drawn."""

    def __init__(
        self,
        space: StateSpace,
        levels: csr_array,
        shed_mw: Floats,
        ratios: Floats,
        unsolved: Flags,
        most: Mapping[str, Floats],
    ) -> None:
        super().__init__(space, levels, ratios / ratios.sum())
        self._values = {"lolp": np.sign(shed_mw), "shed_mw": shed_mw}
        self._event_square = {}
        for name, values in self._values.items():
            moments = Moments.of((ratios * values)[:, None])
            doubt = float(np.mean(ratios * values * unsolved))
            self.means[name] = moments.spread(most[name], float(ratios.max())).lowered(doubt).at()
            sheds = self.weights * (shed_mw > 0)
            self._event_square[name] = np.average(values**2, weights=sheds) if sheds.any() else most[name][0] ** 2

    def by_case(self, name: str, cases: Ints, probability: Floats) -> Sampled:
        values, by_case = (
            self._values[name],
            functools.partial(np.bincount, cases, minlength=len(probability)),
        )
        mean = self._plain_means(values, cases, len(probability), self.means[name].value)
        seen = by_case(self.weights) > 0
        shares = self.weights / np.where(seen, by_case(self.weights), 1.0)[cases]
        # One more typical event is allowed for, so that a few samples that agree do not pass for certainty.
        one_sample = np.where(seen, by_case(shares**2), 1.0)
        variance = by_case((shares * (values - mean[cases])) ** 2) + self._event_square[name] * one_sample**2
        return Sampled(mean, seen, variance)
