"""What the kinds that join two AC buses, or two DC buses, have in common."""

from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.kind import Bounds, Kind, Point, fixed, within
from gridrel.physics.conditions import Capacities, Conditions
from gridrel.physics.numerics.groups import closes_a_loop, labels


class BranchKind(Kind):
    """A kind whose members join islands. ``flow`` is the variable of what the whole of one brings to ``to_bus``.

    ``impedance`` is NaN where the flow is free.
    """

    flow: ClassVar[str]
    impedance: Floats
    limit: Floats

    def _compile(self) -> None:
        self.from_bus, self.to_bus = self.buses["from_bus"], self.buses["to_bus"]
        self.bus_kind = self._bus_kinds["to_bus"]

    def flow_limit(self) -> Floats:
        """Return the flow that is within all limits at a ratio of 1, at any allowed voltage; -1 if none is."""
        return self.limit

    def offset(self) -> Floats:
        """Return the drop along each branch when nothing flows: a phase shift in radians, at its stated value."""
        return np.zeros(len(self))

    def offset_range(self) -> Floats:
        """Return the least and the most to which load shedding may set that drop, a row each."""
        return np.zeros((2, len(self)))

    def set_points(self) -> tuple[Floats, Floats]:
        """Return, for the power flow, the ratio to hold, and the power to deliver instead or else NaN."""
        return np.ones(len(self)), np.full(len(self), np.nan)

    def point(self, conditions: Conditions, solved: Point) -> Point:
        return {self.flow: conditions.capacity[self.name] * solved[self.flow]}


class LineKind(BranchKind):
    """A branch whose one variable is its flow, and whose one equation is the drop along it."""

    def inflow(self, m: Any, name: str, field: str) -> Any:
        flow = m.component(f"{self.name}_capacity")[name] * m.component(self.flow)[name]
        return flow if field == "to_bus" else -flow

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        return {self.flow: within(self.limit, live), f"{self.name}_capacity": fixed(conditions.capacity[self.name])}

    def active(self, conditions: Conditions, live: Flags) -> dict[str, Flags]:
        live = live & ~np.isnan(self.impedance)
        # Round a loop of perfect conductors one equation repeats the others, which solvers take badly.
        if (perfect := self.impedance == 0).any():
            live &= ~closes_a_loop(len(self.network.kinds[self.bus_kind]), self.from_bus, self.to_bus, live & perfect)
        return super().active(conditions, live)

    def equation_unit(self, base_mw: float) -> Floats:
        # Over a busbar coupler, a drop within the solvers' tolerance would hide a large error in the flow.
        drop = np.abs(self.impedance) * base_mw
        return np.clip(1e4 * np.where(drop > 0, drop, drop[drop > 0].min(initial=1.0)), 1e-4, 1.0)


class Branches:
    """The branches of all kinds between one kind of bus, as one series."""

    def __init__(self, kinds: Iterable[Kind], buses: Kind) -> None:
        self.kinds = [kind for kind in kinds if isinstance(kind, BranchKind) and kind.bus_kind == buses.name]
        self._bus_count = len(buses)
        self.names = [name for kind in self.kinds for name in kind.names]
        self.from_bus: Ints = np.concatenate([kind.from_bus for kind in self.kinds])
        self.to_bus: Ints = np.concatenate([kind.to_bus for kind in self.kinds])
        self.impedance = np.concatenate([kind.impedance for kind in self.kinds])
        self.limit = np.concatenate([kind.limit for kind in self.kinds])
        self.flow_limit = np.concatenate([kind.flow_limit() for kind in self.kinds])
        self.offset = np.concatenate([kind.offset() for kind in self.kinds])
        self.offset_range = np.hstack([kind.offset_range() for kind in self.kinds])
        self.ratio: Floats
        self.ratio, self.delivery = np.hstack([kind.set_points() for kind in self.kinds])

    def capacity(self, by_kind: Capacities) -> Floats:
        """Return the capacity of each branch."""
        return np.hstack([by_kind[kind.name] for kind in self.kinds])

    def islands(self, by_kind: Capacities) -> Ints:
        """Label each bus by the first that working branches join it to."""
        return self.joined_by(np.hstack([by_kind[kind.name] > 0 for kind in self.kinds]))

    def joined_by(self, closed: Flags) -> Ints:
        """Label each bus by the first that the ``closed`` branches join it to."""
        return labels(self._bus_count, self.from_bus, self.to_bus, closed)

    def by_kind(self, values: Floats) -> list[tuple[BranchKind, Floats]]:
        """Split the columns of an array among the kinds."""
        return list(zip(self.kinds, np.hsplit(values, np.cumsum(list(map(len, self.kinds)))[:-1]), strict=True))
