"""The report's tables, with what each row shows on the diagram."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from gridrel.model.grid import Grid
from gridrel.report.diagram.overlay import with_common_outages
from gridrel.report.figures import megawatts, rounded
from gridrel.report.findings import Findings
from gridrel.results import as_text, cell_text
from gridrel.studies.contingency.cut_sets_result import CutSets
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.screening.result import Screening
from gridrel.studies.screening.tables import Places, how_often, infeeds, where, worst_in_words
from gridrel.wording import out_in_words, some_of

MOST_ROWS = 1000
_OF_LOAD = ("Risk, MWh/yr", "Shed, MW", "MWh/yr, exactly this out")


class Cell(NamedTuple):
    """Text, and the number by which it sorts if it is not sorted as text."""

    text: str
    number: float | None = None


class Row(NamedTuple):
    """``state`` is what choosing the row shows on the diagram."""

    cells: list[Cell]
    state: dict[str, Any] | None = None


@dataclass(frozen=True)
class Table:
    """``numeric`` says of each column whether it sorts by number. There are ``total`` rows, shown or not."""

    headings: list[str]
    numeric: list[bool]
    rows: list[Row]
    total: int


def indices(result: Assessment) -> Table:
    """Return the indices with their uncertainty."""
    rows = [Row(list(map(Cell, texts))) for texts in result._index_rows()]
    value = "Value (bounds)" if result.lolp.std_error is None else "Value ± standard error"
    return Table(["Index", value, "Unit", "Meaning"], [False, True, False, False], rows, len(rows))


def balance(result: Assessment) -> dict[str, Table]:
    """Return the tables about delivery by their titles, as they are printed. Without must-take there are none."""
    tables = {}
    for title, shown in result._of_the_balance().items():
        text = as_text(shown)
        rows = [Row(list(map(Cell, texts))) for texts in text.itertuples(index=False)]
        numeric = [at > 0 and heading != "meaning" for at, heading in enumerate(text)]
        tables[title] = Table([heading[0].upper() + heading[1:] for heading in text], numeric, rows, len(rows))
    return {title: table for title, table in tables.items() if table.rows}


def contingencies(grid: Grid, screening: Screening) -> Table:
    """Return the single outages, on which the N-1 verdict rests, and the worst of the rest by risk and by shed."""
    table = screening.table
    is_multiple = table["out"].map(len) > 1
    # The table comes ranked by risk. Singles and multiples each take their better place, among their own sort.
    sheds = table["shed_mw"].groupby(is_multiple)
    place = sheds.rank(method="first", ascending=False).clip(upper=sheds.cumcount() + 1)
    kept = (place + len(table) * is_multiple).nsmallest(MOST_ROWS).index
    rows = table.loc[kept.sort_values()].to_dict("records")
    places, areas = screening._places, [max(infeeds(row), key=lambda each: each.loss_mw, default=None) for row in rows]
    columns = {
        "Where": [Cell(where(row["out"], places) if len(row["out"]) == 1 else "") for row in rows],
        "Times a year": _numbers(row["events_per_year"] for row in rows),
        **_of_delivery(rows),
        "Risk, MWh/yr": _numbers(row["risk_mwh_per_year"] for row in rows),
        "Shed, MW": [_power(row["shed_mw"], row["solved"]) for row in rows],
        "Shed at": [Cell(_where(row["shed_by_bus_mw"]) if row["solved"] else "") for row in rows],
        "Infeed lost, MW": [
            Cell(f"{each.loss_mw:,.0f} in {each.area}", each.loss_mw) if each else Cell("") for each in areas
        ],
        "Worst new overload, % of limit": _numbers(row["new_overload_percent"] for row in rows),
        "New violations": [
            Cell(str(count := len(row["new_violations"])), count) if row["converged"] else Cell("diverges", 1e9)
            for row in rows
        ],
        "Probability, exactly this out": _numbers(row["probability"] for row in rows),
        "MWh/yr, exactly this out": _numbers(row["eens_mwh_per_year"] for row in rows),
    }
    if screening._only_delivery:
        columns = {heading: cells for heading, cells in columns.items() if heading not in _OF_LOAD}
    return _table(rows, columns, [_state(grid, row, row, places) for row in rows], len(table))


def infeed(screening: Screening) -> Table:
    """Return how often each area loses at least some amounts of infeed."""
    table = (whole := how_often(screening.infeed_exceedance)).head(MOST_ROWS)
    columns = {
        "Area": list(map(Cell, table.get("area", ()))),
        "At least, MW": [_power(mw, True) for mw in table.get("at_least_mw", ())],
        "Times a year": _numbers(table.get("times a year", ())),
    }
    if "limit_mw" in table:
        columns["Limit, MW"] = _numbers(table["limit_mw"], 6)
    rows = [Row(list(cells)) for cells in zip(*columns.values(), strict=True)]
    return Table(list(columns), [heading != "Area" for heading in columns], rows, len(whole))


def cut_sets(findings: Findings, result: CutSets) -> Table:
    """Return the first minimal cut sets."""
    table, screening = result.table, findings.screening
    rows = [row | {"solved": row["cause"] != "unsolved"} for row in table.head(MOST_ROWS).to_dict("records")]
    flows = {_outage(row): row for row in screening.table.to_dict("records")} if screening else {}
    columns = {
        "Order": _numbers(row["order"] for row in rows),
        "Cause": [Cell(row["cause"]) for row in rows],
        **_of_delivery(rows),
        "Shed, MW": [_power(row["shed_mw"], row["solved"]) if table["shed_mw"].any() else Cell("") for row in rows],
        "Probability": _numbers(row["probability"] for row in rows),
        "Times a year": _numbers(row["frequency_per_year"] for row in rows),
        "Hours each": _numbers(row["mean_duration_hours"] for row in rows),
    }
    states = [
        _state(findings.grid, row, flows.get(_outage(row)), screening._places if screening else {}) for row in rows
    ]
    return _table(rows, columns, states, len(table))


def unsolved(findings: Findings) -> Table:
    """Return the states that a study could not solve."""
    studies = {
        "indices": findings.assessment,
        "weak points": findings.importance,
        "contingencies": findings.screening,
        "cut sets": findings.cut_sets,
        "weak points of delivery": findings.delivery_importance,
        "cut sets of delivery": findings.delivery_cut_sets,
    }
    every = [
        row | {"study": name} for name, study in studies.items() if study for row in study.unsolved.to_dict("records")
    ]
    rows = every[:MOST_ROWS]
    columns = {
        "Hour": _numbers((row.get("hour") for row in rows), digits=12),
        "Study": [Cell(row["study"]) for row in rows],
        "Probability": _numbers(row["probability"] for row in rows),
    }
    return _table(rows, columns, [None] * len(rows), len(every))


def _of_delivery(rows: list[Any]) -> dict[str, list[Cell]]:
    if not rows or "undelivered_mw" not in rows[0]:
        return {}
    return {"Undelivered, MW": [_power(row["undelivered_mw"], row["solved"]) for row in rows]}


def _table(outages: list[Any], columns: dict[str, list[Cell]], states: list[Any], total: int) -> Table:
    """Lead by what is out, and leave out the columns that say nothing."""
    columns = {"Out": [Cell(out_in_words(row["out"], row["capacity_left"])) for row in outages]} | columns
    kept = {heading: cells for heading, cells in columns.items() if any(cell.text for cell in cells)}
    numeric = [any(cell.number is not None for cell in cells) for cells in kept.values()]
    rows = [Row(list(cells), state) for *cells, state in zip(*kept.values(), states, strict=True)]
    return Table(list(kept), numeric, rows, total)


def _numbers(values: Iterable[Any], digits: int = 3) -> list[Cell]:
    return [
        Cell(rounded(value, digits), float(value)) if pd.notna(value) and math.isfinite(value) else Cell("")
        for value in values
    ]


def _power(mw: float, solved: bool) -> Cell:
    return Cell(cell_text(mw, "shed_mw") if solved else "unsolved", mw)


def _where(shed_mw: Mapping[str, float]) -> str:
    """Name the buses that shed, briefly enough for one line: the caption has more."""
    buses = sorted(shed_mw, key=lambda bus: -round(shed_mw[bus], 2))
    return ", ".join(buses) if len(buses) < 3 else f"{buses[0]} +{len(buses) - 1}"


def _outage(row: Mapping[str, Any]) -> frozenset[tuple[str, float]]:
    return frozenset(zip(row["out"], row["capacity_left"], strict=True))


def _state(grid: Grid, row: Mapping[str, Any], flow: Mapping[str, Any] | None, places: Places) -> dict[str, Any]:
    """Return the marks and the caption of an outage. ``flow`` is its screened row, if it has one."""
    shed = row["shed_by_bus_mw"] if row["solved"] else {}
    buses = some_of(f"{megawatts(shed[bus])} at {bus}" for bus in sorted(shed, key=lambda bus: -shed[bus]))
    outcome = f"the shed is {buses}" if shed else "no load is shed"
    if row.get("undelivered_mw", 0.0) > 0:
        outcome = f"{megawatts(row['undelivered_mw'])} of must-take output is lost, and {outcome}"
    caption = [f"After redispatch, {outcome}." if row["solved"] else "The least shed could not be found."]
    if not flow:
        caption.append("Its limits right after the fault were not screened.")
    elif not flow["converged"]:
        caption.append("Right after the fault, the power flow does not converge.")
    else:
        fine = "no violation is new or worse" if flow["violations"] else "no limit is broken"
        caption.append(f"Right after the fault: {worst_in_words(flow['new_violations'], places) or fine}.")
    if flow and flow["tripped"]:
        caption.append(f"Protection also trips {some_of(flow['tripped'], 8)}.")
    if flow and (lost := infeeds(flow)):
        areas = (f"{megawatts(each.loss_mw)} in {each.area}{' (over its limit)' * each.is_over}" for each in lost)
        caption.append(f"Infeed lost: {some_of(areas)}.")
    if flow and flow["islanded"]:
        caption.append(f"Cut off: {some_of(flow['islanded'])}.")
    # Pairs, not objects: to JavaScript, a key such as __proto__ is more than a name.
    return {
        "out": list(with_common_outages(grid, dict(zip(row["out"], row["capacity_left"], strict=True))).items()),
        "shed": [(bus, round(mw, 2)) for bus, mw in shed.items()],
        "broken": list(dict.fromkeys(limit["component"] for limit in flow["new_violations"])) if flow else [],
        "caption": " ".join(caption),
    }
