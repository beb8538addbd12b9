"""A block taken apart, for a simulation that runs each innermost part through time on its own."""

from collections.abc import Callable
from typing import NamedTuple

from gridrel.arrays import Floats, Ints
from gridrel.equipment.block import Block, numbered
from gridrel.equipment.groups import Group
from gridrel.equipment.parts import Part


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
