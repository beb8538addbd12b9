"""The answers that an evaluator has found, by state and hour.

A state is known by two sums of 64 mixed bits. Among a billion states, the odds of any false match are 1e-21.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridrel.arrays import Floats, Ints
from gridrel.physics.numerics.kernel import kernel, subroutine

Keys = NDArray[np.uint64]

UNKNOWN = -1
"""The stage of an entry that has no answer yet."""

_MOST_BYTES = 150 * 2**20
_BYTES_AN_ENTRY, _BYTES_A_VALUE = 48, 16


class Remembered:
    """A hash table with open addressing. Each entry has a ``stage``, and a span of the values that are not zero."""

    def __init__(self, width: int) -> None:
        self._width, self._used = width, 0
        # The count is an array, so that Ctrl-C cannot come between the making of entries and their counting.
        self._counted, self._slots = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.int32)
        self._keys: Keys = np.zeros((0, 2), dtype=np.uint64)
        self._spans: NDArray[np.int32] = np.zeros((0, 2), dtype=np.int32)
        self._columns: NDArray[np.int32] = np.zeros(0, dtype=np.int32)
        self._values: Floats = np.zeros(0)
        self.stage: NDArray[np.int8] = np.zeros(0, dtype=np.int8)

    @property
    def is_full(self) -> bool:
        """Whether it has used up its memory, so that a new one should take its place."""
        return int(self._counted[0]) * _BYTES_AN_ENTRY + self._used * _BYTES_A_VALUE > _MOST_BYTES

    def entries_of(self, states: Floats, hours: Ints) -> Ints:
        """Return the entry of each state at its hour."""
        if (needed := int(self._counted[0]) + len(states)) > len(self.stage):
            self._grow(2 ** needed.bit_length())
        entries = np.empty(len(states), dtype=np.int64)
        _enter(state_keys(states, hours), self._slots, self._keys, self._counted, entries)
        return entries

    def keep(self, entries: Ints, answers: Floats, stage: Ints) -> None:
        """Store the answers of some entries."""
        first = self._used
        self._used += int(np.count_nonzero(answers))
        if self._used > len(self._values):
            self._columns, self._values = (
                _extended(old, 3 * self._used // 2, 0) for old in (self._columns, self._values)
            )
        _pack(np.ascontiguousarray(answers), entries, first, self._spans, self._columns, self._values)
        self.stage[entries] = stage

    def answers(self, entries: Ints) -> Floats:
        """Return the answers of some entries."""
        answers = np.zeros((len(entries), self._width))
        _unpack(entries, self._spans, self._columns, self._values, answers)
        return answers

    def _grow(self, size: int) -> None:
        known, spans = self._keys[: self._counted[0]], _extended(self._spans, size, 0)
        slots, keys = np.full(2 * size, -1, dtype=np.int32), np.zeros((size, 2), dtype=np.uint64)
        _enter(known, slots, keys, np.zeros(1, dtype=np.int64), np.empty(len(known), dtype=np.int64))
        self._slots, self._keys, self._spans, self.stage = slots, keys, spans, _extended(self.stage, size, UNKNOWN)


def state_keys(states: Floats, hours: Ints) -> Keys:
    """Return a row of two words for each state at its hour. What is tripped counts as out."""
    keys, states = np.empty((len(states), 2), dtype=np.uint64), np.require(states, np.float64, ["C", "W"])
    _hash(states, states.view(np.uint64), np.array(hours, dtype=np.int64), keys)
    return keys


def _extended(array: NDArray[Any], length: int, filling: int) -> NDArray[Any]:
    longer = np.full((length, *array.shape[1:]), filling, dtype=array.dtype)
    longer[: len(array)] = array
    return longer


@subroutine
def _mixed(bits: np.uint64) -> np.uint64:
    """Scramble a word as SplitMix64 does."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.uint64(bits ^ (bits >> np.uint64(31)))


@kernel
def _hash(states: Floats, bits: Keys, hours: Ints, keys: Keys) -> None:
    for row in range(len(states)):
        one = _mixed(np.uint64(hours[row]))
        other = _mixed(one)
        for column in range(states.shape[1]):
            if states[row, column] < 1:
                place, left = _mixed(~np.uint64(column + 1)), bits[row, column] * np.uint64(states[row, column] > 0)
                one += _mixed(place ^ left)
                other += _mixed(_mixed(place) + left)
        keys[row, 0], keys[row, 1] = one, other


@kernel
def _enter(wanted: Keys, slots: NDArray[np.int32], keys: Keys, counted: Ints, entries: Ints) -> None:
    last = len(slots) - 1
    for row in range(len(wanted)):
        one, other = wanted[row, 0], wanted[row, 1]
        slot = np.intp(one & np.uint64(last))
        while slots[slot] >= 0 and (keys[slots[slot], 0] != one or keys[slots[slot], 1] != other):
            slot = (slot + 1) & last
        if slots[slot] < 0:
            slots[slot], keys[counted[0], 0], keys[counted[0], 1] = counted[0], one, other
            counted[0] += 1
        entries[row] = slots[slot]


@kernel
def _pack(
    answers: Floats, entries: Ints, used: int, spans: NDArray[np.int32], columns: NDArray[np.int32], values: Floats
) -> None:
    for row, entry in enumerate(entries):
        spans[entry, 0] = used
        for column in range(answers.shape[1]):
            if answers[row, column] != 0:
                columns[used], values[used], used = column, answers[row, column], used + 1
        spans[entry, 1] = used


@kernel
def _unpack(
    entries: Ints, spans: NDArray[np.int32], columns: NDArray[np.int32], values: Floats, answers: Floats
) -> None:
    for row, entry in enumerate(entries):
        for at in range(spans[entry, 0], spans[entry, 1]):
            answers[row, columns[at]] = values[at]
