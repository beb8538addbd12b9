"""A grid and an overlay, turned into shapes and labels."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb

from gridrel.report.diagram.key import Entry, key
from gridrel.report.diagram.layout import Layout
from gridrel.report.diagram.lettering import placed, width_of
from gridrel.report.diagram.overlay import Overlay
from gridrel.report.diagram.shading import Shading
from gridrel.report.diagram.symbols import (
    HALO,
    LOOKS,
    WIRE,
    Label,
    Shape,
    arrowhead,
    breaker,
    circle,
    cross,
    line,
    look_of,
    symbol,
)
from gridrel.report.figures import shortened
from gridrel.report.palette import FADED, GREY, INK, ORANGE, PAPER, RUST, SLATE, VERMILION
from gridrel.wording import capacity_in_words

_MOST_NAMED_BUSES, _MOST_NAMED_CONVERTERS = 400, 24
_LARGEST_DISC, _SMALLEST_DISC = 20.0, 3.0
_LEAST_WIDTH, _USUAL_SIZE, _MARGIN = 340.0, 560.0, 8.0
_LARGEST_LETTERING = 1.4


@dataclass(frozen=True)
class Drawing:
    """Shapes from the bottom layer up, labels, and the lower left and upper right corners of the sheet."""

    shapes: list[Shape]
    labels: list[Label]
    low: complex
    high: complex


def drawing_of(layout: Layout, overlay: Overlay, named: Iterable[str] | None = None) -> Drawing:
    """Draw the grid. ``named`` are the components to label, besides those of which the overlay has a word."""
    parts: list[Shape | Label] = [
        replace(shape, owner=name)
        for name, component in layout.components.items()
        if name in layout.at
        for shape in (*_component(layout, overlay, component), *_marks(layout, overlay, name))
    ]
    for bus, virtual in layout.virtual_buses:
        parts += [_lead([layout.at[bus], virtual]), *symbol("virtual_ac_bus", virtual, 1, SLATE)]
    shading = Shading(layout, grey=overlay.scale is not None)
    parts += shading.shapes()
    # A large sheet will be seen reduced, so its lettering is larger.
    low, high = _corners(parts)
    enlarged = max(1.0, (high - low).real / _USUAL_SIZE, (high - low).imag / _USUAL_SIZE)
    named = _worth_naming(layout) if named is None else named
    parts += shading.tags(enlarged)
    parts += _labels(layout, overlay, named, min(enlarged, _LARGEST_LETTERING))
    low, high = _corners(parts)
    width = max((high - low).real, _LEAST_WIDTH)
    left = (low.real + high.real - width) / 2
    below = key([*_entries(layout, overlay), *shading.entries()], overlay.scale, width / enlarged)
    parts += [part.moved(complex(left, low.imag - 10), enlarged) for part in below]
    title = textwrap.wrap(overlay.title, int(width / enlarged / 5.8), max_lines=3, placeholder=" …")
    above = [Label(text, 16j + 13j * row, 10.0) for row, text in enumerate(reversed(title))]
    parts += [label.moved(complex(left, high.imag), enlarged) for label in above]
    low, high = _corners(parts)
    return Drawing(
        sorted((part for part in parts if isinstance(part, Shape)), key=lambda shape: shape.layer),
        [part for part in parts if isinstance(part, Label)],
        low - _MARGIN * (1 + 1j),
        high + _MARGIN * (1 + 1j),
    )


def _plain_colour(look: str, overlay: Overlay) -> str:
    """Under a colour scale, nothing else may have a colour that could be read off it."""
    return GREY if overlay.scale and LOOKS[look].colour != INK else LOOKS[look].colour


def _lead(route: list[complex], colour: str = SLATE) -> Shape:
    return Shape(line(route), colour, width=0.9, layer=WIRE)


def _component(layout: Layout, overlay: Overlay, component: Any) -> Iterator[Shape]:
    name, look = component.name, look_of(component)
    at, facing = layout.at[name], layout.facing.get(name, 1)
    is_off = overlay.out.get(name) == 0 or not getattr(component, "in_service", True)
    tint = overlay.scale.colour(overlay.values[name]) if overlay.scale and name in overlay.values else None
    colour = FADED if is_off else _plain_colour(look, overlay)
    if LOOKS[look].width:
        colour, width = (tint, 1.6 * LOOKS[look].width) if tint and not is_off else (colour, LOOKS[look].width)
        size = _size_on(component)
        if is_off and size < 1 and name in overlay.out:
            # Among its neighbours, a cross alone would not show which conductor it is.
            colour, width = VERMILION, max(width, 1.4)
        yield Shape(line(layout.wires[name]), colour, width=width, dashed=look.endswith("cable"), layer=WIRE)
        if name in overlay.flows and look != "return":
            pointing = math.copysign(1, overlay.flows[name]) * facing
            yield Shape(arrowhead(at, pointing, size * (3 + 0.7 * width)), PAPER, colour, width=0.5)
        for spot in layout.breakers.get(name, {}).values():
            yield breaker(spot, facing, FADED if is_off else INK, size)
        return
    if name in layout.wires:
        yield _lead(layout.wires[name], FADED if is_off else SLATE)
    if tint and not is_off:
        is_dark = np.dot(to_rgb(tint), (0.3, 0.6, 0.1)) < 0.5
        yield from symbol(look, at, facing, INK, tint, PAPER if is_dark else INK)
    else:
        yield from symbol(look, at, facing, colour)
    if name in layout.signs:
        yield from _sign(layout.signs[name], component.pole, FADED if is_off else INK)
    if name in layout.earths:
        tip = layout.earths[name]
        yield from (_lead([at, tip]), *symbol("earth", tip, (tip - at) / abs(tip - at), INK))
    if name in layout.loads:
        tip = layout.loads[name]
        yield from (_lead([at, tip]), *symbol("load", tip, (tip - at) / abs(tip - at), INK))


def _sign(at: complex, pole: str, colour: str) -> list[Shape]:
    return [Shape(line([at - arm, at + arm]), colour, width=0.8) for arm in (1.9, 1.9j)[: 1 + (pole == "positive")]]


def _size_on(component: Any) -> float:
    """What is drawn on one conductor of a route is smaller."""
    return 1.0 if getattr(component, "conductor", "both") == "both" else 0.62


def _marks(layout: Layout, overlay: Overlay, name: str) -> Iterator[Shape]:
    at, is_line = layout.at[name], layout.components[name].kind.endswith("line")
    if name in overlay.discs:
        share = overlay.discs[name] / max(overlay.discs.values())
        radius = max(_SMALLEST_DISC, _LARGEST_DISC * math.sqrt(share))
        layout.sheet.take_box(at, 0.9 * radius * (1 + 1j))
        yield _disc(at, radius)
    if name in overlay.broken:
        yield _glow(layout.wires[name] if is_line else [at])
    if name in overlay.out:
        yield from cross(at, derated=overlay.out[name] > 0, size=_size_on(layout.components[name]))
    if name in overlay.out or name in overlay.broken:
        layout.sheet.take_box(at, (5 if is_line else 8) * (1 + 1j))


def _disc(at: complex, radius: float) -> Shape:
    return Shape(circle(at, radius), RUST, ORANGE, width=0.6, opacity=0.55, layer=HALO)


def _glow(route: list[complex]) -> Shape:
    if len(route) == 1:
        return Shape(circle(route[0], 8.0), VERMILION, width=1.8, layer=HALO)
    return Shape(line(route), VERMILION, width=8.0, opacity=0.45, layer=HALO)


def _worth_naming(layout: Layout) -> list[str]:
    """Return the buses, and the converters if they are few. "Paris AC" beside "Paris" goes without saying."""
    buses, converters = layout.of_kind("dc_bus", "ac_bus"), [c for c in layout.branches if LOOKS[c.kind].size]
    if len(buses) > _MOST_NAMED_BUSES:
        buses = layout.of_kind("dc_bus")[:_MOST_NAMED_BUSES]
    names = [bus.name for bus in buses if not bus.name.startswith(f"{layout.beside.get(bus.name)} ")]
    # A pole's name would mostly repeat its station's, and the symbol has its sign beside it.
    whole = [converter.name for converter in converters if getattr(converter, "pole", "both") == "both"]
    return names + whole * (len(converters) <= _MOST_NAMED_CONVERTERS)


def _labels(layout: Layout, overlay: Overlay, named: Iterable[str], scale: float) -> Iterator[Shape | Label]:
    figures = {**overlay.figures}
    for name, left in overlay.out.items():
        state = f"derated to {capacity_in_words(left)}" if left else "out"
        figures[name] = f"{state}, loaded {figures[name]}" if left and name in figures else state
    for name in dict.fromkeys([*figures, *named]):
        if name in layout.at:
            is_bus = layout.components[name].kind.endswith("bus")
            size, colour = (8.0, INK) if is_bus else (7.0, INK if name in figures else SLATE)
            lines = [Label(shortened(name, 40), 0j, scale * size, colour=colour)]
            if name in figures:
                is_alarm = name in overlay.out or name in overlay.broken or name in overlay.discs
                lines.append(Label(figures[name], 0j, scale * 7, colour=RUST if is_alarm else INK, bold=True))
            yield from placed(layout, name, lines)


def _entries(layout: Layout, overlay: Overlay) -> Iterator[Entry]:
    looks = {look_of(component) for component in layout.components.values()}
    extras = {"load": layout.loads, "virtual_ac_bus": layout.virtual_buses, "earth": layout.earths}
    looks |= {look for look, drawn in extras.items() if drawn}
    for look in filter(looks.__contains__, LOOKS):
        colour = _plain_colour(look, overlay)
        if LOOKS[look].width:
            stretch = Shape(line([-9, 9]), colour, width=LOOKS[look].width, dashed=look.endswith("cable"))
            yield LOOKS[look].meaning, [stretch]
        else:
            yield LOOKS[look].meaning, symbol(look, 0j, -1j if look in ("load", "earth") else 1j, colour)
    if any(layout.breakers.values()):
        yield "DC breaker", [breaker(0j, 1)]
    if not all(getattr(component, "in_service", True) for component in layout.components.values()):
        yield "not in service", [Shape(line([-9, 9]), FADED, width=1.6)]
    if 0 in overlay.out.values():
        yield "out", cross(0j)
    if any(overlay.out.values()):
        yield "derated", cross(0j, derated=True)
    if overlay.broken:
        yield "limit broken", [_glow([-17, -3]), Shape(circle(10, 5.5), VERMILION, width=1.8)]
    if overlay.discs:
        yield overlay.disc_title, [_disc(0j, 6.0)]


def _corners(parts: Iterable[Shape | Label]) -> tuple[complex, complex]:
    points = np.concatenate([_outline(part) for part in parts] or [[0j]])
    return complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())


def _outline(part: Shape | Label) -> Any:
    if isinstance(part, Shape):
        return part.points
    width = width_of(part)
    start = part.at - width * {"left": 0.0, "center": 0.5, "right": 1.0}[part.align]
    return np.array([start - 0.6j * part.size, start + width + 0.6j * part.size])
