"""Blocks made of independent blocks: series, parallel, banks, k-out-of-n and common mode."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.equipment import fields
from gridrel.equipment.block import Block, numbered
from gridrel.equipment.fields import Duration, Rate, Share, optional
from gridrel.equipment.fold import Fold, fold
from gridrel.equipment.levels import Levels, PartEffect
from gridrel.equipment.mmc import MMC
from gridrel.equipment.parts import Part, Unit
from gridrel.errors import InputError

MAX_PARTS = 20_000
MAX_DEPTH = 32


def one_block(key: str, value: object) -> Block:
    """Check a part."""
    if isinstance(value, Block):
        return value
    hint = "; RepairableMMC makes a block of it" if isinstance(value, MMC) else ""
    raise InputError(f"{key} must be a block, not {fields.quoted(value)}{hint}")


many_blocks = fields.list_of(one_block)
capacity_list = fields.list_of(fields.share)


@dataclass(frozen=True, repr=False)
class Group(Block):
    """A block whose capacity follows from the capacities of its members."""

    @property
    @abstractmethod
    def _members(self) -> Sequence[Block]:
        """The blocks directly inside."""

    @abstractmethod
    def _combine(self, members: list[Levels]) -> Fold:
        """Apply the group's rule."""

    @cached_property
    def _fold(self) -> Fold:
        return self._combine([member._levels for member in self._members])

    @cached_property
    def _part_count(self) -> int:
        return sum(member._part_count for member in self._members)

    @cached_property
    def _depth(self) -> int:
        return 1 + max(member._depth for member in self._members)

    @property
    def _stored_entries(self) -> int:
        return super()._stored_entries + self._fold.stored_entries

    def _innermost(self) -> Iterator[Block]:
        for member in self._members:
            yield from member._innermost()

    def _solve(self) -> Levels:
        if self._part_count > MAX_PARTS:
            raise InputError(f"it is too large: {self._part_count:,} parts, and the limit is {MAX_PARTS:,}")
        if self._depth > MAX_DEPTH:
            raise InputError(f"its blocks are nested {self._depth} deep, and the limit is {MAX_DEPTH}")
        return self._fold.levels

    def _effects_on(self, outcome: Floats, path: str) -> Iterator[PartEffect]:
        labels = numbered([member.name for member in self._members])
        outcomes = reversed(list(self._fold.given_each_member(outcome)))
        for member, label, given in zip(self._members, labels, outcomes, strict=True):
            yield from member._effects_on(given, f"{path} / {label}" if path else label)

    def _probability_after(self, years: Floats) -> Floats:
        course = {member: member._probability_after(years) for member in set(self._members)}
        return self._fold.probability([course[member] for member in self._members])


@dataclass(frozen=True, repr=False)
class _Listed(Group):
    parts: Annotated[Sequence[Block], many_blocks]

    @property
    def _members(self) -> Sequence[Block]:
        return self.parts

    def _with_parts(self, change: Callable[[Block], Block]) -> Block:
        changed = {part: part._with_parts(change) for part in dict.fromkeys(self.parts)}
        return replace(self, parts=[changed[part] for part in self.parts])


@dataclass(frozen=True, repr=False)
class Series(_Listed):
    """Parts that all carry the same power: the capacity is the least of theirs.

    A part can fail while another is out.

    >>> valve = Unit("valve", unavailability=0.1, repair_hours=5)
    >>> round(Series("pole", [valve, valve]).energy_availability, 6)
    0.81

    Reference: Guo et al. (2015), eq. 1.
    """

    def _combine(self, members: list[Levels]) -> Fold:
        return _least(members)


@dataclass(frozen=True, repr=False)
class Parallel(_Listed):
    """Parts that share the power: their capacities add up, as far as ``cap``.

    ``ratings`` has one number for each part, in any unit (1 each by default), and ``cap`` is in that unit.
    The block's own rating is the sum of the ratings, or the cap if that is less.

    >>> receiver = Unit("receiver", unavailability=0.1, repair_hours=5)
    >>> both = Parallel("receivers", [receiver, receiver], ratings=[80, 80], cap=150)
    >>> (150 * both.capacity_table["capacity"]).round().tolist()
    [150.0, 80.0, 0.0]

    Reference: Guo et al. (2015), eq. 2.
    """

    _: KW_ONLY
    ratings: Annotated[Sequence[float] | None, optional(fields.list_of(fields.positive))] = None
    cap: Annotated[float | None, optional(fields.positive)] = None

    def _conflicts(self) -> Iterator[str]:
        if self.ratings is not None and len(self.ratings) != len(self.parts):
            yield f"ratings needs one entry for each of its {len(self.parts)} parts, not {len(self.ratings)}"

    def _combine(self, members: list[Levels]) -> Fold:
        ratings = self.ratings or [1.0] * len(members)
        own_rating = min(math.fsum(ratings), self.cap or math.inf)
        return fold(
            members,
            contribution=lambda at: np.minimum(members[at].capacity[:, None] * ratings[at] / own_rating, 1),
            join=lambda so_far, added: np.minimum(so_far + added, 1),
            capacity=lambda states: states[:, 0],
        )


@dataclass(frozen=True, repr=False)
class Bank(_Listed):
    """Parts of which only the number failed matters: ``capacities[j]`` is left when j have failed.

    A derated part counts as working for the share of its rating that it still has, and as failed for the
    rest. So evenly falling capacities give the parts' mean, as ``Parallel`` does.

    >>> capacitor = Unit("capacitor", unavailability=0.1, repair_hours=10)
    >>> round(Bank("capacitors", [capacitor] * 2, capacities=[1, 0.75, 0]).energy_availability, 6)
    0.945

    Reference: Guo et al. (2015), Tables 2 and 3.
    """

    _: KW_ONLY
    capacities: Annotated[Sequence[float], capacity_list]

    def _conflicts(self) -> Iterator[str]:
        return capacity_conflicts(self.capacities, len(self.parts))

    def _combine(self, members: list[Levels]) -> Fold:
        return _by_number_failed(members, np.array(self.capacities))


@dataclass(frozen=True, repr=False)
class KOutOfN(_Listed):
    """Works while at least ``k`` of its parts work. With derated parts, it has the k-th greatest capacity.

    >>> pump = Unit("pump", unavailability=0.1, repair_hours=24)
    >>> round(KOutOfN("pumps", [pump] * 3, k=2).energy_availability, 6)
    0.972

    Reference: Li et al. (2019), eq. 8.
    """

    _: KW_ONLY
    k: Annotated[int, fields.whole(1, MAX_PARTS)]

    def _conflicts(self) -> Iterator[str]:
        if self.k > len(self.parts):
            yield f"k is {self.k}, above its number of parts, {len(self.parts)}"

    def _combine(self, members: list[Levels]) -> Fold:
        working = np.arange(len(members), -1, -1)
        return _by_number_failed(members, (working >= self.k).astype(float))


@dataclass(frozen=True, repr=False)
class CommonMode(Group):
    """A block with one more way to fail, which strikes all of it at once: a virtual unit in series.

    >>> cable = Unit("cable", failure_rate_per_year=0, repair_hours=1000)
    >>> pair = Parallel("pair", [cable, cable])
    >>> CommonMode("trench", pair, failure_rate_per_year=1, repair_hours=2190).energy_availability
    0.8

    Reference: Guo et al. (2015), section 2.
    """

    part: Annotated[Block, one_block]
    _: KW_ONLY
    failure_rate_per_year: Rate
    repair_hours: Duration
    failed_capacity: Share = 0.0

    @cached_property
    def _members(self) -> Sequence[Block]:
        event = Unit(
            "common mode",
            failure_rate_per_year=self.failure_rate_per_year,
            repair_hours=self.repair_hours,
            failed_capacity=self.failed_capacity,
        )
        return self.part, event

    def _combine(self, members: list[Levels]) -> Fold:
        return _least(members)

    def _with_parts(self, change: Callable[[Block], Block]) -> Block:
        return replace(self, part=self.part._with_parts(change))


class PartChain(NamedTuple):
    """An innermost part: its steady state, its rates per year, and each state's level of ``capacity``."""

    capacity: Floats
    path: tuple[str, ...]
    probability: Floats
    rates: Floats
    level: Ints


class Assembly(NamedTuple):
    """A group. ``level_at`` gives its level of ``capacity`` for each row of its members' levels."""

    capacity: Floats
    members: list["Assembly | PartChain"]
    level_at: Callable[[Ints], Ints]


def taken_apart(block: Block, path: tuple[str, ...]) -> Assembly | PartChain:
    """Return all that a simulation needs of a block. The ``path`` of each part is unique, and starts with this one."""
    if isinstance(block, Group):
        labelled = zip(block._members, numbered([member.name for member in block._members]), strict=True)
        members = [taken_apart(member, (*path, label)) for member, label in labelled]
        return Assembly(block._levels.capacity, members, block._fold.level_at)
    assert isinstance(block, Part)
    return PartChain(block._levels.capacity, path, block._chain.steady_state, block._chain.rates, block._merged[1])


def capacity_conflicts(capacities: Sequence[float], units: int) -> Iterator[str]:
    """Yield the faults of a list of capacities by the number of units failed."""
    if len(capacities) != units + 1:
        yield f"capacities needs {units + 1} entries, for 0 to {units} failed, not {len(capacities)}"
    if any(later > earlier for earlier, later in pairwise(capacities)):
        yield "capacities must not rise: the first is for none failed, the last for all failed"


def _least(members: list[Levels]) -> Fold:
    return fold(members, lambda at: members[at].capacity[:, None], np.minimum, lambda states: states[:, 0])


def _by_number_failed(members: list[Levels], capacities: Floats) -> Fold:
    """Cut the rating into bands at the members' levels, and count in each band the members that lack it."""
    edges = np.unique(np.concatenate([[0.0, 1.0], *(member.capacity for member in members)]))
    # Counting stops where further failures change nothing, which keeps 950 out of 1,000 small.
    enough = int(np.argmax(capacities == capacities[-1]))
    return fold(
        members,
        contribution=lambda at: (members[at].capacity[:, None] < edges[1:]).astype(float),
        join=lambda so_far, added: np.minimum(so_far + added, enough),
        capacity=lambda failed: capacities[failed.astype(int)] @ np.diff(edges),
    )
