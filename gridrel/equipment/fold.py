"""Joining independent blocks one at a time, merging equal states after each (Guo et al. 2015, eqs. 1 to 4).

A state is a row of numbers that says all that matters of the blocks joined so far, such as their least
capacity. Frequencies stay exact through the merging, because the blocks are independent and no two of them
move at the same instant.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.equipment.levels import Levels, Transitions, distinct_rows, merge_states, summed
from gridrel.errors import InputError

MAX_LEVELS = 4000
MAX_ENTRIES_AT_ONCE = 5_000_000
MAX_ENTRIES_IN_ALL = 100_000_000


@dataclass(frozen=True, eq=False)
class _Step:
    """State a of the blocks so far and level b of the next one give state ``joined[a, b]`` of ``count``."""

    joined: Ints
    count: int
    so_far: Floats
    member: Floats


@dataclass(frozen=True, eq=False)
class Fold:
    """The levels of a group of blocks, with the steps that led to them."""

    levels: Levels
    _steps: list[_Step]
    _level_of_state: Ints

    def probability(self, members: Sequence[Floats]) -> Floats:
        """Return the group's level probabilities for others of its members: a row for each case."""
        cases = len(members[0])
        so_far = np.ones((1, cases))
        for step, member in zip(self._steps, members, strict=True):
            joined = np.zeros((step.count, cases))
            for states, chance in zip(step.joined.T, member.T, strict=True):
                np.add.at(joined, states, so_far * chance)
            so_far = joined
        by_level = np.zeros((len(self.levels.capacity), cases))
        np.add.at(by_level, self._level_of_state, so_far)
        return by_level.T

    def level_at(self, members: Ints) -> Ints:
        """Return the group's level for each row of its members' levels."""
        state = np.zeros(len(members), dtype=np.int64)
        for step, member in zip(self._steps, members.T, strict=True):
            state = step.joined[state, member]
        return self._level_of_state[state]

    @property
    def stored_entries(self) -> int:
        """How many numbers the steps keep."""
        return sum(step.joined.size + len(step.so_far) for step in self._steps)

    def given_each_member(self, outcome: Floats) -> Iterator[Floats]:
        """Yield the mean of ``outcome`` given each level of a member, from the last member to the first."""
        given_state = outcome[self._level_of_state]
        for step in reversed(self._steps):
            given_member = np.empty((len(step.member), outcome.shape[1]))
            given_earlier = np.zeros((len(step.so_far), outcome.shape[1]))
            for level, states in enumerate(step.joined.T):
                reached = given_state[states]
                given_member[level] = step.so_far @ reached
                given_earlier += step.member[level] * reached
            given_state = given_earlier
            yield given_member


def fold(
    members: Sequence[Levels],
    contribution: Callable[[int], Floats],
    join: Callable[[Floats, Floats], Floats],
    capacity: Callable[[Floats], Floats],
) -> Fold:
    """Join the members.

    ``contribution(k)`` has a row for each level of member k, ``join`` combines such rows, and ``capacity``
    turns the final rows into shares of the rating.
    """
    states, probability, flows = np.zeros((1, 1)), np.ones(1), Transitions.of(np.zeros((1, 1)))
    steps: list[_Step] = []
    entries = 0
    for at, member in enumerate(members):
        rows, member_flows = contribution(at), Transitions.of(member.frequency)
        size = len(states) * (rows.size + len(member_flows.source)) + len(rows) * len(flows.source)
        entries += size
        if size > MAX_ENTRIES_AT_ONCE or entries > MAX_ENTRIES_IN_ALL:
            raise _too_large(at, f"{entries:,} combinations of states and transitions")
        pairs = join(states[:, None], rows[None]) if steps else rows
        states, which = distinct_rows(pairs.reshape(-1, rows.shape[1]))
        if len(states) > MAX_LEVELS:
            raise _too_large(at, f"{len(states):,} levels, and the limit is {MAX_LEVELS:,}")
        step = _Step(which.reshape(len(probability), len(rows)), len(states), probability, member.probability)
        flows = _joined_flows(step, flows, member_flows)
        probability = summed(step.joined, np.outer(probability, member.probability), step.count)
        steps.append(step)
    levels, level_of_state = merge_states(capacity(states), probability, flows)
    return Fold(levels, steps, level_of_state)


def _joined_flows(step: _Step, so_far: Transitions, member: Transitions) -> Transitions:
    """One side moves while the other rests in any of its states (eq. 4)."""
    joined = step.joined
    return Transitions(
        np.concatenate([joined[so_far.source], joined[:, member.source]], axis=None),
        np.concatenate([joined[so_far.target], joined[:, member.target]], axis=None),
        np.concatenate([np.outer(so_far.per_year, step.member), np.outer(step.so_far, member.per_year)], axis=None),
    ).merged(step.count)


def _too_large(at: int, size: str) -> InputError:
    return InputError(
        f"it is too large to combine: its first {at + 1:,} parts give {size}; "
        "round the ratings and capacities so that more of them coincide"
    )
