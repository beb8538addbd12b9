"""The symbols of the diagram, as shapes that matplotlib and the report's SVG both draw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.path import Path
from numpy.typing import NDArray

from gridrel.report.palette import BLUE, GREEN, INK, PAPER, SLATE, VERMILION

SHADE, HALO, WIRE, SYMBOL, MARK = range(5)
_EARTH_BARS = ((0.0, 3.6), (1.6, 2.3), (3.2, 1.0))


class Look(NamedTuple):
    """A symbol has half a ``size``, and a line a ``width``. ``pitch`` is the gap between parallel branches."""

    meaning: str
    colour: str
    size: float = 0.0
    width: float = 0.0
    pitch: float = 6.0


LOOKS = {
    "dc_bus": Look("DC bus", BLUE, 4.5),
    "ac_bus": Look("AC bus", INK, 7.0),
    "virtual_ac_bus": Look("AC side of a station", SLATE),
    "converter": Look("converter", INK, 5.0, pitch=12.5),
    "lcc": Look("LCC", INK),
    "dcdc": Look("DC/DC converter", INK, 7.0, pitch=15.625),
    "generator": Look("generator", GREEN, 5.0),
    "load": Look("load", INK, 4.0),
    "dc_line": Look("DC line", BLUE, width=1.6),
    "cable": Look("DC cable", BLUE, width=1.6),
    "pole": Look("pole conductor", BLUE, width=1.1, pitch=3.2),
    "pole cable": Look("pole cable", BLUE, width=1.1, pitch=3.2),
    "return": Look("metallic return", SLATE, width=0.7, pitch=3.2),
    "earth": Look("earthed neutral", INK, 4.0),
    "ac_line": Look("AC line", SLATE, width=0.9),
}
"""Each kind that can be drawn, and its variants, in the order of the key."""


@dataclass(frozen=True)
class Shape:
    """An outline on one of the layers. ``owner`` is the component to which it belongs."""

    path: Path
    stroke: str = "none"
    fill: str = "none"
    width: float = 1.0
    dashed: bool = False
    opacity: float = 1.0
    layer: int = SYMBOL
    owner: str | None = None

    @property
    def points(self) -> NDArray[np.complex128]:
        """The outline's corners and control points."""
        return np.asarray(np.asarray(self.path.vertices) @ [1, 1j])

    def moved(self, by: complex, enlarged: float = 1.0) -> "Shape":
        """Return the same shape in another place, after enlarging it about the origin."""
        vertices = enlarged * np.asarray(self.path.vertices) + [by.real, by.imag]
        return replace(self, path=Path(vertices, self.path.codes), width=enlarged * self.width)


@dataclass(frozen=True)
class Label:
    """One line of text, whose ``align`` side is at ``at``, half way up."""

    text: str
    at: complex
    size: float
    align: Literal["left", "center", "right"] = "left"
    colour: str = INK
    bold: bool = False

    def moved(self, by: complex, enlarged: float = 1.0) -> "Label":
        """Return the same label in another place, after enlarging it about the origin."""
        return replace(self, at=enlarged * self.at + by, size=enlarged * self.size)


def look_of(component: Any) -> str:
    """Return the entry of ``LOOKS`` for a component."""
    variant = getattr(component, "technology", None) or getattr(component, "construction", None)
    if (conductor := getattr(component, "conductor", "both")) != "both":
        return "return" if conductor == "return" else "pole cable" if variant == "cable" else "pole"
    return str(variant if variant in LOOKS else component.kind)


def line(points: Sequence[complex], *, closed: bool = False) -> Path:
    """Return the path through some points."""
    return Path([(point.real, point.imag) for point in (*points, *points[:closed])], closed=closed)


def circle(centre: complex, radius: float) -> Path:
    """Return a circle."""
    return Path.circle((centre.real, centre.imag), radius)


def arrowhead(centre: complex, direction: complex, size: float) -> Path:
    """Return a triangle that points in a direction of unit length."""
    return line([centre + size * direction * corner for corner in (1, -0.8 + 0.8j, -0.8 - 0.8j)], closed=True)


def cross(centre: complex, *, derated: bool = False, size: float = 1.0) -> list[Shape]:
    """Return the mark of an outage, or half of it for a derated component."""
    strokes = (5 - 5j,) if derated else (5 + 5j, 5 - 5j)
    arms = Path.make_compound_path(*(line([centre - size * arm, centre + size * arm]) for arm in strokes))
    return [Shape(arms, PAPER, width=4.0 * size, layer=MARK), Shape(arms, VERMILION, width=2.0 * size, layer=MARK)]


def breaker(at: complex, along: complex, colour: str = INK, size: float = 1.0) -> Shape:
    """Return a DC breaker, on a line that runs in a direction of unit length."""
    corners = [at + 2.7 * size * along * (1 + 1j) * 1j**turn for turn in range(4)]
    return Shape(line(corners, closed=True), PAPER, colour, width=0.5)


def symbol(kind: str, at: complex, facing: complex, colour: str, fill: str = PAPER, ink: str = "") -> list[Shape]:
    """Return the symbol of a kind of node, or of another of the ``LOOKS``. ``ink`` is for what is inside it."""

    def drawn(*corners: complex, closed: bool = False) -> Path:
        return line([at + corner for corner in corners], closed=closed)

    def boxed(outline: Path, *inside: Path) -> list[Shape]:
        return [
            Shape(outline, colour, fill),
            Shape(Path.make_compound_path(*inside), ink or colour, width=0.8),
        ]

    square = drawn(*(4.6 * (1 + 1j) * 1j**turn for turn in range(4)), closed=True)
    match kind:
        case "dc_bus" if fill != PAPER:
            return [Shape(circle(at, 5.5), INK, fill, width=0.7)]
        case "dc_bus":
            return [Shape(circle(at, 4.0), PAPER, colour, width=0.7)]
        case "ac_bus":
            corners = (1.5 + 8j, 1.5 - 8j, -1.5 - 8j, -1.5 + 8j)
            return [Shape(drawn(*(facing * corner for corner in corners), closed=True), fill=colour)]
        case "virtual_ac_bus":
            return [Shape(circle(at, 1.6), colour, PAPER, width=0.8)]
        case "generator":
            return boxed(circle(at, 4.8), drawn(*_wave(0, 2.9)))
        case "converter":
            equals = (drawn(0.8 + y * 1j, 3.4 + y * 1j) for y in (-1.6, -3.0))
            return boxed(square, drawn(-4.6 - 4.6j, 4.6 + 4.6j), drawn(*_wave(-1.8 + 2.3j, 1.6)), *equals)
        case "lcc":
            return boxed(square, drawn(-2.6 - 2.4j, 2.6 - 2.4j, 2.2j, closed=True), drawn(-2.6 + 2.4j, 2.6 + 2.4j))
        case "earth":
            bars = (drawn(*(facing * (along + side * half * 1j) for side in (1, -1))) for along, half in _EARTH_BARS)
            return [Shape(Path.make_compound_path(*bars), colour, width=0.8)]
        case "dcdc":
            equals = (drawn(-2.6 + y * 1j, 2.6 + y * 1j) for y in (-1.1, 1.1))
            return boxed(drawn(7, 7j, -7, -7j, closed=True), *equals)
    return [Shape(arrowhead(at, facing, 4.2), fill=colour)]


def _wave(centre: complex, reach: float) -> list[complex]:
    along = np.linspace(-1, 1, 9)
    return list(centre + reach * (along - 0.45j * np.sin(np.pi * along)))
