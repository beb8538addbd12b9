"""What the charts share: their axes, and text that stays as typed."""

from collections.abc import Sequence
from typing import Any, Literal

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridrel.errors import require_type
from gridrel.report.figures import shortened
from gridrel.report.palette import MIST, SLATE

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text with a name in it: matplotlib would read ``$x_1$`` as mathematics."""

WIDTH_INCHES, HEIGHT_INCHES = 6.4, 3.6


def axes_for(ax: Axes | None, width: float = WIDTH_INCHES, height: float = HEIGHT_INCHES) -> Axes:
    """Return the user's axes, or those of a new figure of so many inches."""
    if ax is None:
        # Only here, since pyplot picks a backend and keeps every figure.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    require_type(ax, Axes, "ax", "one matplotlib Axes")
    return ax


def framed(ax: Axes, x: str, y: str, *, rules: Literal["x", "y", "both"] = "y") -> Axes:
    """Label the axes, and rule the chart lightly."""
    ax.set_xlabel(x, **AS_TYPED)
    ax.set_ylabel(y, **AS_TYPED)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    ax.grid(False)
    ax.grid(True, axis=rules, color=MIST)
    return ax


def plain_numbers(axis: Any) -> None:
    """Write an axis's numbers in full, since a factor in the corner is easily missed."""
    longest = max(len(f"{end:,.0f}") for end in axis.get_view_interval())
    crowded = axis.axis_name == "x" and longest > 5
    axis.set_major_locator(MaxNLocator(4 if crowded else 6, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.10g}"))


def nothing_to_show(ax: Axes, reason: str) -> Axes:
    """Say in place of a chart why it is empty."""
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=SLATE, transform=ax.transAxes, **AS_TYPED)
    ax.set_axis_off()
    return ax


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], *, columns: int = 4) -> None:
    """Put a legend above the axes, where it hides nothing."""
    handles = [handle for handle, _ in entries]
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    box = ax.legend(handles, ["-"] * len(entries), ncols=columns, frameon=False, fontsize="small", **place)
    # Set afterwards, since a legend drops a label that starts with an underscore.
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=shortened(label), **AS_TYPED)
