"""Protection zones, as bands under their buses and lines that end at the breakers."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.colors import to_hex, to_rgb
from matplotlib.path import Path

from gridrel.report.diagram.key import Entry
from gridrel.report.diagram.layout import BAND_WIDTH, Layout
from gridrel.report.diagram.lettering import placed, width_of
from gridrel.report.diagram.sheet import SOLID
from gridrel.report.diagram.symbols import SHADE, Label, Shape, circle, line
from gridrel.report.figures import megawatts
from gridrel.report.palette import GREEN, PURPLE, SKY, SLATE
from gridrel.studies.screening.protection_zones import listed_zones

# Orange and vermilion are left to the marks of outages and shed load.
_HUES = (SKY, GREEN, PURPLE, "#d9c400", "#7a68d9")
_PALE, _GREYS = 0.26, (0.1, 0.24, 0.17)
_BUS_RADIUS = 7.5
_HALF_GAP = 1.3
_MIDDLE = 7.0


class Shading:
    """The zones of more than one bus or line, numbered as in their listing.

    Under a colour scale they are ``grey``. Their outlines, the gaps at the breakers and their numbers then tell
    them apart, as they do on a printer without colour.
    """

    def __init__(self, layout: Layout, *, grey: bool) -> None:
        listed = listed_zones(list(layout.components.values())) if layout.shows_protection else []
        self._layout, self._zones = layout, [each for each in listed if len(each.zone.members) > 1]
        self._zone_of = {name: number for number, each in enumerate(self._zones) for name in each.zone.members}
        self._on_pole = {(bus, each.zone.pole): n for n, each in enumerate(self._zones) for bus in each.zone.buses}
        greys = [(SLATE, _paled(SLATE, strength)) for strength in _GREYS]
        colours = greys if grey else [(_darkened(hue), _paled(hue, _PALE)) for hue in _HUES]
        self._colours = [colours[choice] for choice in self._unlike_neighbours(len(colours))]

    def shapes(self) -> Iterator[Shape]:
        """Yield the bands, and mark their edges on the sheet so that labels keep off them."""
        outlines: list[list[Path]] = [[] for _ in self._zones]
        for (bus, _), number in self._on_pole.items():
            # Where each pole of a bus has its zone, the later is drawn inside the earlier.
            radius = _BUS_RADIUS + 2.0 * (number != self._zone_of[bus])
            outlines[number].append(circle(self._layout.at[bus], radius))
            self._layout.sheet.take_wire([self._layout.at[bus] + radius * 1j ** (n / 2) for n in range(9)])
        for dc_line in self._layout.of_kind("dc_line"):
            for number, route in self._stretches(dc_line):
                edge = _round_about(route, BAND_WIDTH if dc_line.conductor == "both" else 0.6 * BAND_WIDTH)
                self._layout.sheet.take_wire(edge)
                outlines[number].append(line(edge, closed=True))
        for number, parts in enumerate(outlines):
            yield from self._band(number, Path.make_compound_path(*parts))

    def tags(self, scale: float) -> Iterator[Shape | Label]:
        """Yield each zone's number, on the longest of its lines that has room, or else beside one."""
        wires = self._layout.wires
        for number, each in enumerate(self._zones):
            label = Label(_tag(number), 0j, min(7.5, 6.5 * scale), "center", bold=True)
            lines = sorted(each.zone.lines, key=lambda name: -abs(wires[name][-1] - wires[name][0]))
            on = (self._tag_on(name, label) for name in lines)
            beside = (placed(self._layout, name, [label]) for name in lines)
            yield from next(filter(None, itertools.chain(on, beside)), [])

    def entries(self) -> Iterator[Entry]:
        """Yield an entry of the key for each zone, or one for all if some share a colour."""
        swatch, count = line(_round_about([-9, 9]), closed=True), len(self._zones)
        if len(set(self._colours)) < count:
            yield f"protection zones {_tag(0)} to {_tag(count - 1)}: each trips as one", self._band(0, swatch)
            return
        for number, each in enumerate(self._zones):
            pole = "" if each.zone.pole == "both" else f", {each.zone.pole} pole"
            meaning = f"protection zone {_tag(number)}{pole}: {megawatts(each.converter_mw)} of converters"
            yield meaning, self._band(number, swatch)

    def _tag_on(self, name: str, label: Label) -> list[Shape | Label]:
        """Return a tag on a line, between its breakers and clear of its middle, where arrows and crosses go."""
        layout, (_, start, end, _) = self._layout, self._layout.wires[name]
        half, reach = complex(width_of(label) / 2 + 1.5, 0.62 * label.size), abs(end - start) / 2
        reach = min([reach, *(abs(spot - layout.at[name]) for spot in layout.breakers[name].values())])
        steps = sorted(np.arange(abs(half) + _MIDDLE, reach - abs(half), 2.0), key=lambda step: abs(step - reach / 2))
        spots = [layout.at[name] + side * step * layout.facing[name] for step in steps for side in (1, -1)]
        free = [spot for spot in spots if layout.sheet.cost_of_box(spot, half) < SOLID]
        if not free:
            return []
        # The wires under it are counted roughly, so that only another line's moves it.
        spot = complex(min(free, key=lambda spot: layout.sheet.cost_of_box(spot, half) // (4 * abs(half))))
        layout.sheet.take_box(spot, half + 1 + 1j)
        corners = [spot + corner for corner in (half, half.conjugate(), -half, -half.conjugate())]
        edge, fill = self._colours[self._zone_of[name]]
        return [Shape(line(corners, closed=True), edge, fill, width=0.6), label.moved(spot)]

    def _band(self, number: int, outline: Path) -> list[Shape]:
        # The fill goes on top, to hide the edges of the parts where they overlap.
        edge, fill = self._colours[number]
        return [Shape(outline, edge, width=1.2, layer=SHADE), Shape(outline, fill=fill, layer=SHADE)]

    def _stretches(self, dc_line: Any) -> Iterator[tuple[int, list[complex]]]:
        """Yield the parts of a line's route that are in a shaded zone. Up to a breaker, it is in that of the bus."""
        layout, own = self._layout, self._zone_of.get(dc_line.name)
        if not dc_line.in_service:
            return
        route = list(layout.wires[dc_line.name])
        if route[0] != layout.at[dc_line.from_bus]:
            route.reverse()
        for bus, inwards in ((dc_line.from_bus, 1), (dc_line.to_bus, -1)):
            breaker = layout.breakers.get(dc_line.name, {}).get(bus)
            of_bus = self._on_pole.get((bus, dc_line.conductor), self._on_pole.get((bus, "both")))
            if breaker is not None and of_bus != own:
                gap = _HALF_GAP * inwards * layout.facing[dc_line.name]
                if of_bus is not None:
                    yield of_bus, [*route[:2], breaker - gap]
                route = [breaker + gap, *route[2:]]
            route.reverse()
        if own is not None:
            yield own, route

    def _unlike_neighbours(self, choices: int) -> list[int]:
        """Give each zone the colour that is rarest among its neighbours, and then on the sheet."""
        touching = nx.empty_graph(len(self._zones))
        for branch in self._layout.of_kind("dc_line", "dcdc"):
            if {branch.from_bus, branch.to_bus} <= self._zone_of.keys():
                touching.add_edge(self._zone_of[branch.from_bus], self._zone_of[branch.to_bus])
        touching.add_edges_from((number, self._zone_of[bus]) for (bus, _), number in self._on_pole.items())
        chosen: list[int] = []
        for number in range(len(self._zones)):
            near = [chosen[other] for other in touching[number] if other < number]
            chosen.append(min((near.count(choice), chosen.count(choice), choice) for choice in range(choices))[-1])
        return chosen


def _tag(number: int) -> str:
    return f"Z{number + 1}"


def _paled(colour: str, strength: float) -> str:
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def _darkened(colour: str) -> str:
    red, green, blue = (0.78 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def _round_about(route: Sequence[complex], width: float = BAND_WIDTH) -> list[complex]:
    """Return the corners of a band along a route. They run anticlockwise, as a circle does, so overlaps stay filled."""
    ways = np.exp(1j * np.angle([end - start for start, end in itertools.pairwise(route)]))
    before, after = np.append(ways[0], ways), np.append(ways, ways[-1])
    # A little over half the width, so that the bands of parallel lines merge.
    mitres = 0.51j * width * (before + after) / (1 + (before * after.conj()).real)
    return [*(np.array(route) - mitres), *(np.array(route) + mitres)[::-1]]
