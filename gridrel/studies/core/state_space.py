"""The states that a grid can be in, and their probabilities. Components fail independently."""

import functools
import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple, cast

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.model.outages import Outage, outage_of
from gridrel.physics.network import STATED, Network
from gridrel.studies.core.restoration import restorations, restored

HOUR_STREAM = ""
"""The name of the random stream that picks hours. No component has an empty name."""

_DRAWS_AT_ONCE = 30_000


class Draws(NamedTuple):
    """Samples, each with its true probability over that of drawing it."""

    levels: Ints
    states: Floats
    hours: Ints
    weights: Floats


class Hours(NamedTuple):
    """The hours that differ, the share of the time that each has, and which one each row of a profile is."""

    distinct: Ints
    share: Floats
    sequence: Ints

    @classmethod
    def of(cls, network: Network) -> "Hours":
        """Return a network's hours."""
        if not network.hours:
            return cls(np.array([STATED]), np.ones(1), np.zeros(1, dtype=np.int64))
        _, first, sequence, count = np.unique(
            network.multipliers[:-1], axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        return cls(first, count / network.hours, sequence.ravel())


class StateSpace:
    """A state is given by a level for each of the ``columns`` that vary, level 0 being the highest capacity."""

    def __init__(
        self, network: Network, altered: Mapping[int, Outage] | None = None, *, isolated: bool = False
    ) -> None:
        """``altered`` gives some columns other levels. In an ``isolated`` space no fault keeps a zone out."""
        self.network, courses = network, {} if isolated else restorations(network)
        self.outages: list[Outage] = [
            (altered or {}).get(column) or (restored(own, courses[column]) if column in courses else own)
            for column, own in enumerate(map(outage_of, network.components))
        ]
        """The levels of every column of a state, whether it varies or not."""
        self.columns: Ints = np.flatnonzero([len(outage.capacity) > 1 for outage in self.outages])
        self.varying = [self.outages[column] for column in self.columns]
        self.names = [network.names[column] for column in self.columns]
        self.best: Floats = np.array([outage.capacity[0] for outage in self.outages])
        """The state with every component at its level 0."""
        self.capacity = self._padded([outage.capacity for outage in self.varying])
        self.level_probability = self._padded([outage.probability for outage in self.varying])
        """A row for each varying column, padded with zeros."""
        self.tripped = {
            (member, level): buses
            for member, outage in enumerate(self.varying)
            for level, buses in enumerate(outage.tripped)
            if buses
        }
        """The columns that a member keeps out, for each level at which it does."""
        self.trippable: Ints = np.array(sorted(set().union(*self.tripped.values())), dtype=np.int64)
        self._open: tuple[int | None, int, list[np.random.Generator]] = None, 0, []

    def states(self, levels: Ints) -> Floats:
        """Return the states for rows of levels."""
        states = np.tile(self.best, (len(levels), 1))
        rows, members = np.nonzero(levels)
        states[rows, self.columns[members]] = self.capacity[members, levels[rows, members]]
        for (member, level), buses in self.tripped.items():
            cells = np.ix_(levels[:, member] == level, buses)
            states[cells] = -np.abs(states[cells])
        return states

    def probability(self, states: Floats) -> Floats:
        """Return the probability of exactly each state: 0 for one that the outage data does not allow."""
        if not len(states):
            return np.zeros(0)
        by_tripped = {frozenset[int](): np.ones(len(states))}
        for column, outage in enumerate(self.outages):
            fits = np.isclose(np.abs(states[:, [column]]), outage.capacity, rtol=0, atol=1e-9)
            before, by_tripped = by_tripped, defaultdict(lambda: np.zeros(len(states)))
            for (so_far, probability), buses in itertools.product(before.items(), set(outage.tripped or [()])):
                levels = np.array([each == buses for each in outage.tripped] or True)
                joint = probability * (fits @ (outage.probability * levels))
                if not buses or (joint * (states[:, buses] <= 0).all(axis=1)).any():
                    by_tripped[so_far.union(buses)] += joint
        # A bus that has failed itself looks the same whether or not it is tripped.
        marked = ((np.isin(np.arange(states.shape[1]), list(buses)), p) for buses, p in by_tripped.items())
        fitting = [p * ((states < 0) == (mark & (states != 0))).all(axis=1) for mark, p in marked]
        return np.asarray(np.sum(fitting, axis=0))

    def without_rates(self) -> list[str]:
        """Return the components that have an unavailability and no repair time, so that no frequency is known."""
        return [name for name, outage in zip(self.names, self.varying, strict=True) if outage.frequency is None]

    @property
    def can_fail(self) -> bool:
        """Whether anything has outage data by which it is ever out."""
        return any(outage.can_fail for outage in self.outages)

    def draw(self, seed: int, numbers: range, drawn_with: Floats | None = None) -> Draws:
        """Return these samples of a seed, from ``level_probability`` or from a table like it.

        All hours are equally likely, and one hour serves every profile.
        """
        start, count = numbers.start, len(numbers)
        levels = self.sample_levels(seed, start, count, drawn_with)
        hours, weights = np.full(count, STATED), np.ones(count)
        if self.network.hours:
            hours = (uniforms(seed, HOUR_STREAM, start, count) * self.network.hours).astype(np.int64)
        if drawn_with is not None:
            odds = self.level_probability / np.where(drawn_with > 0, drawn_with, 1.0)
            weights = odds[np.arange(len(odds)), levels].prod(axis=1)
        return Draws(levels, self.states(levels), hours, weights)

    def sample_levels(
        self, seed: int, start: int, count: int, tables: Floats | None = None, table_of: Ints | int = 0
    ) -> Ints:
        """Return samples ``start`` onwards of a seed, from ``level_probability`` or each from one of ``tables``.

        Each component has its own stream, keyed by its name. So variants of a grid get common random numbers,
        and a sample does not depend on how the run is cut into batches.
        """
        tables = np.array(self.level_probability if tables is None else tables, ndmin=3)
        # Small numbers are the worst levels, so that a less reliable variant fails whenever this one does.
        at_or_below = np.cumsum(tables[..., ::-1], axis=2)[..., ::-1]
        levels = np.zeros((len(self.names), count), dtype=np.int16)
        for members, draws in self._uniforms(seed, start, count):
            for level in range(1, max(len(outage.capacity) for outage in self.varying[members])):
                levels[members] += draws < at_or_below[np.atleast_1d(table_of), members, level].T
        return levels.T.astype(np.int64, order="C")

    def _uniforms(self, seed: int, start: int, count: int) -> Iterator[tuple[slice, Floats]]:
        """Yield :func:`uniforms` for some members at a time. Streams stay open, as opening costs thousands of draws."""
        # They are put back only at the end, so that an interruption cannot leave them out of step.
        (own_seed, position, streams), self._open = self._open, (None, 0, [])
        if own_seed != seed:
            position, streams = 0, [np.random.Generator(random_bits(seed, name)) for name in self.names]
        size = 1 + _DRAWS_AT_ONCE // (count + 1)
        for first in range(0, len(streams), size):
            draws = np.empty((len(some := streams[first : first + size]), count))
            for stream, row in zip(some, draws, strict=True):
                if start != position:
                    cast(np.random.PCG64, stream.bit_generator).advance((start - position) % 2**128)
                stream.random(out=row)
            yield slice(first, first + len(some)), draws
        self._open = seed, start + count, streams

    @staticmethod
    def _padded(rows: list[Floats]) -> Floats:
        table = np.zeros((len(rows), max(map(len, rows), default=1)))
        for padded, row in zip(table, rows, strict=True):
            padded[: len(row)] = row
        return table


@functools.lru_cache(maxsize=8)
def space_of(network: Network) -> StateSpace:
    """Return a network's state space, kept so that a worker builds it once and not for every batch."""
    return StateSpace(network)


def random_bits(seed: int, *key: str | int) -> np.random.PCG64:
    """Return the stream for a seed and a key, such as a component's name and a year."""
    digest = hashlib.blake2b(repr((seed, *key)).encode(), digest_size=16).digest()
    return np.random.PCG64(int.from_bytes(digest))


def uniforms(seed: int, name: str, start: int, count: int) -> Floats:
    """Return numbers ``start`` onwards of a named stream, uniform from 0 to 1."""
    return np.random.Generator(random_bits(seed, name).advance(start)).random(count)
