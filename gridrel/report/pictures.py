"""The report's pictures, as SVG."""

import base64
import copy
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.path import Path

from gridrel.deadline import heed_deadline
from gridrel.report import plot
from gridrel.report.charts.axes import HEIGHT_INCHES
from gridrel.report.charts.bars import bars_height
from gridrel.report.diagram.drawing import Drawing, drawing_of
from gridrel.report.diagram.layout import Layout
from gridrel.report.diagram.overlay import Overlay, overlay_of
from gridrel.report.findings import Findings
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.sequential.result import SequentialAssessment
from gridrel.studies.weak_points.importance import stands_clear

_MOST_FOR_VIEWS = 600
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
# Text stays text, so that the reader's fonts supply every script; the salt makes the file the same each time.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "gridrel"}
_WIDTH_INCHES = 5.4
_UNDELIVERED = "undelivered_mwh_per_year"


class Chart(NamedTuple):
    """A picture as a data address, with its heading and a word on how to read it."""

    title: str
    hint: str
    source: str


def views(findings: Findings, layout: Layout) -> Iterator[tuple[str, Drawing]]:
    """Yield the plain diagram, and the same with each result on it unless the grid is too large for so many."""
    grid, intact = findings.grid, findings.intact
    # Labels take room on the sheet, so each view has its own.
    yield "Outages", drawing_of(_with_own_sheet(layout), Overlay())
    if len(layout.components) <= _MOST_FOR_VIEWS:
        wanted: dict[str, Any] = {
            "Loading": intact and intact.converged and intact,
            "Voltage": intact and intact.dc_bus["v_pu"].notna().any() and intact,
        }
        if (result := findings.assessment) and (result.lolp.value or _loses_delivery(result)):
            wanted["EENS" if result.lolp.value else "Undelivered"] = result
        for title, each in zip(("Importance", "Importance for load"), findings.every_importance, strict=False):
            wanted[title] = each._chance.value > 0 and each
        for title in filter(wanted.get, wanted):
            heed_deadline()
            overlay = overlay_of(grid, wanted[title], (), "voltage" if title == "Voltage" else None)
            yield title, drawing_of(_with_own_sheet(layout), overlay)


def _loses_delivery(result: Assessment) -> bool:
    return float(result.undelivered_mwh_per_year or 0.0) > 0


def _with_own_sheet(layout: Layout) -> Layout:
    twin = copy.copy(layout)
    twin.sheet = copy.deepcopy(layout.sheet)
    return twin


def places(layout: Layout) -> list[tuple[str, list[float], str]]:
    """Return each component's name, centre and, if it is a line, route: what the page needs to mark it."""
    return [
        (
            name,
            [round(at.real, 1), round(-at.imag, 1)],
            " ".join(f"{p.real:.1f},{-p.imag:.1f}" for p in layout.wires[name])
            if layout.components[name].kind.endswith("line")
            else "",
        )
        for name, at in layout.at.items()
    ]


def path_data(path: Path) -> str:
    """Return an outline in SVG's notation, whose y runs down."""
    return "".join(
        "Z"
        if code == Path.CLOSEPOLY
        else _COMMANDS[code] + " ".join(f"{x:z.1f} {-y:z.1f}" for x, y in np.reshape(points, (-1, 2)))
        for points, code in path.iter_segments(simplify=False)
    )


def charts(findings: Findings) -> Iterator[Chart]:
    """Yield the charts that have something to show, drawn apart from the user's figures and settings."""
    for title, hint, draw, height in _wanted(findings):
        heed_deadline()
        with style.context(["default", _STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            source = _image(draw, height)
        yield Chart(title, hint, source)


def _wanted(findings: Findings) -> Iterator[tuple[str, str, Callable[..., object], float]]:
    screening, result = findings.screening, findings.assessment
    of_both = findings.of_delivery

    def rows(shown: Any) -> float:
        return bars_height(min(int(shown.sum()), 15))

    if result and of_both:
        hint = "What is available and not delivered."
        yield "Where the energy goes", hint, partial(plot.energy_balance, result), bars_height(4)
        if _loses_delivery(result):
            draw, causes = partial(plot.energy_balance, result, by="cause"), result.by_cause[_UNDELIVERED] != 0
            yield "Undelivered energy by cause", "The kinds of component that were out.", draw, rows(causes)
    if screening and (harms := screening.table["undelivered_mw" if screening._only_delivery else "shed_mw"] > 0).any():
        hint = "Each bar is an outage's own figure, whatever else is out, so bars overlap."
        yield "Worst contingencies", hint, partial(plot.risk_ranking, screening), rows(harms)
    for weak_points in findings.every_importance:
        if (known := weak_points.table[weak_points._subject.column].notna()).any():
            energy = weak_points._subject.energy
            hint = f"The share of the {energy} that would go if the component never failed. Shares overlap."
            if not stands_clear(weak_points.table, weak_points._subject.column).iloc[:3].all():
                hint += " Where a bar's line comes near zero, its place may be chance."
            yield (
                "Weak points" + f" of {weak_points.of}" * of_both,
                hint,
                partial(plot.importance, weak_points),
                rows(known),
            )
    if screening and (screening.table["shed_mw"] > 0).any() and (screening.table["out"].map(len) == 2).any():
        hint = "A coloured row is an outage that sheds on its own; a lone cell is a pair that sheds together."
        yield "Double outages", hint, partial(plot.n_2_heat_map, screening, top=20), 5.0
    for cuts in (cuts for cuts in findings.every_cut_sets if len(cuts.table)):
        hint = "The cause is what accounts for most of what a cut set loses."
        yield f"Cut sets{f' of {cuts.of}' * of_both} by order", hint, partial(plot.cut_sets, cuts), HEIGHT_INCHES
    if result is None or not (result.lolp.value or _loses_delivery(result)):
        return
    if result.lolp.value:
        by_bus, by_cause = (table["eens_mwh_per_year"] != 0 for table in (result.by_bus, result.by_cause))
        yield "EENS by bus", "Where the load is shed.", partial(plot.eens_by_bus, result), rows(by_bus)
        yield (
            "EENS by cause",
            "The kinds of component that were out.",
            partial(plot.eens_by_cause, result),
            rows(by_cause),
        )
        yield "Size of the shed", "The scale is logarithmic.", partial(plot.shed_histogram, result), HEIGHT_INCHES
    if len(result.convergence) > 1:
        hint = f"The {'EENS' if result.lolp.value else 'undelivered energy'} as the study went on."
        yield "Convergence", hint, partial(plot.convergence, result), HEIGHT_INCHES
    if isinstance(result, SequentialAssessment):
        hint, quantity = (
            "90% of years are no worse than P90.",
            "delivery_availability" if _loses_delivery(result) else "ens_mwh",
        )
        yield "Spread over the years", hint, partial(plot.yearly_spread, result, quantity=quantity), HEIGHT_INCHES
        yield "The worst year", "The power lost, and under it what was out.", partial(plot.timeline, result), 5.0


def _image(draw: Callable[..., object], height_inches: float) -> str:
    figure, svg = Figure(figsize=(_WIDTH_INCHES, height_inches), layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(
        svg, format="svg", bbox_inches="tight", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
