"""Protection zones: the DC buses and lines that are joined without passing a breaker or a DC/DC converter."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from gridrel.model.bases import Component
from gridrel.model.components import DCBus, DCLine


class Breaker(NamedTuple):
    """The DC breaker between a line and the bus at one of its ends."""

    line: str
    bus: str
    failure_probability: float

    def __str__(self) -> str:
        return f"{self.line} at {self.bus}"


class Zone(NamedTuple):
    """What trips as one, and the ``breakers`` that must open for that. A line between two breakers is a zone."""

    buses: tuple[str, ...]
    lines: tuple[str, ...]
    breakers: tuple[Breaker, ...]
    restore_hours: float

    @property
    def members(self) -> tuple[str, ...]:
        """Its buses, then its lines."""
        return self.buses + self.lines


def breakers_of(line: DCLine) -> list[Breaker]:
    """Return a line's breakers, whether or not they part two zones."""
    ends, chance = {"from": line.from_bus, "to": line.to_bus}, line.breaker_failure_probability
    return [Breaker(line.name, bus, chance) for end, bus in ends.items() if line.breakers in (end, "both")]


def zones_of(components: Iterable[Component]) -> list[Zone]:
    """Return the zones of what is in service, those with buses first, in the order of the grid."""
    working = [c for c in components if isinstance(c, DCBus | DCLine) and c.in_service]
    buses = {bus.name: bus for bus in working if isinstance(bus, DCBus)}
    lines = [line for line in working if isinstance(line, DCLine)]
    joined = nx.utils.UnionFind()
    breakers = []
    for line in lines:
        own = [breaker for breaker in breakers_of(line) if breaker.bus in buses]
        joined.union(line.name, *(({line.from_bus, line.to_bus} & buses.keys()) - {each.bus for each in own}))
        breakers += own

    parts = defaultdict[str, tuple[list[str], list[str], list[Breaker]]](lambda: ([], [], []))
    for bus in buses:
        parts[joined[bus]][0].append(bus)
    for line in lines:
        parts[joined[line.name]][1].append(line.name)
    # A loop's only breaker has the same zone on both sides.
    for breaker in (each for each in breakers if joined[each.line] != joined[each.bus]):
        for side in (breaker.line, breaker.bus):
            parts[joined[side]][2].append(breaker)
    return [
        Zone(tuple(own), tuple(within), tuple(around), max((buses[bus].restore_hours for bus in own), default=0.0))
        for own, within, around in parts.values()
    ]
