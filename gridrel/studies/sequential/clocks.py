"""Independent things that fail and are repaired, run through many years at once.

A clock is a component, or an innermost part of its equipment. It stays in a state for a random time with the
mean of its Markov chain, then moves as the chain does (Dambone Sessa et al. 2019, eqs. 6 and 7). In the
steady state it then has the chain's probabilities and frequencies, whatever the distribution of the stays.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrel.arrays import Floats, Ints
from gridrel.equipment.levels import RATE_HOURS
from gridrel.studies.core.state_space import random_bits
from gridrel.studies.sequential.durations import Law
from gridrel.studies.sequential.profile_years import MOMENT, Years


class Changes(NamedTuple):
    """The moments at which something takes a level. Every year, counted from 0, has one before its start."""

    year: Ints
    hour: Floats
    level: Ints


class Clock(NamedTuple):
    """A Markov chain with rates per year, and each state's ``level``. ``key`` names its random stream."""

    key: tuple[str, ...]
    probability: Floats
    rates: Floats
    level: Ints
    to_failure: Law
    to_repair: Law

    @property
    def changes_per_hour(self) -> float:
        """How often it moves."""
        return float(self.probability @ self.rates.sum(axis=1)) / RATE_HOURS


class Clocks:
    """Clocks with their states numbered in one series, so that one step moves them all."""

    def __init__(self, clocks: Sequence[Clock]) -> None:
        self._keys = [clock.key for clock in clocks]
        self._laws = sorted({law for clock in clocks for law in (clock.to_failure, clock.to_repair)})
        starts, moves, law, leaving = [], [], [], []
        level: list[int] = []
        for clock in clocks:
            states = len(level) + np.arange(len(clock.level))
            # Small numbers are the worst states, so that a less reliable variant is out whenever this one is.
            worst_first = np.argsort(-clock.level, kind="stable")
            starts.append((states[worst_first], clock.probability[worst_first]))
            moves += [(states, rates) for rates in clock.rates]
            law += [self._laws.index(clock.to_repair if own else clock.to_failure) for own in clock.level]
            level += clock.level.tolist()
            leaving += clock.rates.sum(axis=1).tolist()
        self._starts, self._moves = _Choices(starts), _Choices(moves)
        self._law, self._level = np.array(law, dtype=np.int64), np.array(level, dtype=np.int64)
        with np.errstate(divide="ignore"):
            self._mean_hours = RATE_HOURS / np.array(leaving)

    def run(self, seed: int, years: Years) -> list[Changes]:
        """Return each clock's changes. A year starts from the steady state, and depends on no other."""
        if not self._keys:
            return []
        count = len(years.numbers)
        clock, year = np.divmod(np.arange(len(self._keys) * count), count)
        # A clock's stream gives one word to each year, from which all that year's numbers follow.
        streams = (random_bits(seed, "history", *key).advance(years.numbers.start) for key in self._keys)
        word = np.concatenate([stream.random_raw(count) for stream in streams])
        state = self._starts.pick(clock, uniform_from(word, 0))
        steps = [(clock, year, np.full(len(year), -MOMENT), state)]
        hour = self._stay(state, uniform_from(word, 1), met_at=uniform_from(word, 2))
        for draw in itertools.count(3, 2):
            going = np.flatnonzero(hour < years.length[year])
            if not len(going):
                break
            clock, year, word, hour = clock[going], year[going], word[going], hour[going]
            state = self._moves.pick(state[going], uniform_from(word, draw))
            steps.append((clock, year, hour, state))
            hour = hour + self._stay(state, uniform_from(word, draw + 1))
        clock, year, hour, state = map(np.concatenate, zip(*steps, strict=True))
        order = np.argsort(clock * count + year, kind="stable")
        by_clock = np.split(order, np.cumsum(np.bincount(clock))[:-1])
        return [Changes(year[own], hour[own], self._level[state[own]]) for own in by_clock]

    def _stay(self, state: Ints, uniform: Floats, met_at: Floats | None = None) -> Floats:
        """Return the hours to the next move: a whole stay, or the rest of one that has begun."""
        share = np.empty(len(state))
        for number, law in enumerate(self._laws):
            own = self._law[state] == number
            share[own] = law.whole(uniform[own]) if met_at is None else law.rest(uniform[own], met_at[own])
        return np.asarray(share * self._mean_hours[state])


class _Choices:
    """Many discrete distributions, each given as its outcomes and their weights."""

    def __init__(self, distributions: Sequence[tuple[Ints, Floats]]) -> None:
        outcomes, tops = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for number, (outcome, weight) in enumerate(distributions):
            outcomes.append(outcome[weight > 0])
            so_far = np.cumsum(weight[weight > 0])
            tops.append(number + so_far / so_far[-1:])
        self._outcomes, self._tops = np.concatenate(outcomes), np.concatenate(tops)
        self._last = np.cumsum([len(top) for top in tops[1:]], dtype=np.int64) - 1

    def pick(self, which: Ints, uniform: Floats) -> Ints:
        found = np.searchsorted(self._tops, which + uniform, side="right")
        return self._outcomes[np.minimum(found, self._last[which])]


def uniform_from(word: NDArray[np.uint64], draw: Ints | int) -> Floats:
    """Return one number of each word's SplitMix64 series, strictly between 0 and 1."""
    bits = word + np.array(draw + 1, dtype=np.uint64, ndmin=1) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return ((bits >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def side_by_side(members: Sequence[Changes]) -> tuple[Ints, Floats, NDArray[np.int16]]:
    """Return the moments at which any member changes, in order, and a row of all their levels for each."""
    year, hour, level = map(np.concatenate, zip(*members, strict=True))
    member = np.repeat(np.arange(len(members)), [len(changes.year) for changes in members])
    order = np.lexsort((hour, year))
    year, hour = year[order], hour[order]
    is_new = np.append(True, (year[1:] != year[:-1]) | (hour[1:] != hour[:-1]))
    # Each member's changes are in order, so the sum of their steps is its level.
    step = np.where(np.diff(member, prepend=-1) > 0, level, np.diff(level, prepend=0))
    levels = np.zeros((int(is_new.sum()), len(members)), dtype=np.int16)
    np.add.at(levels, (np.cumsum(is_new) - 1, member[order]), step[order].astype(np.int16))
    return year[is_new], hour[is_new], np.cumsum(levels, axis=0, out=levels)
