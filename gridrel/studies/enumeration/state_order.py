"""A grid's states in order of falling probability, and how to find a state's neighbours among them."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from gridrel.arrays import Floats, Ints
from gridrel.studies.core.state_space import StateSpace

ROUNDING = 4e-15
"""Added to a probability that is found as what is left of 1, so that rounding cannot break a bound."""


def state_count(space: StateSpace) -> int:
    """Return how many states there are."""
    return math.prod(len(outage.capacity) for outage in space.varying)


def probability_of(space: StateSpace, levels: Ints) -> Floats:
    """Return the probability of each row of levels."""
    return np.asarray(space.level_probability[np.arange(levels.shape[1]), levels].prod(axis=1))


class LikeliestFirst:
    """Hands out every state once, the likeliest first, in memory that grows only with the number handed out.

    A state is the likeliest state with some moves made. A move puts one member at another level, and costs
    the logarithm of the odds against that level. Each state leads on to at most three that cost no less.
    """

    def __init__(self, space: StateSpace) -> None:
        ranked = [np.argsort(-outage.probability, kind="stable") for outage in space.varying]
        logs = [np.log(o.probability[order]) for o, order in zip(space.varying, ranked, strict=True)]
        members = sorted(range(len(logs)), key=lambda member: logs[member][0] - logs[member][1])
        moves = [(member, rank) for member in members for rank in range(1, len(ranked[member]))]
        self._likeliest = np.array([order[0] for order in ranked], dtype=np.int64)
        self._member = np.array([member for member, _ in moves], dtype=np.int64)
        self._level = np.array([ranked[member][rank] for member, rank in moves], dtype=np.int64)
        self._cost = [float(logs[member][0] - logs[member][rank]) for member, rank in moves]
        self._is_first = [rank == 1 for _, rank in moves]
        self._next_member = [at + len(ranked[member]) - rank for at, (member, rank) in enumerate(moves)]
        self._states = self._walk()

    def take(self, count: int) -> Ints:
        """Return the levels of the next states, a row each: fewer than ``count`` once they run out."""
        return self._levels(list(itertools.islice(self._states, count)))

    def single_moves(self, members: Ints, levels: Ints) -> Ints:
        """Return the likeliest state with one member at a time put at another level."""
        rows = np.tile(self._likeliest, (len(members), 1))
        rows[np.arange(len(members)), members] = levels
        return rows

    def _levels(self, states: list[tuple[int, ...]]) -> Ints:
        levels = np.tile(self._likeliest, (len(states), 1))
        moves = np.fromiter(itertools.chain.from_iterable(states), dtype=np.int64)
        rows = np.repeat(np.arange(len(states)), np.fromiter(map(len, states), dtype=np.int64))
        levels[rows, self._member[moves]] = self._level[moves]
        return levels

    def _walk(self) -> Iterator[tuple[int, ...]]:
        yield ()
        cost = self._cost
        waiting: list[tuple[float, int, tuple[int, ...]]] = [(cost[0], 0, ())] if cost else []
        while waiting:
            total, last, earlier = heapq.heappop(waiting)
            state, following = (*earlier, last), self._next_member[last]
            yield state
            if last + 1 < following:
                heapq.heappush(waiting, (total + (cost[last + 1] - cost[last]), last + 1, earlier))
            if following < len(cost):
                heapq.heappush(waiting, (total + cost[following], following, state))
                if self._is_first[last]:
                    heapq.heappush(waiting, (total + (cost[following] - cost[last]), following, earlier))


class Neighbours:
    """Finds the pairs of states that differ in the level of one member.

    States are matched by a sum of random 64-bit keys. Among a million, the odds of any false match are 1e-6.
    """

    def __init__(self, space: StateSpace, levels: csr_array) -> None:
        self._by_member = levels.tocsc()
        self._keys = np.random.default_rng(0).integers(2**64, size=space.capacity.shape, dtype=np.uint64)
        self._keys[:, 0] = 0
        running = np.concatenate([np.zeros(1, np.uint64), self._keys[levels.indices, levels.data].cumsum()])
        self._state_keys = np.diff(running[levels.indptr])
        self._order = np.argsort(self._state_keys)
        self._sorted = self._state_keys[self._order]

    def rows_at(self, member: int, level: int) -> Ints:
        """Return the states with a member at a level other than 0."""
        span = slice(*self._by_member.indptr[member : member + 2])
        return np.asarray(self._by_member.indices[span][self._by_member.data[span] == level], dtype=np.int64)

    def pairs(self, member: int, level: int, other: int) -> tuple[Ints, Ints]:
        """Return the states with a member at ``level`` (not 0), and their twins with it at ``other``."""
        rows = self.rows_at(member, level)
        wanted = self._state_keys[rows] - self._keys[member, level] + self._keys[member, other]
        at = np.minimum(np.searchsorted(self._sorted, wanted), len(self._sorted) - 1)
        found = self._sorted[at] == wanted
        return rows[found], self._order[at[found]]
