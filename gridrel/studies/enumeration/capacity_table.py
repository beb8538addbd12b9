"""The capacity of independent generating units together, by convolution.

Reference: the capacity outage probability table, with cumulative frequencies, of generation adequacy.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.model.outages import Outage

_NOISE_MW = 1e-9
_FINEST = 10**6


def common_step(capacities_mw: Iterable[float]) -> float | None:
    """Return the largest step of which all the capacities are multiples, if they are simple fractions."""
    fractions = {mw: Fraction(mw).limit_denominator(_FINEST) for mw in set(capacities_mw)}
    denominator = math.lcm(*(each.denominator for each in fractions.values()))
    if denominator > _FINEST or any(abs(float(each) - mw) > 1e-14 * mw for mw, each in fractions.items()):
        return None
    return math.gcd(*(int(each * denominator) for each in fractions.values())) / denominator or 1.0


class CapacityTable:
    """The ``probability`` of each multiple of ``step_mw``, and how often the capacity falls below it."""

    def __init__(self, step_mw: float, units: Iterable[tuple[Floats, Outage]]) -> None:
        """Each unit comes with its MW at every level. One without rates counts as never changing."""
        # The sum of ``falling`` up to a step is the frequency of falls past it.
        probability, falling = np.ones(1), np.zeros(1)
        for level_mw, outage in units:
            steps = np.rint(level_mw / step_mw).astype(np.int64)
            falls = np.zeros((len(steps),) * 2) if outage.frequency is None else outage.frequency
            falls = falls * (steps[:, None] > steps)
            before, size = (probability, falling), len(probability)
            probability, falling = np.zeros((2, size + steps.max()))
            for at, chance, net in zip(steps, outage.probability, falls.sum(axis=0) - falls.sum(axis=1), strict=True):
                probability[at : at + size] += chance * before[0]
                falling[at : at + size] += chance * before[1] + net * before[0]
        self.step_mw, self.probability = step_mw, probability
        self._below: Floats = np.minimum(np.append(0.0, probability.cumsum()), 1.0)
        self._short_by = np.append(0.0, self._below[:-1].cumsum()) * step_mw
        self._falls: Floats = np.maximum(np.append(0.0, falling.cumsum()), 0.0)
        self._below[-1], self._falls[-1] = 1.0, 0.0

    def steps_below(self, mw: Floats) -> Ints:
        """Return how many of the steps are less than each figure."""
        return np.clip(np.ceil((mw - _NOISE_MW) / self.step_mw), 0, len(self.probability)).astype(np.int64)

    def chance_below(self, mw: Floats) -> Floats:
        """Return the probability that the capacity is less than each figure."""
        return self._below[self.steps_below(mw)]

    def falls_below(self, mw: Floats) -> Floats:
        """Return how often in 8,760 hours the capacity falls below each figure."""
        return self._falls[self.steps_below(mw)]

    def mean_deficit(self, demand_mw: Floats, below_mw: Floats) -> Floats:
        """Return the mean of demand less capacity, counted only where the capacity is less than ``below_mw``."""
        steps = self.steps_below(np.minimum(demand_mw, below_mw))
        return np.asarray(self._short_by[steps] + self._below[steps] * (demand_mw - (steps - 1) * self.step_mw))
