"""Supply in a grid with poles, where a path is not enough: the current must come back.

A converter can deliver if a current can go from its low node round to its high one. That current may pass a
conductor either way, a converter downwards as a receiver, and upwards as a sender if power reaches its AC bus.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.islands import capacities
from gridrel.physics.network import Network
from gridrel.studies.contingency.supply_paths import SupplyPaths
from gridrel.studies.contingency.topological_cuts import Columns, CutSearch, Nodes, Path

_ANY_CHOICE = (0, 1, -1)


class _Arc(NamedTuple):
    """A way to a node, which ``outages`` close. It is open with these poles given up, if its ``source`` has supply."""

    head: int
    outages: Columns
    given_up: tuple[int, ...] = _ANY_CHOICE
    source: int | None = None


class ClosedPaths(SupplyPaths):
    """The *places* that power can reach are the AC buses, and then the insides of the DC/DC converters."""

    def __init__(self, network: Network, hour: int) -> None:
        super().__init__(network, hour)
        wiring, converters, columns = network.wiring, network.converters, network.columns
        intact, taken_by = np.ones((1, len(network.names))), self.outages_of()
        left, inside = capacities(network, intact), self.first_dc + np.arange(wiring.dcdcs)

        def outages(kind: str, member: int, *buses: int) -> Columns:
            own = [columns[kind].start + member, *(columns["dc_bus"].start + bus for bus in buses)]
            return frozenset().union(*(taken_by[column] for column in own))

        units = np.flatnonzero(self.working(intact)[1][0]).tolist()
        self._sources = [(network.generators.bus.item(unit), outages("generator", unit)) for unit in units]
        self._ac: list[list[_Arc]] = [[] for _ in range(self.first_dc + wiring.dcdcs)]
        for kind in network.ac_branches.kinds:
            for at in np.flatnonzero(left[kind.name][0]).tolist():
                _join(self._ac, kind.from_bus.item(at), kind.to_bus.item(at), outages(kind.name, at), _ANY_CHOICE)

        self._dc: list[list[_Arc]] = [[] for _ in range(wiring.nodes)]
        closed = np.any([wiring.conductors(left, pole)[0] for pole in _ANY_CHOICE], axis=0)
        for sort, span in wiring.sorts.items():
            for at in (span.start + np.flatnonzero(closed[span])).tolist():
                one, other, member = wiring.one.item(at), wiring.other.item(at), wiring.member.item(at)
                ends = one % wiring.buses, other % wiring.buses
                cutting = outages("dc_line", member, *ends) if sort in ("line", "pair") else outages("dc_bus", member)
                _join(
                    self._dc, one, other, cutting, {"positive_tie": (1,), "negative_tie": (-1,)}.get(sort, _ANY_CHOICE)
                )

        self._inlets: list[list[tuple[int, _Arc]]] = [[] for _ in self._ac]
        """For each place, the high node of each port that can feed it, with the way down through that port."""
        places = np.concatenate([converters.ac_bus, inside, inside]).tolist()
        for port in np.flatnonzero(wiring.ports(left)[0]).tolist():
            high, low, sign, is_converter = (
                *(end.item(port) for end in (wiring.high, wiring.low, wiring.sign)),
                port < len(converters),
            )
            kind_name, at = ("converter", port) if is_converter else ("dcdc", places[port] - self.first_dc)
            choices = (0, -sign) if sign and wiring.transfers.any() else (0,)
            down = _Arc(low, outages(kind_name, at, wiring.port_bus.item(port)), choices)
            if not is_converter or converters.inverts[port]:
                self._dc[high].append(down)
                self._inlets[places[port]].append((high, down))
            if not is_converter or converters.rectifies[port]:
                self._dc[low].append(down._replace(head=high, source=places[port]))

    def stranded_mw(self, states: Floats) -> Floats:
        """Return the load of the buses that no closed path from a working generator can feed."""
        supplied = (self.supplied(frozenset(np.flatnonzero(state <= 0).tolist())) for state in states)
        dark = [[bus not in places for bus in range(self.first_dc)] for places in supplied]
        return np.asarray(self.load * np.array(dark).reshape(len(states), self.first_dc))

    def supplied(self, out: Columns, until: int | None = None) -> dict[int, Columns]:
        """Return the places that power reaches, each with the outages that would break one way to it.

        The search may stop once it has reached the AC bus ``until``.
        """
        found: dict[int, Columns] = {}
        self._spread_ac([source for source in self._sources if out.isdisjoint(source[1])], out, found)
        nearby: dict[int, Columns] = {}
        if until is not None and until not in found:
            self._spread_ac([(until, frozenset())], out, nearby)
        count = -1
        while count < len(found):
            count = len(found)
            for place in (*nearby, *range(len(self._ac))):
                if until in found:
                    return found
                if place not in found and (loop := self._loop_into(place, out, found)) is not None:
                    self._spread_ac([(place, loop)], out, found)
        return found

    def _spread_ac(self, starts: list[tuple[int, Columns]], out: Columns, found: dict[int, Columns]) -> None:
        waiting = deque(starts)
        while waiting:
            place, way = waiting.popleft()
            if place not in found:
                found[place] = way
                waiting += ((arc.head, way | arc.outages) for arc in self._ac[place] if out.isdisjoint(arc.outages))

    def _loop_into(self, place: int, out: Columns, found: dict[int, Columns]) -> Columns | None:
        """Return what would break a shortest loop that feeds a place, or None if there is no loop."""
        for high, inlet, given_up in ((*each, pole) for each in self._inlets[place] for pole in each[1].given_up):
            reached_by, waiting = {inlet.head: (high, inlet)}, deque([inlet.head] * out.isdisjoint(inlet.outages))
            while waiting and high not in reached_by:
                for arc in self._dc[node := waiting.popleft()]:
                    is_open = arc.head not in reached_by and given_up in arc.given_up and out.isdisjoint(arc.outages)
                    if is_open and (arc.source is None or arc.source in found):
                        reached_by[arc.head] = node, arc
                        waiting.append(arc.head)
            if high in reached_by:
                loop, node = set(inlet.outages), high
                while node != inlet.head:
                    node, arc = reached_by[node]
                    loop.update(arc.outages, () if arc.source is None else found[arc.source])
                return frozenset(loop)
        return None


def _join(arcs: list[list[_Arc]], one: int, other: int, outages: Columns, given_up: tuple[int, ...]) -> None:
    arcs[one].append(_Arc(other, outages, given_up))
    arcs[other].append(_Arc(one, outages, given_up))


class ClosedCutSearch(CutSearch):
    """The same search, in which a whole loop with its supply is one link of a path."""

    def __init__(self, paths: ClosedPaths, columns: Iterable[int], judged: Flags, level_mw: float, order: int) -> None:
        super().__init__(paths, columns, judged, level_mw, order)
        self._paths = paths
        # A return is behind no bus, so no outage is known to serve no purpose.
        for behind in self._behind.values():
            behind.add(self._source)

    def _path(self, bus: int, out: Columns, turn: int, dark: Nodes) -> Path | None:
        way = self._paths.supplied(out, bus).get(bus)
        return None if way is None else [(bus, way.intersection(self._behind))]

    def _stranded(self, out: Columns) -> set[int]:
        return self._load.keys() - self._paths.supplied(out).keys()
