"""Charts of a sequential simulation: the spread among its years, and the course of one."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from gridrel.errors import require_choice, require_count, require_type
from gridrel.report.charts.axes import AS_TYPED, axes_for, framed, legend, plain_numbers
from gridrel.report.figures import rounded, shortened
from gridrel.report.palette import BLUE, FADED, GREEN, INK, MIST, ORANGE, PAPER, PURPLE, SKY, SLATE, VERMILION
from gridrel.studies.sequential.result import SequentialAssessment

_SEQUENTIAL = "the result of gridrel.assess(grid, gridrel.Sequential(...))"
_QUANTITIES = {
    "ens_mwh": "Energy not supplied in a year, MWh",
    "energy_availability": "Energy availability of a year",
    "loss_of_load_hours": "Loss of load in a year, h",
    "events": "Losses of load in a year",
    "undelivered_mwh": "Undelivered energy in a year, MWh",
    "delivered_mwh": "Energy delivered in a year, MWh",
    "delivery_availability": "Delivery availability of a year",
    "delivery_events": "Losses of delivery in a year",
}
_CONDITIONS = {"out": BLUE, "derated": SKY, "maintenance": GREEN, "tripped": PURPLE}
_MOST_BINS = 40


def yearly_spread(result: SequentialAssessment, *, quantity: str = "ens_mwh", ax: Axes | None = None) -> Axes:
    """Draw how a column of ``result.yearly`` is spread over the years, with its mean and its bad percentiles.

    Where a study of delivery lost no load, undelivered energy takes the place of the energy not supplied.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), gr.Sequential(years=20, seed=1))
    >>> gr.plot.yearly_spread(result, quantity="energy_availability").get_ylabel()
    'Share of the 20 years, %'
    """
    require_type(result, SequentialAssessment, "yearly_spread", _SEQUENTIAL)
    require_choice("quantity", quantity, [name for name in _QUANTITIES if name in result.yearly])
    quantity = "undelivered_mwh" if quantity == "ens_mwh" and result._only_delivery else quantity
    ax, values = axes_for(ax), result.yearly[quantity].to_numpy(float)
    count = int(np.clip(np.sqrt(len(values)) * 1.5, 5, _MOST_BINS))
    if quantity.endswith("events"):
        step = np.ceil((np.ptp(values) + 1) / count)
        edges = np.arange(values.min() - 0.5, values.max() + step, step)
    else:
        edges = np.linspace(values.min(), values.max() + (0 if np.ptp(values) > 1e-9 else 1e-3), count + 1)
    ax.hist(values, edges.tolist(), weights=np.full(len(values), 100 / len(values)), color=SKY, ec=PAPER)
    marks = [("mean", values.mean(), INK, "-")]
    if quantity in result.over_years:
        tail = result.over_years[quantity]
        marks += [("P90", tail["P90"], BLUE, "--"), ("P99", tail["P99"], BLUE, ":")]
    guarantees = {"energy_availability": result.guarantee, "delivery_availability": result.delivery_guarantee}
    if (guarantee := guarantees.get(quantity)) is not None:
        marks.append(("guarantee", guarantee, VERMILION, "-."))
    digits = 5 if quantity in guarantees else 3
    entries = [
        (ax.axvline(value, color=colour, linestyle=dashes), f"{name} {rounded(value, digits)}")
        for name, value, colour, dashes in marks
        if np.isfinite(value)
    ]
    legend(ax, entries)
    plain_numbers(ax.xaxis)
    return framed(ax, _QUANTITIES[quantity], f"Share of the {len(values):,} years, %")


def timeline(result: SequentialAssessment, year: int | None = None, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """Draw the shed through one ``year``, by default the worst, and under it the outages of ``top`` components.

    Those are the components that were out while the most energy was lost: over the year's mean, or with no other out.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), gr.Sequential(years=5, seed=1))
    >>> gr.plot.timeline(result, 3).get_xlabel()
    'Time in simulated year 3, days'
    """
    require_type(result, SequentialAssessment, "timeline", _SEQUENTIAL)
    if year is None:
        losses = result.yearly.filter(["ens_mwh", "undelivered_mwh"])
        year = int(losses.sort_values(list(losses), ascending=False, kind="stable").index[0])
    top, course = require_count("top", top), result.timeline(year)
    spells = _spells(course)
    names = list(spells)[:top]
    ax = axes_for(ax, 8.0, 3.0 + 0.2 * len(names))
    entries, peak = _powers(ax, course)
    # The outages are rows below zero on the same axes, so that they share its time and its figure.
    pitch = peak / 10
    rows = -pitch * (1.2 + np.arange(len(names)))
    for row, name in zip(rows, names, strict=True):
        ax.axhline(row, color=MIST, linewidth=0.8, zorder=0)
        for condition, days in spells[name].items():
            ax.broken_barh(days, (row - 0.3 * pitch, 0.6 * pitch), color=_CONDITIONS[condition], lw=0.4)
    seen = {condition for name in names for condition in spells[name]}
    legend(ax, entries + [(Patch(color=c), name) for name, c in _CONDITIONS.items() if name in seen], columns=3)
    plain_numbers(ax.yaxis)
    ticks = [mw for mw in ax.yaxis.get_major_locator().tick_values(0, peak) if 0 <= mw <= 1.05 * peak]
    ax.set_yticks(ticks, [f"{mw:,.10g} MW" for mw in ticks])
    ax.set_yticks(rows, [shortened(name, 30) for name in names], minor=True, size="small", **AS_TYPED)
    ax.tick_params(axis="y", which="minor", length=0)
    ax.axhline(0, color=SLATE, linewidth=0.8)
    ax.set(xlim=(0, course["end_hour"].iloc[-1] / 24), ylim=(-pitch * (len(names) + 0.9), 1.05 * peak))
    some = f" ({len(names)} of {len(spells)} components)" if len(names) < len(spells) else ""
    return framed(ax, f"Time in simulated year {year}, days", f"Outages{some}, and power lost")


def _powers(ax: Axes, course: pd.DataFrame) -> tuple[list[tuple[Artist, str]], float]:
    """Draw the power lost, and return its legend and its peak."""
    days = np.append(course["start_hour"], course["end_hour"].iloc[-1]) / 24
    curves = {"load shed": (course["shed_mw"].where(course["solved"], 0.0), VERMILION)}
    if "undelivered_mw" in course:
        curves = {"undelivered": (course["undelivered_mw"].clip(lower=0), ORANGE), **curves}
    if not course["solved"].all():
        curves["unsolved"] = (course["shed_mw"].where(~course["solved"], 0.0), FADED)
    # The outline keeps an event of an hour visible.
    entries: list[tuple[Artist, str]] = [
        (ax.stairs(mw, days, fill=True, facecolor=colour, edgecolor=colour, linewidth=0.5), name)
        for name, (mw, colour) in curves.items()
    ]
    return entries, float(max(mw.max() for mw, _ in curves.values())) or 1.0


def _spells(course: pd.DataFrame) -> dict[str, dict[str, list[tuple[float, float]]]]:
    """Return each component's spells by condition, as start and length in days, the most harmful first."""
    spells: dict[str, dict[str, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    harm, lost_mw = Counter[str](), course.filter(["shed_mw", "undelivered_mw"]).sum(axis=1)
    # Only the loss above the year's mean counts, or a harmless component that is often out would come first.
    excess_mw = lost_mw - np.average(lost_mw, weights=course["end_hour"] - course["start_hour"])
    alone = Counter[str]()
    for row, excess, mw in zip(course.itertuples(), excess_mw, lost_mw, strict=True):
        start, length = row.start_hour / 24, (row.end_hour - row.start_hour) / 24
        lost = zip(row.out, row.capacity_left, strict=True)
        conditions = {name: "derated" if left else "out" for name, left in lost}
        conditions |= dict.fromkeys(getattr(row, "tripped", ()), "tripped")
        for name, condition in (conditions | dict.fromkeys(row.in_maintenance, "maintenance")).items():
            own = spells[name][condition]
            first = own.pop()[0] if own and np.isclose(sum(own[-1]), start, rtol=0, atol=1e-9) else start
            own.append((first, start + length - first))
            harm.update({name: length * (excess + 1e-6)})
            alone.update({name: length * mw} if len(row.out) == 1 and mw > 0 else {})
    # In a bad year, even a grave outage can lose less than the mean.
    return {name: spells[name] for name in sorted(harm, key=lambda name: -max(harm[name], alone.get(name, -np.inf)))}
