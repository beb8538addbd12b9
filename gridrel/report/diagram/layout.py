"""Where each symbol and wire of the diagram goes. A position is a complex number, in points."""

import cmath
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from gridrel.errors import raise_faults
from gridrel.model.components import bus_fields
from gridrel.model.grid import Grid, checked_components
from gridrel.model.zones import breakers_of
from gridrel.report.diagram.positions import Points, bus_positions
from gridrel.report.diagram.sheet import Sheet
from gridrel.report.diagram.symbols import LOOKS, look_of

BAND_WIDTH = 10.0
"""The width of a zone's shading along a line. Parallel lines are then this far apart, so none lies in another's."""

_PROTECTION_FIELDS = frozenset({"breakers", "breaker_failure_probability", "restore_hours"})
_BREAKER_ROOM = 3.2 * (1 + 1j)
_STATION_LENGTH = 33.0
_CLEARANCE = 11.0
_COMPASS = np.exp(1j * np.radians(np.arange(0, 360, 15)))


class Layout:
    """A grid on the sheet.

    ``at`` has the centre of each component and ``wires`` its route. ``facing`` is the direction in which a line
    runs, or across which an AC bus's bar lies. ``loads`` has the tip of each load's arrow, ``stations`` the AC bus
    and the virtual AC bus of each station, and ``beside`` the DC bus of each AC bus that was put next to one.
    If the grid states anything of its protection, ``breakers`` has the place of each, by its line and then its bus.
    ``earths`` has the place of each neutral's earth, and ``signs`` that of the sign of each converter's pole.
    """

    def __init__(self, grid: Grid) -> None:
        self.components: dict[str, Any] = {c.name: c for c in checked_components(grid)}
        undrawn = (c for c in self.components.values() if c.kind not in (*LOOKS, "common_outage"))
        raise_faults(f"{c.kind} {c.name!r}: the diagram does not support this kind of component" for c in undrawn)
        self.branches = [c for c in self.components.values() if len(bus_fields(type(c))) == 2]
        self.wires: dict[str, list[complex]] = {}
        self.facing: dict[str, complex] = {}
        self.loads: dict[str, complex] = {}
        self.earths: dict[str, complex] = {}
        self.signs: dict[str, complex] = {}
        self.virtual_buses: list[tuple[str, complex]] = []
        self.shows_protection = any(_PROTECTION_FIELDS & c._stated().keys() for c in self.of_kind("dc_bus", "dc_line"))
        self.breakers: dict[str, dict[str, complex]] = {}
        bundles = self._bundles()
        links, given = self._links(bundles), self._coordinates()
        self.beside = self._beside(links, given)
        links.remove_nodes_from(self.beside)
        self.at = bus_positions(links, {name: point for name, point in given.items() if name in links})
        self.sheet = Sheet(list(self.at.values()))
        self._buses: Points = np.array(list(self.at.values()), dtype=np.complex128)
        self._pull: dict[str, complex] = defaultdict(complex)
        for name, point in self.at.items():
            self._put(name, point)
        self._obstacles = self._buses
        # Converters first, so that the lines can go round them.
        for (one, other), members in sorted(bundles.items(), key=lambda bundle: bundle[1][0].kind.endswith("line")):
            if one not in self.beside:
                self._join(one, other, members, self._detour(self.at[one], self.at[other]))
        if self.shows_protection:
            # The shortest lines have the least choice.
            for line in sorted(self.of_kind("dc_line"), key=lambda c: abs(self.at[c.to_bus] - self.at[c.from_bus])):
                self.breakers[line.name] = {b.bus: self._put_breaker(line.name, b.bus) for b in breakers_of(line)}
        # The most hemmed-in stations choose first.
        for bus in sorted(self.beside, key=lambda bus: -links.degree(self.beside[bus])):
            self._put_beside(bus, self.beside[bus], links[self.beside[bus]])
            self._join(bus, self.beside[bus], bundles[bus, self.beside[bus]], 0.0)
        self._buses_beside: Points = np.array([self.at[bus] for bus in self.beside], dtype=np.complex128)
        units = defaultdict(list)
        for generator in self.of_kind("generator"):
            units[generator.bus].append(generator.name)
        for bus in self.of_kind("ac_bus"):
            self._attach(bus.name, units[bus.name], bus.load_mw > 0)
        for bus in (bus.name for bus in self.of_kind("dc_bus") if bus.earth_r_ohm is not None):
            self._put_earth(bus)

    def of_kind(self, *kinds: str) -> list[Any]:
        """Return the components of these kinds."""
        return [component for component in self.components.values() if component.kind in kinds]

    def buses_near(self, name: str) -> Points:
        """Return the positions of the buses that a bus could be taken for."""
        if not self.components[name].kind.endswith("bus"):
            return self._buses[:0]
        rivals = self._buses_beside if name in self.beside else self._buses
        distance = abs(rivals - self.at[name])
        return rivals[(distance > 0) & (distance < 300)]

    def _bundles(self) -> dict[tuple[str, str], list[Any]]:
        """Group what runs between the same two buses. A station's AC bus comes first."""
        bundles = defaultdict(list)
        for branch in self.branches:
            ends = [getattr(branch, role) for role in bus_fields(type(branch))]
            one, other = sorted(ends, key=lambda bus: (self.components[bus].kind, bus))
            bundles[one, other].append(branch)
        return bundles

    def _links(self, bundles: dict[tuple[str, str], list[Any]]) -> nx.Graph:
        links = nx.Graph()
        links.add_nodes_from(bus.name for bus in self.of_kind("dc_bus", "ac_bus"))
        for ends, members in bundles.items():
            links.add_edge(*ends, length=1.3 if members[0].kind == "dc_line" else 1.0)
        return links

    def _coordinates(self) -> dict[str, complex]:
        buses = self.of_kind("dc_bus", "ac_bus")
        return {bus.name: complex(bus.x, bus.y) for bus in buses if None not in (bus.x, bus.y)}

    def _beside(self, links: nx.Graph, given: dict[str, complex]) -> dict[str, str]:
        """Find the AC buses that have one station, no line, and no place of their own."""
        extent = abs(np.array([*given.values()]) - next(iter(given.values()))).max() if given else 0.0
        beside = {}
        for bus in (bus.name for bus in self.of_kind("ac_bus") if links.degree(bus.name) == 1):
            [station] = links[bus]
            own_place = bus in given and abs(given[bus] - given.get(station, np.inf)) > 0.02 * extent
            if self.components[station].kind == "dc_bus" and not own_place:
                beside[bus] = station
        return beside

    def _put(self, name: str, point: complex) -> None:
        self.at[name] = point
        self.sheet.take_box(point, LOOKS[self.components[name].kind].size * (1 + 1j))

    def _wire(self, name: str, route: list[complex]) -> None:
        self.wires[name] = route
        self.sheet.take_wire(route)

    def _detour(self, start: complex, end: complex) -> float:
        """Return how far to the side a wire must run so that it does not seem to touch another bus or a converter."""
        others = (self._obstacles - start) / _unit(end - start)
        aside = others.imag[(others.real > _CLEARANCE) & (others.real < abs(end - start) - _CLEARANCE)]
        return min((0.0, 12.0, -12.0, 22.0, -22.0), key=lambda y: int((abs(aside - y) < _CLEARANCE).sum()))

    def _join(self, one: str, other: str, members: Sequence[Any], detour: float) -> None:
        """Lay parallel branches side by side."""
        start, end = self.at[one], self.at[other]
        along = _unit(end - start)
        for bus in (one, other):
            self._pull[bus] += along**2
        if members[0].kind == "converter":
            virtual = start + along * max(8.0, abs(end - start) / 2 - 17)
            self.virtual_buses.append((one, virtual))
            self.sheet.take_wire([start, virtual])
            start = virtual
        pitch = max(LOOKS[member.kind].pitch for member in members)
        if self.shows_protection and members[0].kind != "ac_line":
            pitch = max(pitch, BAND_WIDTH)
        splay = along * min(14.0, abs(end - start) / 4)
        for member, offset in _side_by_side(members, pitch):
            aside = 1j * along * (detour + offset)
            self._wire(member.name, [start, start + splay + aside, end - splay + aside, end])
            self.facing[member.name] = -along if getattr(member, "from_bus", one) != one else along
            self.at[member.name] = (start + end) / 2 + aside - (along if member.kind == "converter" else 0)
            if LOOKS[member.kind].size:
                self._put(member.name, self.at[member.name])
                self._obstacles = np.append(self._obstacles, self.at[member.name])
            if getattr(member, "pole", "both") != "both":
                corner = along * (8.3 + np.copysign(3.4, offset) * 1j) / max(abs(along.real), abs(along.imag))
                self.signs[member.name] = self.at[member.name] + corner
                self.sheet.take_box(self.signs[member.name], 2 + 2j)

    def _put_earth(self, bus: str) -> None:
        """Hang an earth where there is room, and downwards if that is as good."""
        origin, probe = self.at[bus], _patch(np.arange(7, 19), np.arange(-4, 5))
        covered = np.minimum(self.sheet.cost_at(origin + _COMPASS[:, None] * probe), 8.0).sum(axis=1)
        self.earths[bus] = origin + 12 * complex(_COMPASS[(covered + 2 * _COMPASS.imag).round(3).argmin()])
        self.sheet.take_box(self.earths[bus], LOOKS["earth"].size * (1 + 1j))

    def _put_breaker(self, line: str, bus: str) -> complex:
        """Return the first place with room on a line's straight part, from one end and short of its middle."""
        route = self.wires[line]
        start, end = route[1:3] if route[0] == self.at[bus] else route[2:0:-1]
        steps = np.arange(3.0, max(4.0, min(45.0, abs(end - start) / 2 - 9)), 2.0)
        spots = [complex(start + step * _unit(end - start)) for step in steps]
        # Some wire is always under it: its own.
        own_wire = 5 * _BREAKER_ROOM.real
        spot = min(spots, key=lambda spot: max(own_wire, self.sheet.cost_of_box(spot, _BREAKER_ROOM)))
        self.sheet.take_box(spot, _BREAKER_ROOM)
        return spot

    def _put_beside(self, bus: str, station: str, neighbours: Iterable[str]) -> None:
        """Point a station where there is most room, and then away from its lines."""
        origin = self.at[station]
        probe = _patch(np.arange(11, _STATION_LENGTH + 24), np.arange(-12, 13))
        covered = np.minimum(self.sheet.cost_at(origin + _COMPASS[:, None] * probe), 4.0).sum(axis=1)
        lines = sum(_unit(self.at[other] - origin) for other in neighbours)
        towards_lines = (_COMPASS.conj() * lines).real
        slanted = abs((_COMPASS**2).imag) > 1e-6
        direction = complex(_COMPASS[(covered + 4 * towards_lines + 3 * slanted).round(3).argmin()])
        self._put(bus, origin + _STATION_LENGTH * direction)

    def _attach(self, bus: str, generators: list[str], has_load: bool) -> None:
        """Hang a bus's generators and its load where there is room, clear of its bar."""
        centre = self.at[bus]
        self.facing[bus] = facing = _unit(cmath.sqrt(self._pull[bus])) if abs(self._pull[bus]) > 0.1 else 1j
        count = len(generators) + has_load
        turns = np.radians([0] * (count != 2) + [40, -40, 20, -20, 60, -60])
        directions = np.outer(np.exp(1j * turns), [facing, -facing]).ravel()
        rings = [17.0 + 10 * ring for ring in range(1 + count // 3)]
        spots = np.outer(rings, directions).ravel()
        probe = _patch(np.arange(-5, 6), np.arange(-5, 6))
        for name in [*[None] * has_load, *generators]:
            covered, crowded = (self.sheet.cost_at(centre + spots[:, None] + reach * probe) for reach in (1, 1.6))
            cost = covered.sum(axis=1) + (crowded > 0).sum(axis=1) + abs(spots).round()
            spot = centre + complex(spots[cost.argmin()])
            self.sheet.take_wire([centre, spot])
            if name is None:
                self.loads[bus] = spot
                self.sheet.take_box(spot, LOOKS["load"].size * (1 + 1j))
            else:
                self.wires[name] = [centre, spot]
                self._put(name, spot)


def _side_by_side(members: Sequence[Any], pitch: float) -> list[tuple[Any, float]]:
    """Return how far each lies from the middle. A route's conductors lie close, with the return in between."""
    routes: list[dict[str, Any]] = []
    for member in members:
        conductor = getattr(member, "conductor", "both")
        free = (route for route in routes if "both" not in (conductor, *route) and conductor not in route)
        if (route := next(free, None)) is None:
            routes.append(route := {})
        route[conductor] = member
    places, edge = [], 0.0
    for route in routes:
        for conductor in sorted(route, key=("both", "positive", "return", "negative").index):
            places.append((route[conductor], edge))
            edge += (own := LOOKS[look_of(route[conductor])].pitch)
        edge += pitch - own + 2 * (len(route) > 1)
    return [(member, place - places[-1][1] / 2) for member, place in places]


def _patch(along: Iterable[float], across: Iterable[float]) -> Any:
    return np.add.outer(np.array(along), 1j * np.array(across)).ravel()


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1 + 0j
