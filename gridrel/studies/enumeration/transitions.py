"""How often a condition sets in, counted as transitions between enumerated states.

Every transition from a state without the condition to one with it counts, be it a failure or a repair, so the
count holds where outages help. Reference: the frequency and duration method, as in Guo et al. (2015).
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gridrel.arrays import Floats, Ints
from gridrel.equipment.levels import RATE_HOURS
from gridrel.physics.network import Network
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.enumeration.state_order import ROUNDING, Neighbours

Bits = NDArray[np.uint8]
"""A row a state, with a condition in each bit, as ``numpy.packbits`` gives them."""

_CELLS_AT_ONCE = 2_000_000


def weighed_bits(weights: Floats, bits: Bits) -> Floats:
    """Return for each bit the total weight of the rows in which it is set."""
    rows, total = np.flatnonzero(bits.any(axis=1)), np.zeros(8 * bits.shape[1])
    size = max(1, _CELLS_AT_ONCE // max(1, len(total)))
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        total += np.einsum("i,ij->j", weights[part], np.unpackbits(bits[part], axis=1))
    return total


def changes_of_hour(network: Network, sequence: Ints) -> tuple[Ints, Ints, Floats]:
    """Return each change in a sequence of kinds of hour: from which, to which, and how often a year.

    The profiles repeat, so their last hour leads to their first.
    """
    kinds, following = int(sequence.max()) + 1, np.roll(sequence, -1)
    changes, count = np.unique((sequence * kinds + following)[sequence != following], return_counts=True)
    return changes // kinds, changes % kinds, count * network.hours_per_year / network.step_hours / len(sequence)


def weighed_onsets(weights: Floats, had: Bits, has: Bits, before: Ints, after: Ints, per_year: Floats) -> float:
    """Return how often a change of the hour leads from a bit that is not set in ``had`` to one that is in ``has``."""
    rows = np.flatnonzero(has.any(axis=1))
    patterns, which = np.unique(np.hstack([had[rows], has[rows]]), axis=0, return_inverse=True)
    of_pattern, total = np.bincount(which.ravel(), weights[rows], len(patterns)), 0.0
    for part in np.array_split(np.arange(len(patterns)), 1 + len(patterns) * len(per_year) // _CELLS_AT_ONCE):
        was, becomes = np.hsplit(np.unpackbits(patterns[part], axis=1), 2)
        total += float(np.einsum("i,ij,j", of_pattern[part], was[:, before] < becomes[:, after], per_year))
    return total


class Onsets:
    """The transitions a year among the visited states, and to and from the others. It needs every rate."""

    def __init__(self, space: StateSpace, levels: csr_array, probability: Floats, *, exhausted: bool) -> None:
        self._space, self._probability = space, probability
        self._neighbours = Neighbours(self._space, levels)
        per_year = space.network.hours_per_year / RATE_HOURS
        self._frequency = [per_year * np.asarray(outage.frequency) for outage in self._space.varying]
        self._total = sum(float(frequency.sum()) for frequency in self._frequency)
        # In the steady state, each state is entered as often as it is left.
        entries = self._probability * self._departure_rates(levels)
        leaving, arriving = entries.copy(), entries.copy()
        self._among_visited = 0.0
        for source, target, flow in self._flows():
            leaving[source] -= flow
            arriving[target] -= flow
            self._among_visited += float(flow.sum())
        truncated = not exhausted
        self._leaving, self._arriving = (np.maximum(flow, 0.0) * truncated for flow in (leaving, arriving))
        beyond = max(self._total - entries.sum() - self._arriving.sum(), 0.0) + ROUNDING * self._total
        self._among_unvisited = beyond * truncated

    def into(self, holds: Bits, doubtful: Bits | None = None, before: Bits | None = None) -> Spread:
        """Return how often each condition sets in: from any other state, or only from those marked ``before``.

        In the value a ``doubtful`` state counts as it is marked, and in the bounds either way.
        """
        before, doubtful = ~holds if before is None else before, np.zeros_like(holds) if doubtful is None else doubtful
        value = lower = upper = self._crossings(before, holds)
        if doubtful.any():
            lower = self._crossings(before & ~doubtful, holds & ~doubtful)
            upper = self._crossings(before | doubtful, holds | doubtful)
        upper = upper + weighed_bits(self._leaving, before | doubtful) + weighed_bits(self._arriving, holds | doubtful)
        return self._spread(value, lower, upper)

    def into_nested(self, chance: Floats) -> Spread:
        """Return how often a condition sets in that has only a ``chance`` in each state.

        Of two neighbours, one must have the condition whenever the other has.
        """
        rises = (flow * np.maximum(chance[target] - chance[source], 0.0) for source, target, flow in self._flows())
        counted = np.array([sum(rise.sum() for rise in rises)], dtype=np.float64)
        return self._spread(counted, counted, counted + (self._leaving * (1 - chance) + self._arriving * chance).sum())

    def _spread(self, value: Floats, lower: Floats, upper: Floats) -> Spread:
        upper = upper + self._among_unvisited
        scale = self._total / self._among_visited if self._among_visited else 1.0
        return Spread(np.clip(value * scale, lower, upper), None, lower, upper)

    def _crossings(self, before: Bits, after: Bits) -> Floats:
        total = np.zeros(8 * before.shape[1])
        for source, target, flow in self._flows():
            total += weighed_bits(flow, before[source] & after[target])
        return total

    def _flows(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield sources, targets and transitions a year, for one change of one member's level at a time."""
        for member, frequency in enumerate(self._frequency):
            for level, other in zip(*np.nonzero(np.tril(frequency + frequency.T, -1)), strict=True):
                rows, twins = self._neighbours.pairs(member, level, other)
                of_the_rest = self._probability[rows] / self._space.level_probability[member, level]
                if len(rows):
                    yield rows, twins, of_the_rest * frequency[level, other]
                    yield twins, rows, of_the_rest * frequency[other, level]

    def _departure_rates(self, levels: csr_array) -> Floats:
        rates = np.zeros_like(self._space.level_probability)
        for row, frequency, outage in zip(rates, self._frequency, self._space.varying, strict=True):
            row[: len(frequency)] = frequency.sum(axis=1) / outage.probability
        change = rates[levels.indices, levels.data] - rates[levels.indices, 0]
        added = csr_array((change, levels.indices, levels.indptr), shape=levels.shape).sum(axis=1)
        return np.asarray(rates[:, 0].sum() + added)
