"""The single-line diagram on matplotlib axes."""

from collections.abc import Iterable
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.text import Text

from gridrel.errors import InputError, require_type
from gridrel.model.grid import Grid
from gridrel.physics.network import Out
from gridrel.report.charts.axes import axes_for
from gridrel.report.diagram.drawing import Drawing, drawing_of
from gridrel.report.diagram.layout import Layout
from gridrel.report.diagram.lettering import FONT
from gridrel.report.diagram.overlay import Shown, overlay_of
from gridrel.report.diagram.symbols import Label, Shape

_LARGEST_INCHES = 16.0


def diagram(
    grid: Grid,
    result: Shown | None = None,
    *,
    out: Out = (),
    show: Literal["loading", "voltage"] | None = None,
    labels: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the single-line diagram, at the buses' coordinates or else in an automatic layout.

    A ``result`` of :func:`power_flow` or :func:`shed_load` adds its outages, shed load, broken limits and
    ``"loading"``, or with ``show="voltage"`` the DC voltages. One of :func:`assess` adds the EENS of each bus, and
    one of :func:`importance` each component's share of it. Without a result, ``out`` marks an outage.

    ``labels`` names the components to label, or is ``"all"``. By default they are the buses, and the converters
    if they are few. A label for which there is no room is left out.

    A grid that states ``breakers``, ``breaker_failure_probability`` or ``restore_hours`` is drawn with its DC
    breakers, and its :func:`protection_zones` of more than one bus or line are shaded.

    >>> import gridrel as gr
    >>> grid = gr.load("cigre_b4")
    >>> ax = gr.plot.diagram(grid, gr.shed_load(grid, out=["Cb-B1"]))
    >>> "sheds 870 MW" in [text.get_text() for text in ax.texts]
    True
    """
    require_type(grid, Grid, "diagram", "a grid, such as gridrel.load('cigre_b4')")
    overlay, named = overlay_of(grid, result, out, show), _named(grid, labels)
    drawing = drawing_of(Layout(grid), overlay, named)
    inches = (drawing.high - drawing.low) / 72
    inches *= min(1.0, _LARGEST_INCHES / max(inches.real, inches.imag))
    return _painted(drawing, axes_for(ax, inches.real + 0.1, inches.imag + 0.1))


def _named(grid: Grid, labels: str | Iterable[str] | None) -> list[str] | None:
    if labels is None:
        return None
    if isinstance(labels, str) and labels == "all":
        return [component.name for component in sorted(grid, key=lambda c: not c.kind.endswith("bus"))]
    if not isinstance(labels, Iterable):
        raise InputError(f"labels must be 'all' or a list of names, which may be empty, not {labels!r}")
    return [grid[name].name for name in ([labels] if isinstance(labels, str) else labels)]


def _painted(drawing: Drawing, ax: Axes) -> Axes:
    ax.add_collection(_Shapes(drawing.shapes), autolim=False)
    for label in drawing.labels:
        ax.add_artist(_Lettering(label))
    ax.set(xlim=(drawing.low.real, drawing.high.real), ylim=(drawing.low.imag, drawing.high.imag), aspect=1)
    ax.set_axis_off()
    return ax


def _zoom(artist: Any) -> float:
    """Return the points on the page for each of the drawing's, so that it keeps its proportions at any size."""
    (left, _), (right, _) = artist.axes.transData.transform([(0, 0), (1, 0)])
    return float(abs(right - left) * 72 / artist.figure.dpi)


class _Shapes(PathCollection):
    def __init__(self, shapes: list[Shape]) -> None:
        def colours(side: str) -> list[tuple[float, float, float, float]]:
            return [to_rgba(getattr(shape, side), shape.opacity) for shape in shapes]

        super().__init__(
            [shape.path for shape in shapes],
            facecolors=colours("fill"),
            edgecolors=colours("stroke"),
            linestyles=[(0, (2.6, 1.4)) if shape.dashed else "solid" for shape in shapes] or "solid",
            joinstyle="round",
            snap=False,
        )
        self._widths = [shape.width for shape in shapes]

    def draw(self, renderer: RendererBase) -> None:
        zoom = _zoom(self)
        self.set_linewidth([zoom * width for width in self._widths] or 1.0)
        super().draw(renderer)


class _Lettering(Text):
    def __init__(self, label: Label) -> None:
        super().__init__(label.at.real, label.at.imag, label.text, usetex=False, parse_math=False)
        self.set(color=label.colour, ha=label.align, va="center_baseline", in_layout=False, clip_on=True)
        self.set(size=label.size, weight="bold" if label.bold else "normal")
        # The user's fonts come second, for the letters that the first lacks.
        self.set_fontfamily([FONT, *self.get_fontfamily()])
        self._size = label.size

    def draw(self, renderer: RendererBase) -> None:
        # Matplotlib would enlarge text of under a point, and so pile it up.
        if (size := self._size * _zoom(self)) >= 1:
            self.set_fontsize(size)
            super().draw(renderer)
