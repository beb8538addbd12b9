"""Labels that cover no symbol and no other label, and as little wire as they can."""

import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from gridrel.report.diagram.layout import Layout
from gridrel.report.diagram.positions import Points
from gridrel.report.diagram.sheet import SOLID
from gridrel.report.diagram.symbols import LOOKS, WIRE, Label, Shape, line
from gridrel.report.palette import PAPER, SLATE

FONT = "DejaVu Sans"
"""It comes with matplotlib, so labels have the width that was allowed for, on every machine."""

LINE_HEIGHT = 1.2
_CORNERS = (1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j)
_SIDES = (
    *(1, -1, 1j, -1j),
    *_CORNERS,
    *(complex(corner.real, corner.imag / 2) for corner in _CORNERS),
    *(complex(corner.real / 2, corner.imag) for corner in _CORNERS),
)
_GAPS = (2.0, 5.0, 9.0, 16.0, 26.0, 38.0)
_NEEDS_LEADER = 8.0
_MISTAKABLE = 40.0
_WORD_GAP = 3.0


def width_of(label: Label) -> float:
    """Return the width of a label, in points."""
    return label.size * sum(_advance(letter, label.bold) for letter in label.text)


@functools.cache
def _advance(letter: str, bold: bool) -> float:
    font = FontProperties(family=FONT, size=100, weight="bold" if bold else "normal")
    with warnings.catch_warnings():
        # A browser has fonts for the letters that this one lacks.
        warnings.simplefilter("ignore")
        between, without = (
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] for text in (f"|{letter}|", "||")
        )
    return max(float(between - without) / 100, 1.0 if ord(letter) > 0x2E7F else 0.0)


def placed(layout: Layout, name: str, lines: Sequence[Label]) -> list[Label | Shape]:
    """Return a component's lines of text at the best free spot, with a leader if that is far; or nothing."""
    heights = [LINE_HEIGHT * label.size for label in lines]
    half = complex(max(map(width_of, lines)) / 2 + 1, sum(heights) / 2)
    rivals, best = layout.buses_near(name), None
    for effort, anchor, side, gap in _spots(layout, name):
        if best and effort >= best[0]:
            continue
        edge = anchor + side * ((LOOKS[layout.components[name].kind].size or 1.5) + gap)
        centre = edge + complex(side.real * half.real, side.imag * half.imag)
        covered = layout.sheet.cost_of_box(centre, half)
        if covered >= SOLID:
            continue
        # A name that lies as near to another bus would be read as that one's.
        mistakable = bool((_distance(rivals, centre, half) < _distance(np.array(anchor), centre, half) + 5).any())
        cost = effort + covered + _MISTAKABLE * mistakable
        if not best or cost < best[0]:
            best = (cost, anchor, side, centre, mistakable or gap > _NEEDS_LEADER)
    if not best:
        return []
    _, anchor, side, centre, needs_leader = best
    crosses_wire = layout.sheet.cost_of_box(centre, half) > 0
    # Wider than the text, or two names in a row would read as one.
    layout.sheet.take_box(centre, half + _WORD_GAP)
    flush = int(side.real)
    start = centre + complex(-flush * (half.real - 1), half.imag)
    drawn: list[Label | Shape] = [
        replace(
            label,
            at=start - 1j * (sum(heights[:row]) + heights[row] / 2),
            align=("center", "left", "right")[flush],
        )
        for row, label in enumerate(lines)
    ]
    if crosses_wire:
        corners = [centre + corner for corner in (half, half.conjugate(), -half, -half.conjugate())]
        drawn.append(Shape(line(corners, closed=True), fill=PAPER, opacity=0.75, layer=WIRE))
    if needs_leader:
        towards = anchor - centre
        end = centre + complex(_within(towards.real, half.real), _within(towards.imag, half.imag))
        layout.sheet.take_wire([anchor, end])
        drawn.append(Shape(line([anchor, end]), SLATE, width=0.4, layer=WIRE))
    return drawn


def _spots(layout: Layout, name: str) -> Iterator[tuple[float, complex, complex, float]]:
    """Yield the places round a component, or along a line, with what each costs the reader."""
    anchors = [layout.at[name]]
    if layout.components[name].kind.endswith("line"):
        _, start, end, _ = layout.wires[name]
        anchors += [start + share * (end - start) for share in (0.3, 0.7)]
    for gap in _GAPS:
        for number, anchor in enumerate(anchors):
            for rank, side in enumerate(_SIDES):
                yield 1.3 * gap + 0.25 * rank + 7 * bool(number), anchor, complex(side), gap


def _distance(points: Points, centre: complex, half: complex) -> Any:
    """Return how far points are from a box."""
    beyond = abs((points - centre).real) - half.real, abs((points - centre).imag) - half.imag
    return np.hypot(*np.maximum(beyond, 0))


def _within(value: float, reach: float) -> float:
    return max(-reach, min(reach, value))
