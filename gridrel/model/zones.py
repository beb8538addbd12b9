"""Protection zones: the DC buses and lines that are joined without passing a breaker or a DC/DC converter."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from gridrel.model.bases import Component
from gridrel.model.components import DCBus, DCLine, bus_fields
from gridrel.model.poles import pole_of, poles_of, split_buses

_Node = tuple[str, str]
"""A bus and one of its poles, or no pole if it is balanced."""


class Breaker(NamedTuple):
    """The DC breaker between a line and the bus at one of its ends."""

    line: str
    bus: str
    failure_probability: float

    def __str__(self) -> str:
        return f"{self.line} at {self.bus}"


class Zone(NamedTuple):
    """What trips as one, and the ``breakers`` that must open for that. A line between two breakers is a zone.

    A trip takes out what is ``switched``: its buses, or where those have poles, all that touches its ``pole`` there.
    """

    buses: tuple[str, ...]
    lines: tuple[str, ...]
    breakers: tuple[Breaker, ...]
    restore_hours: float
    pole: str
    switched: tuple[str, ...]

    @property
    def members(self) -> tuple[str, ...]:
        """Its buses, then its lines."""
        return self.buses + self.lines


def breakers_of(line: DCLine) -> list[Breaker]:
    """Return a line's breakers, whether or not they part two zones."""
    ends, chance = {"from": line.from_bus, "to": line.to_bus}, line.breaker_failure_probability
    return [
        Breaker(line.name, bus, chance)
        for end, bus in ends.items()
        if line.breakers in (end, "both") and poles_of(line)
    ]


def zones_of(components: Sequence[Component]) -> list[Zone]:
    """Return the zones of what is in service, those with buses first, in the order of the grid.

    A bus with poles is in a zone on each. A pair of conductors is one thing, so without a breaker it joins the two.
    """
    working, split = [c for c in components if getattr(c, "in_service", False)], split_buses(components)
    buses = {bus.name: bus for bus in working if isinstance(bus, DCBus)}

    def nodes(component: Component, *ends: str) -> list[_Node]:
        return [(bus, pole) for bus in ends if bus in buses for pole in (poles_of(component) if bus in split else [""])]

    lines = [line for line in working if isinstance(line, DCLine) and poles_of(line)]
    joined, sides = nx.utils.UnionFind(), []
    for line in lines:
        own = [breaker for breaker in breakers_of(line) if breaker.bus in buses]
        joined.union(line.name, *nodes(line, *{line.from_bus, line.to_bus} - {each.bus for each in own}))
        sides += [(breaker, [line.name, *nodes(line, breaker.bus)]) for breaker in own]

    parts = defaultdict[object, tuple[list[_Node], list[DCLine], list[Breaker]]](lambda: ([], [], []))
    for node in (node for bus in buses.values() for node in nodes(bus, bus.name)):
        parts[joined[node]][0].append(node)
    for line in lines:
        parts[joined[line.name]][1].append(line)
    for breaker, around in sides:
        # A loop's only breaker has the same zone on both sides.
        if len(parted := dict.fromkeys(joined[side] for side in around)) > 1:
            for side in parted:
                parts[side][2].append(breaker)
    attached = defaultdict(list)
    for component in working if split else ():
        ends = (getattr(component, field) for field in bus_fields(type(component)))
        for node in nodes(component, *ends):
            attached[node].append(component.name)

    def zone(own: list[_Node], within: list[DCLine], around: list[Breaker]) -> Zone:
        names, poles = tuple(dict.fromkeys(bus for bus, _ in own)), {pole for _, pole in own} or {pole_of(within[0])}
        restore_hours = max((buses[bus].restore_hours for bus in names), default=0.0)
        switched = tuple(dict.fromkeys(name for node in own for name in (attached[node] if node[1] else node[:1])))
        pole = poles.pop() if len(poles) == 1 and "" not in poles else "both"
        return Zone(names, tuple(line.name for line in within), tuple(around), restore_hours, pole, switched)

    return [zone(*part) for part in parts.values()]
