"""A screening's rows for people: their ranking, their words, and a table for each question."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.model.components import bus_fields
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.contingency.words import buses_in_words, without_blank_columns
from gridrel.wording import out_in_words, some_of

Places = Mapping[str, str]
"""Where each component is, unless its name says so."""

_AMOUNTS_SHOWN = 6
POLE_QUANTITIES = {
    "v_positive_pu": "positive pole",
    "v_neutral_pu": "neutral",
    "v_negative_pu": "negative pole",
    "earth_ka": "earth",
    "u_pu": "voltage",
    "u_from_pu": "voltage at from_bus",
    "u_to_pu": "voltage at to_bus",
}
"""What a quantity is of, where the component's name and the unit would not say."""


class Infeed(NamedTuple):
    """What one area loses. Without a limit, that is NaN. The ``hour`` is its worst, if all were screened."""

    area: str
    loss_mw: float
    limit_mw: float
    hour: int | None = None

    @property
    def is_over(self) -> bool:
        """Whether the loss is more than the area may lose."""
        return self.loss_mw > self.limit_mw + SHED_THRESHOLD_MW


def places_of(network: Network) -> Places:
    """Return a branch's end buses, and the AC bus of a converter or a generator."""
    places = {}
    for component in network.components:
        buses = [getattr(component, field) for field in bus_fields(type(component)) if field != "dc_bus"]
        if not all(_is_word_of(bus, component.name) for bus in buses):
            places[component.name] = " – ".join(buses)
    return places


def ranked(table: pd.DataFrame, rank: str) -> pd.DataFrame:
    """Return the rows with the worst first. Between equal sheds delivery decides, then the moment of the fault."""
    # Rounded, so that the solver's noise does not order what is equal.
    shed, probability = table["shed_mw"].round(2), table["probability"].fillna(0.0)
    keys = [probability, gravity(table), ~table["converged"], shed]
    if "undelivered_mw" in table:
        undelivered = table["undelivered_mw"].round(2)
        at_risk = (table["undelivered_mwh_per_year"] * undelivered / table["undelivered_mw"]).fillna(0.0)
        keys[-1:-1] = undelivered, at_risk.to_numpy(np.float32) * (rank == "risk")
    if rank == "risk":
        risk = (table["risk_mwh_per_year"] * shed / table["shed_mw"]).fillna(0.0)
        keys.append(risk.to_numpy(np.float32))
    return table.iloc[np.lexsort(-np.array(keys, dtype=np.float64))]


def gravity(rows: pd.DataFrame) -> Floats:
    """Return how far each row's worst new violation is beyond its limit, as a share of that."""
    return np.round([max(map(_excess, broken), default=0.0) for broken in rows["new_violations"]], 6)


def infeeds(row: Mapping[Any, Any]) -> list[Infeed]:
    """Return the areas that lose infeed in a row: those over their limit first, then the largest loss first."""
    losses = (row["infeed_loss_mw"] or {}).items()
    limits, hours = row["infeed_limit_mw"], row.get("infeed_hour_by_area", {})
    found = [Infeed(area, mw, limits.get(area, math.nan), hours.get(area)) for area, mw in losses if mw > 0]
    return sorted(found, key=lambda each: (not each.is_over, -round(each.loss_mw, 2)))


def over_limits(rows: pd.DataFrame) -> list[tuple[dict[Any, Any], Infeed]]:
    """Return each row that exceeds an infeed limit, with the area that loses most among those."""
    limited = rows[rows["infeed_limit_mw"].map(bool) & (rows["max_infeed_loss_mw"] > 0)].to_dict("records")
    return [(row, worst) for row in limited if (worst := infeeds(row)[0]).is_over]


def worst_in_words(broken: Sequence[Mapping[str, Any]], places: Places | None = None) -> str:
    """Word the worst violations, the network's before those of the generators that take up the mismatch."""
    worst = sorted(broken, key=lambda limit: (limit["kind"] == "generator", -_excess(limit)))
    return some_of(violation_in_words(limit, places) for limit in worst)


def violation_in_words(violation: Mapping[str, Any], places: Places | None = None) -> str:
    """Word one violation. A converter stops at its limit, so its figure is what was asked of it."""
    name, kind, quantity, value, limit = (violation[key] for key in ("component", "kind", "quantity", "value", "limit"))
    if quantity == "shed_mw":
        return f"{name} loses {value:.5g} MW of load"
    if quantity in POLE_QUANTITIES:
        name += f" {POLE_QUANTITIES[quantity]}"
    else:
        name += " asked for" if kind == "converter" else f" ({places[name]})" if places and name in places else ""
    unit = {"mw": " MW", "ka": " kA", "pu": " pu"}.get(quantity.rpartition("_")[2], "")
    digits = next((digits for digits in range(5, 10) if f"{value:.{digits}g}" != f"{limit:.{digits}g}"), 10)
    return f"{name} {value:.{digits}g} {'>' if value > limit else '<'} {limit:.{digits}g}{unit}"


def where(out: Iterable[str], places: Places) -> str:
    """Return the places of an outage's components, if their names do not say it."""
    return " + ".join(places.get(name, name) for name in out) if any(name in places for name in out) else ""


def after_redispatch(rows: pd.DataFrame, places: Places, is_snapshot: bool) -> pd.DataFrame:
    """Return each outage's own frequency and risk, and what it loses of delivery and of load."""
    first = {"times a year": rows["events_per_year"]}
    if "undelivered_mw" in rows:
        first |= {
            "undelivered_mw": rows["undelivered_mw"],
            "worst hour for that": rows.get("undelivered_hour"),
            # A year of full wind is no figure to show.
            "undelivered, MWh/yr": None if is_snapshot else rows["undelivered_mwh_per_year"],
        }
        if not rows["shed_mw"].any():
            return _led_by_the_outage(rows, places, first)
    columns = first | {
        "risk, MWh/yr": rows["risk_mwh_per_year"],
        "shed_mw": rows["shed_mw"],
        "worst hour": rows.get("shed_hour"),
        "shed at": rows["shed_by_bus_mw"].map(buses_in_words).where(rows["solved"], "unsolved"),
    }
    return _led_by_the_outage(rows, places, columns)


def exactly_these_out(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the figures of the states that shed, which unlike those of the outages add up."""
    rows = rows[rows["eens_mwh_per_year"] > 0]
    rows = rows.iloc[np.argsort(-rows["eens_mwh_per_year"].to_numpy(np.float32), kind="stable")]
    columns = {
        "probability of this state": rows["probability"],
        "times a year in this state": rows["frequency_per_year"],
        "MWh/yr in this state": rows["eens_mwh_per_year"],
    }
    return _led_by_the_outage(rows, {}, columns)


def loss_of_infeed(rows: pd.DataFrame, places: Places) -> pd.DataFrame:
    """Return a line for each area that is over its limit, or else for that which loses most."""
    lines = []
    for at, row in enumerate(rows.to_dict("records")):
        found = infeeds(row)
        shown = [each for each in found if each.is_over or each.loss_mw == row["max_infeed_loss_mw"]]
        if not shown and (row["tripped"] or row["runback_mw"] > 0):
            shown = [Infeed("", row["max_infeed_loss_mw"], math.nan)]
        lines += [(at, each) for each in shown]
    lines.sort(key=lambda line: -round(np.nan_to_num(line[1].loss_mw), 2))
    rows, areas = rows.iloc[[at for at, _ in lines]].reset_index(drop=True), [each for _, each in lines]
    columns = {
        "breaker that fails": rows["failed_breakers"].map(some_of) if "failed_breakers" in rows else None,
        "area": [each.area for each in areas],
        "infeed_loss_mw": [each.loss_mw for each in areas],
        "limit_mw": [each.limit_mw for each in areas],
        "over": ["yes" if each.is_over else "" for each in areas],
        "worst hour": pd.array([each.hour for each in areas], dtype="Int64"),
        "runback_mw": rows["runback_mw"] if rows["runback_mw"].gt(0).any() else None,
        "times a year": rows["events_per_year"],
        "also trips": rows["tripped"].map(some_of),
    }
    return _led_by_the_outage(rows, places, columns)


def new_violations(rows: pd.DataFrame, places: Places, taken_over: Iterable[str]) -> pd.DataFrame:
    """Return the outages that break a limit, cut off a bus or change who holds a voltage, the worst overload first."""
    before = set(taken_over)
    rows = rows.assign(takeover=[some_of(name for name in names if name not in before) for names in rows["takeover"]])
    rows = rows[~rows["converged"] | rows[["new_violations", "islanded", "takeover"]].map(bool).any(axis=1)]
    keys = gravity(rows), rows["new_overload_percent"].fillna(0.0).round(4), ~rows["converged"]
    rows = rows.iloc[np.lexsort(-np.array(keys, dtype=np.float64))]
    hours = rows.get("diverged_hour", [None] * len(rows))
    diverged = [
        "" if ok else "no convergence" + f" (first in row {at} of the profiles)" * (at is not None)
        for ok, at in zip(rows["converged"], hours, strict=True)
    ]
    broken = [worst_in_words(each, places) for each in rows["new_violations"]]
    columns = {
        "most asked, % of limit": rows["new_overload_percent"].round(1),
        "worst hour": rows["overload_hour"].where(rows["new_violations"].map(bool))
        if "overload_hour" in rows
        else None,
        "limits broken": ["; ".join(filter(None, texts)) for texts in zip(diverged, broken, strict=True)],
        "cut off": rows["islanded"].map(some_of),
        "takeover": rows["takeover"],
    }
    return _led_by_the_outage(rows, places, columns)


def how_often(exceedance: pd.DataFrame) -> pd.DataFrame:
    """Return each area's amounts, or where it has many, the largest, its limit and some round ones."""
    known, lines = exceedance[exceedance["events_per_year"].notna()], []
    for area, own in sorted(known.groupby("area", sort=False), key=lambda group: -group[1]["infeed_loss_mw"].max()):
        amounts, limit = own["infeed_loss_mw"].to_numpy(), own["limit_mw"].iloc[0]
        shown = _round_amounts(amounts[0], limit) if len(own) > _AMOUNTS_SHOWN else amounts.tolist()
        # An amount that is lost no more often than a larger one adds nothing, and nor does a change in the losses.
        by_row = {np.count_nonzero(amounts >= amount) - 1: amount for amount in reversed(shown) if amount >= 1}
        lines += [(area, by_row[row], own["events_per_year"].iloc[row], limit) for row in sorted(by_row)]
    return without_blank_columns(dict(pd.DataFrame(lines, columns=["area", "at_least_mw", "times a year", "limit_mw"])))


def _is_word_of(bus: str, name: str) -> bool:
    return bus in name and bool(re.search(rf"(?<![^\W_]){re.escape(bus)}(?![^\W_])", name))


def _round_amounts(largest: float, limit: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(largest / _AMOUNTS_SHOWN))
    step = max(next(power * factor for factor in (1, 2, 5, 10) if power * factor * _AMOUNTS_SHOWN >= largest), 1.0)
    return sorted(
        {largest, *np.arange(step, largest, step).tolist(), limit if 0 < limit < largest else largest}, reverse=True
    )


def _led_by_the_outage(rows: pd.DataFrame, places: Places, columns: dict[str, Any]) -> pd.DataFrame:
    outage = {
        "out": list(map(out_in_words, rows["out"], rows["capacity_left"])),
        "where": [where(out, places) for out in rows["out"]],
    }
    return without_blank_columns(outage | {title: cells for title, cells in columns.items() if cells is not None})


def _excess(violation: Mapping[str, Any]) -> float:
    """Return how far a limit is broken, as a share of it. Breaking a limit of zero counts as doubling one."""
    return float(abs(violation["value"] / violation["limit"] - 1)) if violation["limit"] else 1.0
