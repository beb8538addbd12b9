"""Ranked bars, each with its uncertainty."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridrel.arrays import Floats
from gridrel.report.charts.axes import AS_TYPED, framed, plain_numbers
from gridrel.report.figures import rounded, shortened
from gridrel.report.palette import INK, SKY, SLATE
from gridrel.studies.core.estimate import Spread


def bars_height(count: int) -> float:
    """Return the inches that so many bars need."""
    return 1.0 + 0.25 * max(count, 2)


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
