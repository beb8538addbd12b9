"""How often a condition sets in, counted as transitions between enumerated states.

Every transition from a state without the condition to one with it counts, be it a failure or a repair, so the
count holds where outages help. Reference: the frequency and duration method, as in Guo et al. (2015).
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gridrel.arrays import Flags, Floats, Ints
from gridrel.equipment.levels import RATE_HOURS
from gridrel.studies.core.estimate import Spread
from gridrel.studies.enumeration.enumerator import ROUNDING, Enumerator
from gridrel.studies.enumeration.state_order import Neighbours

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


class Onsets:
    """The transitions a year among the visited states, and to and from the others. It needs every rate."""

    def __init__(self, enumerator: Enumerator) -> None:
        self._enumerator, self._space = enumerator, enumerator.study.space
        self._probability, levels = enumerator.probability(), enumerator.levels()
        self._neighbours = Neighbours(self._space, levels)
        per_year = enumerator.study.network.hours_per_year / RATE_HOURS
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
        truncated = not enumerator.exhausted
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
        upper += self._among_unvisited
        scale = self._total / self._among_visited if self._among_visited else 1.0
        return Spread(np.clip(value * scale, lower, upper), None, lower, upper)

    def loss_of_load(self) -> Spread:
        """Return how often shedding sets in, by a change of state or of the hour."""
        sheds, unsolved, share = (
            self._enumerator.shed_mw() > 0,
            self._enumerator.unsolved(),
            self._enumerator.hours.share,
        )
        by_state = self.into(np.packbits(sheds, axis=1), np.packbits(unsolved, axis=1))
        by_hour = self._hour_to_hour(sheds, sheds & ~unsolved)
        value, lower, upper = (
            np.array([(of_hour[: len(share)] * share).sum() + added])
            for of_hour, added in zip((by_state.value, by_state.lower, by_state.upper), by_hour, strict=True)
        )
        return Spread(np.clip(value, lower, upper), None, lower, upper)

    def _hour_to_hour(self, sheds: Flags, surely: Flags) -> tuple[float, float, float]:
        """Return the value and the bounds. The profiles repeat, so their last hour leads to their first."""
        sequence = self._enumerator.hours.sequence
        steps, count = np.unique(np.array([sequence, np.roll(sequence, -1)]), axis=1, return_counts=True)
        changes = steps[0] != steps[1]
        network = self._enumerator.study.network
        steps, per_year = (
            steps[:, changes],
            count[changes] * network.hours_per_year / network.step_hours / len(sequence),
        )

        def onsets(weights: Floats, before: Flags, after: Flags) -> float:
            rows = np.flatnonzero(before.any(axis=1) & after.any(axis=1))
            parts = np.array_split(rows, 1 + len(rows) * len(per_year) // _CELLS_AT_ONCE)
            return sum(
                float(np.einsum("i,ij,j", weights[p], before[p][:, steps[0]] & after[p][:, steps[1]], per_year))
                for p in parts
            )

        # Shedding must end before it can set in again, so at most every other change starts it.
        unvisited = self._enumerator.unvisited * per_year.sum() / 2
        return (
            onsets(self._enumerator.weights(), ~sheds, sheds),
            onsets(self._probability, ~sheds, surely),
            onsets(self._probability, ~surely, sheds) + unvisited,
        )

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
