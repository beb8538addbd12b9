"""The shed of states over the hours, known from the hours at which they were evaluated."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.studies.enumeration.transitions import Bits

_CELLS_AT_ONCE = 500_000


class Knots(NamedTuple):
    """Evaluations in the order of their ``state``, and then of their ``hour`` among the distinct ones.

    Each state has its first and its last hour. Where hours lie between two knots, the shed is linear in the profile
    there, and all of them shed or none does. A ``weight`` is the share of the time that a knot stands for in a mean.
    """

    state: Ints
    hour: Ints
    weight: Floats
    shed_mw: Floats
    stage: Ints
    unsolved: Flags

    @classmethod
    def joined(cls, parts: Sequence["Knots"]) -> "Knots":
        """Return the knots of several batches, with their states numbered through."""
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return whole._replace(state=np.cumsum(whole.hour == 0) - 1)

    def means(self, values: Floats) -> Floats:
        """Return each state's mean over the hours, of what is linear between its knots."""
        return np.bincount(self.state, self.weight * values).astype(np.float64)

    def amounts(self, level: Floats, share: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield, in parts, the shed in every hour: the knot before it, the MW, and its share of the time.

        The hours between two knots that shed nothing come as one.
        """
        span = np.maximum(np.diff(self.hour, append=0), 1)
        cells, before = np.where(self.shed_mw > 0, span, 1), np.append(0.0, share.cumsum())
        cuts = np.flatnonzero(np.diff(cells.cumsum() // _CELLS_AT_ONCE)) + 1
        for own in np.split(np.arange(len(cells)), cuts):
            knot = np.repeat(own, cells[own])
            hour = self.hour[knot] + np.arange(len(knot)) - np.repeat(cells[own].cumsum() - cells[own], cells[own])
            shed_mw, time = self.shed_mw[knot], share[hour]
            left = knot[between := np.flatnonzero(hour > self.hour[knot])]
            low, high = level[self.hour[left]], level[self.hour[left + 1]]
            shed_mw[between] += (
                (level[hour[between]] - low) / (high - low) * (self.shed_mw[left + 1] - shed_mw[between])
            )
            safe = np.flatnonzero(span[knot] > cells[knot])
            time[safe] = before[hour[safe] + span[knot[safe]]] - before[hour[safe]]
            yield knot, shed_mw, time

    def by_band(self, hours: int) -> tuple[Ints, Bits, Bits]:
        """Return each hour's band, and in which bands each state sheds and is unsolved.

        A band is a run of hours that no state tells apart in that.
        """
        flags, starts = (self.shed_mw > 0, self.unsolved), np.zeros(hours, dtype=bool)
        for flag in flags:
            starts[self.hour[np.diff(flag, prepend=~flag[:1])]] = True
        first, count, keys = np.flatnonzero(starts), int(self.state[-1]) + 1, self.state * hours + self.hour
        bits = np.zeros((2, count, -(-len(first) // 8)), dtype=np.uint8)
        # A state that never sheds has no bit set.
        shedding = np.unique(self.state[flags[0] | flags[1]])
        for states in np.array_split(shedding, 1 + len(shedding) * len(first) // _CELLS_AT_ONCE):
            knot = np.searchsorted(keys, states[:, None] * hours + first, side="right") - 1
            bits[:, states] = [np.packbits(flag[knot], axis=1) for flag in flags]
        return starts.cumsum() - 1, bits[0], bits[1]


def weights_of(hour: Ints, level: Floats, share: Floats) -> Floats:
    """Return the weights of knots: the hours between two are shared out by how near they are to each."""
    weight, left = share[hour], np.flatnonzero(np.diff(hour) > 1)
    first, last = hour[left], hour[left + 1]
    time, moment = (total[last - 1] - total[first] for total in (share.cumsum(), (share * level).cumsum()))
    to_right = np.clip((moment - level[first] * time) / (level[last] - level[first]), 0.0, time)
    weight[left] += time - to_right
    weight[left + 1] += to_right
    return weight
