"""What the charts share: their axes, their bars, and text that stays as typed."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridrel.arrays import Floats
from gridrel.errors import InputError, suggestion
from gridrel.report.figures import rounded, shortened
from gridrel.report.palette import INK, MIST, SKY, SLATE
from gridrel.studies.core.estimate import Spread

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text with a name in it: matplotlib would read ``$x_1$`` as mathematics."""

WIDTH_INCHES, HEIGHT_INCHES = 6.4, 3.6


def require(value: object, kind: type, chart: str, wanted: str) -> None:
    """Refuse to draw a chart of the wrong thing."""
    if not isinstance(value, kind):
        raise InputError(f"{chart} takes {wanted}, not a {type(value).__name__}")


def require_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a word that is none of the choices."""
    if value not in choices:
        hint = suggestion(value, choices)
        raise InputError(f"{argument} must be one of {', '.join(choices)}, not {value!r}{hint}")


def axes_for(ax: Axes | None, width: float = WIDTH_INCHES, height: float = HEIGHT_INCHES) -> Axes:
    """Return the user's axes, or those of a new figure of so many inches."""
    if ax is None:
        # Only here, since pyplot picks a backend and keeps every figure.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    require(ax, Axes, "ax", "one matplotlib Axes")
    return ax


def bars_height(count: int) -> float:
    """Return the inches that so many bars need."""
    return 1.0 + 0.25 * max(count, 2)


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


def interval(table: pd.DataFrame, column: str) -> tuple[Floats, Floats, str]:
    """Return the ends of a column's uncertainty, and what they mean."""
    spread = Spread.in_table(table, column)
    return spread.lower, spread.upper, "bounds" if spread.std_error is None else "95% confidence"


def bars(
    ax: Axes,
    names: Sequence[str],
    values: Floats,
    title: str,
    *,
    ends: tuple[Floats, Floats, str] | None = None,
    notes: Sequence[str] | None = None,
    colours: Sequence[str] = (),
) -> Axes:
    """Draw a named bar for each value from the top down, with its uncertainty and a note, by default its value."""
    rows, finite = np.arange(len(names)), np.isfinite(values)
    lengths = np.where(finite, values, 0.0)
    ax.barh(rows, lengths, height=0.68, color=colours or SKY)
    low, high = (np.where(finite & ~np.isnan(end), end, lengths) for end in (ends or (lengths, lengths))[:2])
    # A bound far beyond every bar would squeeze them all: it is cut, and ends in an arrow.
    reach = 2 * abs(lengths).max() or np.inf
    left, right = np.maximum(low, -reach), np.minimum(high, reach)
    if ends and (high - low > 1e-6 * abs(lengths).max()).any():
        ax.hlines(rows, left, right, color=INK, linewidth=1.1)
        for cut, tips, marker in ((low < left, left, "<"), (high > right, right, ">")):
            ax.plot(tips[cut], rows[cut], marker, color=INK, markersize=4)
        title = f"{title} (lines: {ends[2]})"
    for row, note in zip(rows, notes or [rounded(value) for value in values], strict=True):
        tip = (max(right[row], lengths[row], 0.0), row)
        ax.annotate(note, tip, (5, 0), textcoords="offset points", va="center", size="small", **AS_TYPED)
    ax.set_yticks(rows, [shortened(name, 48) for name in names], **AS_TYPED)
    ax.tick_params(axis="y", length=0)
    least, most = min(left.min(), lengths.min(), 0.0), max(right.max(), lengths.max(), 0.0)
    ax.set(xlim=(least, most + 0.16 * (most - least) or 1.0), ylim=(len(names) - 0.4, -0.6))
    plain_numbers(ax.xaxis)
    return framed(ax, title, "", rules="x")


def top_of(ax: Axes, shown: int, total: int, what: str) -> None:
    """Say so if a chart shows only the first of its rows."""
    if shown < total:
        ax.set_title(f"The first {shown:,} of {total:,} {what}", loc="right", size="small", color=SLATE)
