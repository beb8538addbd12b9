"""A batch of states as the physics sees them."""

from enum import IntEnum
from typing import NamedTuple

from gridrel.arrays import Floats, Ints

Capacities = dict[str, Floats]
"""By kind, the share of its capacity that each component has: a row a state."""


class Blocked(IntEnum):
    """Why a sound converter is switched off."""

    NOT = 0
    NO_COUNTERPART = 1
    NO_SUPPLY = 2
    NO_LOAD_LOSSES = 3
    NO_CLOSED_PATH = 4
    POLE_GIVEN_UP = 5


class Conditions(NamedTuple):
    """Every array has a row for each state.

    ``capacity`` allows for service status, common outages, failed DC buses and what is switched off. An island is
    labelled by its first bus: ``island`` and ``ac_island`` by an AC bus, ``dc_island`` by a DC bus (-1 if dead).
    ``supply`` is what the island rules count on from each generator: its ``max_p``, but for a slack in a power flow.

    The last three have no columns in a balanced grid. ``conductor`` is the capacity of each energised conductor of the
    wiring. ``circuit`` labels each node by the first that conductors and converters join it to (-1 if dead).
    ``given_up`` is the pole that each DC bus has given up for return transfer: 1, -1, or 0 for none.
    """

    capacity: Capacities
    load: Floats
    max_p: Floats
    min_p: Floats
    supply: Floats
    ac_island: Ints
    dc_island: Ints
    island: Ints
    blocked: Ints
    conductor: Floats
    circuit: Ints
    given_up: Ints

    @property
    def converter(self) -> Floats:
        """The capacity of the converters."""
        return self.capacity["converter"]

    def take(self, rows: Ints) -> "Conditions":
        """Return some of the states."""
        capacity = {kind: left[rows] for kind, left in self.capacity.items()}
        return Conditions._make([capacity, *(array[rows] for array in self[1:])])
