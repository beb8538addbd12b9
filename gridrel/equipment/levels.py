"""The capacity levels of a block, and how states of equal capacity merge into them."""

from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Floats, Ints

RATE_HOURS = 8760.0
"""Failure rates are per 8,760 hours, whatever a grid's ``hours_per_year``."""

# Capacities nearer than this are one level: 0.1 + 0.2 is 0.3.
SAME_CAPACITY = 1e-10


@dataclass(frozen=True, eq=False)
class Levels:
    """The steady state of a block.

    ``capacity`` holds distinct shares of the rating, descending. A level's ``probability`` can be 0, as
    when a part never fails. ``frequency[i, j]`` is the number of transitions a year from level i to j.
    """

    capacity: Floats
    probability: Floats
    frequency: Floats

    def __post_init__(self) -> None:
        for array in (self.capacity, self.probability, self.frequency):
            array.flags.writeable = False


@dataclass(frozen=True, eq=False)
class PartEffect:
    """What one part does to a block's level probabilities.

    ``if_perfect`` and ``if_failed`` hold the part at its best and at its worst level. ``d_failure_rate``
    and ``d_repair_hours`` are derivatives by the logarithm of its failure rate and of its repair time.
    ``unavailability`` is the part's own: the mean share of its rating that is out.
    """

    path: str
    part_type: str
    if_perfect: Floats
    if_failed: Floats
    d_failure_rate: Floats
    d_repair_hours: Floats
    unavailability: float


@dataclass(frozen=True, eq=False)
class Transitions:
    """Transitions between states, in sparse form: ``per_year[k]`` from ``source[k]`` to ``target[k]``."""

    source: Ints
    target: Ints
    per_year: Floats

    @staticmethod
    def of(frequency: Floats) -> "Transitions":
        """Return the entries of a frequency matrix that are not zero."""
        source, target = np.nonzero(frequency)
        return Transitions(source, target, frequency[source, target])

    def merged(self, count: int) -> "Transitions":
        """Return one entry for each pair of ``count`` states, and none from a state to itself."""
        moves = self.source != self.target
        pairs, pair = np.unique(self.source[moves] * count + self.target[moves], return_inverse=True)
        return Transitions(pairs // count, pairs % count, summed(pair, self.per_year[moves], len(pairs)))


def summed(group: Ints, weights: Floats, count: int) -> Floats:
    """Return the sum of the weights in each of ``count`` groups."""
    return np.bincount(group.ravel(), weights.ravel(), count).astype(np.float64, copy=False)


def distinct_rows(rows: Floats) -> tuple[Floats, Ints]:
    """Return the rows that differ by more than rounding, descending, and which of them each row is."""
    order = np.lexsort(-rows.T)
    ranked = rows[order]
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = (np.abs(ranked[1:] - ranked[:-1]) > SAME_CAPACITY).any(axis=1)
    which = np.empty(len(rows), dtype=np.int64)
    which[order] = is_new.cumsum() - 1
    return ranked[is_new], which


def merge_states(capacity: Floats, probability: Floats, flows: Transitions) -> tuple[Levels, Ints]:
    """Return the levels of these states, and the level of each (Guo et al. 2015, eqs. 3 and 4)."""
    distinct, level = distinct_rows(capacity[:, None])
    count = len(distinct)
    between = Transitions(level[flows.source], level[flows.target], flows.per_year).merged(count)
    frequency = np.zeros((count, count))
    frequency[between.source, between.target] = between.per_year
    total = summed(level, probability, count)
    return Levels(_tidied(distinct[:, 0]), total / total.sum(), frequency), level


def _tidied(capacity: Floats) -> Floats:
    """Turn 0.30000000000000004 into 0.3, but leave a third all its digits."""
    short = capacity.round(9)
    return np.where(np.abs(capacity - short) < 1e-12, short, capacity)
