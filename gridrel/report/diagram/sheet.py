"""Which parts of the sheet are taken, so that symbols and labels can go where there is room."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridrel.arrays import Ints

SOLID = 1000.0
"""What it costs to cover a cell of a symbol or a label. A cell of a wire costs 1."""

_MARGIN = 300.0
_MOST_CELLS = 3000


class Sheet:
    """A raster over the given points and a margin round them."""

    def __init__(self, points: Sequence[complex]) -> None:
        around = np.array(points or [0j])
        self._corner = complex(around.real.min(), around.imag.min()) - _MARGIN * (1 + 1j)
        size = np.array([np.ptp(around.real), np.ptp(around.imag)]) + 2 * _MARGIN
        self._cell = max(1.0, size.max() / _MOST_CELLS)
        self._cost = np.zeros((size / self._cell).astype(int) + 1, dtype=np.float32)

    def take_box(self, centre: complex, half: complex) -> None:
        """Mark a symbol or a label, by its centre and half its diagonal."""
        self._cost[self._box(centre, half)] = SOLID

    def take_wire(self, route: Sequence[complex]) -> None:
        """Mark a wire."""
        for start, end in itertools.pairwise(route):
            cells = self._cells(np.linspace(start, end, int(abs(end - start) / self._cell * 1.5) + 2))
            self._cost[cells] = np.maximum(self._cost[cells], 1.0)

    def cost_of_box(self, centre: complex, half: complex) -> float:
        """Return what a box would cover."""
        return float(self._cost[self._box(centre, half)].sum())

    def cost_at(self, points: ArrayLike) -> NDArray[np.float32]:
        """Return what lies under each point."""
        return self._cost[self._cells(points)]

    def _cells(self, points: ArrayLike) -> tuple[Ints, Ints]:
        cells = (np.asarray(points) - self._corner) / self._cell
        columns, rows = self._cost.shape
        return cells.real.astype(int).clip(0, columns - 1), cells.imag.astype(int).clip(0, rows - 1)

    def _box(self, centre: complex, half: complex) -> tuple[slice, slice]:
        low, high = ((corner - self._corner) / self._cell for corner in (centre - half, centre + half))
        return (
            slice(max(int(low.real), 0), max(int(high.real) + 1, 0)),
            slice(max(int(low.imag), 0), max(int(high.imag) + 1, 0)),
        )
