"""What the physics of every kind of component provides.

Powers are in MW and voltages in pu. A current is given as the power that it would carry at 1 pu, so it is in MW
too, and a resistance is the voltage drop in pu for one such MW. Equation numbers are those of Xie et al. (2017).
"""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.components import KINDS, bus_fields
from gridrel.physics.conditions import Conditions

if TYPE_CHECKING:
    from gridrel.physics.network import Network

Point = dict[str, Floats]
"""An operating point for each state of a batch: quantities by name, with a column for each member of their kind."""

Bounds = tuple[Floats | float, Floats | float, Floats | float]
"""A variable's least and greatest value, and where a solver starts."""


class Limit(NamedTuple):
    """One quantity of one kind, in the user's unit. A dead member's value is NaN, which breaks no limit.

    The bounds of the model's ``variables`` enforce it. The loading in a table is against the limit that ``is_rating``.
    """

    quantity: str
    variables: tuple[str, ...]
    value: Floats
    low: Floats | float
    high: Floats | float
    tolerance: float = 1e-3
    is_rating: bool = False

    @property
    def excess(self) -> Floats:
        """How far each value is above its range, or if negative below it."""
        return np.nan_to_num(self.value - np.clip(self.value, self.low, self.high))

    @property
    def size(self) -> Floats:
        """What an excess is a share of: the bound that is passed, or 1 for a bound of nothing."""
        bound = np.nan_to_num(np.abs(np.clip(self.value, self.low, self.high)))
        return np.where(bound > 0, bound, 1.0)

    @property
    def is_broken(self) -> Flags:
        """Whether each value is outside its range by more than the tolerance."""
        return np.abs(self.excess) > self.tolerance


class Kind(ABC):
    """A grid's members of one kind, as arrays.

    ``variables`` and ``given``, which every state fixes, are its variables in the Pyomo model; a name that ends in
    ``_mw`` is a power. Each of its equations is a method of that name, which takes the model, a member and the
    member's position, and returns what must be zero, or None. No equation may be more than quadratic.
    """

    name: ClassVar[str]
    cause: ClassVar[str]
    """The row of ``by_cause`` that its outages are blamed on."""
    variables: tuple[str, ...] = ()
    bounded_by: ClassVar[dict[str, tuple[str, str]]] = {}
    """The fields that bound a variable from below and from above. Of several, the first that is stated holds."""
    given: ClassVar[tuple[str, ...]] = ()
    power_equations: tuple[str, ...] = ()
    per_unit_equations: tuple[str, ...] = ()

    def __init__(self, network: "Network", members: list[Any]) -> None:
        self.network, self.members = network, members
        self.names: list[str] = [member.name for member in members]
        self._bus_kinds = bus_fields(KINDS[self.name])
        self.buses: dict[str, Ints] = {field: self.positions(field, network.bus_position) for field in self._bus_kinds}
        """For each field that names a bus, that bus of each member."""
        self._compile()

    def __len__(self) -> int:
        return len(self.members)

    @abstractmethod
    def _compile(self) -> None:
        """Set the arrays. Only the kinds before this one are there yet."""

    def values(self, field: str, missing: float = math.nan) -> Floats:
        """Return a numeric field of every member."""
        given = (getattr(member, field) for member in self.members)
        return np.array([missing if value is None else value for value in given], dtype=np.float64)

    def where(self, field: str, *choices: str | None) -> Flags:
        """Say which members have one of these choices in a field."""
        return np.array([getattr(member, field) in choices for member in self.members], dtype=bool)

    def positions(self, field: str, position: dict[str, int]) -> Ints:
        """Return the position of what a field of each member names, or -1 if it names nothing."""
        return np.array([position.get(getattr(member, field), -1) for member in self.members], dtype=np.int64)

    def listed(self, marked: Flags) -> str:
        """Return the names of the marked members, for a sentence."""
        return ", ".join(self.names[member] for member in np.flatnonzero(marked))

    def limited(self, own: Any, of_buses: dict[str, Any]) -> Any:
        """Return the members' capacities or flags, each lowered to that of its buses, which are given by kind."""
        for field, bus_kind in self._bus_kinds.items():
            if bus_kind in of_buses:
                own = np.minimum(own, of_buses[bus_kind].take(self.buses[field], axis=-1))
        return own

    def inflow(self, m: Any, name: str, field: str) -> Any:
        """Return what a member brings to the bus that its ``field`` names: a power if AC, a current if DC."""
        raise NotImplementedError(f"{type(self).__name__} must say what flows into its {field}")

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        """Return the bounds of every variable. What belongs to a member that is not ``live`` is fixed."""
        return {}

    def always_zero(self) -> dict[str, Any]:
        """Return, by variable, the members for which every state fixes it at zero. This only saves time."""
        return {}

    def active(self, conditions: Conditions, live: Flags) -> dict[str, Flags]:
        """Say, by equation, for which members it holds."""
        return dict.fromkeys((*self.power_equations, *self.per_unit_equations), live)

    def bounded_at_bus(self) -> dict[str, str]:
        """Return the variables that keep to the voltage limits of a DC bus, each with the field that names it."""
        return {}

    def equation_unit(self, base_mw: float) -> Floats | float:
        """Return the size of a residual that counts as 1 in the equations in pu."""
        return 1.0

    def point(self, conditions: Conditions, solved: Point) -> Point:
        """Return the quantities of the operating point that differ from the model's ``solved`` variables."""
        return {}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        """Return the limits on an operating point."""
        return []

    @abstractmethod
    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        """Return the columns of its table in a result, without the loading. With none it has no table."""

    def _rating(
        self, conditions: Conditions, quantity: str, variables: tuple[str, ...], flow: Floats, rating: Floats
    ) -> Limit:
        """Return the limit on a flow in either direction, which falls with the capacity."""
        capacity = conditions.capacity[self.name]
        value, share = (np.where(capacity > 0, known, np.nan) for known in (np.abs(flow), capacity))
        return Limit(quantity, variables, value, -np.inf, share * rating, is_rating=True)


def fixed(value: Floats | float) -> Bounds:
    """Return the bounds of a given variable."""
    return value, value, 0.0


def within(limit: Floats | float, live: Flags) -> Bounds:
    """Return the bounds of a flow that may run either way."""
    bound = np.where(live, limit, 0.0)
    return -bound, bound, 0.0
