"""A screening's verdicts in words."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.results import cell_text
from gridrel.studies.contingency.words import left_out_in_words
from gridrel.studies.screening.tables import Infeed, gravity, infeeds, over_limits, worst_in_words
from gridrel.wording import counted, out_in_words, some_of, term

if TYPE_CHECKING:
    from gridrel.studies.screening.result import Screening


def of(result: "Screening") -> str:
    """Return the verdicts, and what they rest on."""
    lines = [*delivery(result), _scope(result), ": ".join(security(result)), *base_case(result), after_fault(result)]
    if len(result._singles) < len(result.table):
        lines.append(f"Of all {len(result.table):,}, {_shedding(result.table)}; {_violating(result, result.table)}.")
    if result.infeed_within_limits is not None:
        lines += [": ".join(infeed(result)), *how_often_over(result)]
    elif result.table["max_infeed_loss_mw"].gt(0).any():
        lines.append(f"The largest loss of infeed is {_largest_loss(result, result.table)}.")
    lines += _protection(result)
    if result.left_out:
        lines.append(f"Left out of the N-1 verdict: {left_out_in_words(result.left_out)}.")
    return "\n".join([*lines, *_coverage(result), *result.notes])


def _scope(result: "Screening") -> str:
    count = len(result.table)
    source = "from a list" if result.order is None else f"up to order {result.order}"
    base = ", from a feasible dispatch" * (result.base == "dispatch")
    ratings = " Emergency ratings hold after redispatch too." * (result.ratings == "emergency")
    screened = f"{count:,} {'contingency' if count == 1 else 'contingencies'}"
    return f"Screened {screened} {source}{result._when}{base}.{ratings}"


def delivery(result: "Screening") -> list[str]:
    """Count the outages that lose must-take output after redispatch, if the grid has such generators."""
    if "undelivered_mw" not in result.table:
        return []
    rows, what = (result._singles, "single outage") if len(result._singles) else (result.table, "outage")
    losing = rows[rows["undelivered_mw"] > 0]
    found = (
        f"Of {counted(len(rows), what)}, {_how_many(len(losing), 'loses', 'lose')} must-take output after redispatch"
    )
    if losing.empty:
        return [f"{found}."]
    worst = losing.loc[losing["undelivered_mw"].round(2).idxmax()]
    hour = f" in {result._row} {worst['undelivered_hour']}" if "undelivered_hour" in worst else ""
    out = out_in_words(worst["out"], worst["capacity_left"])
    return [f"{found}. The most is {worst['undelivered_mw']:,.2f} MW, with {out} out{hour}."]


def security(result: "Screening") -> tuple[str, str]:
    """Return the N-1 verdict after redispatch, and what it rests on."""
    singles = result._singles
    found = f"of {counted(len(singles), 'single outage')}, {_shedding(singles)}."
    if result.intact["solved"] and result.intact["shed_mw"] > 0:
        shed = f"{result.intact['shed_mw']:,.2f} MW{_intact_hour(result, 'shed_hour')}"
        included = "The sheds and risks of the outages include that."
        return "Not N-1 secure", f"with nothing out, the grid sheds {shed}. {included}"
    if (singles["solved"] & (singles["shed_mw"] > 0)).any():
        return "Not N-1 secure", found
    if result.n_1_secure is None:
        return "N-1 security is undecided, as not every single outage was screened", found
    # Where the grid is there to deliver energy, the bare words would promise too much.
    secure = "N-1 secure" + " for load" * ("undelivered_mw" in singles)
    return secure if result.n_1_secure else "Not shown to be N-1 secure", found


def base_case(result: "Screening") -> list[str]:
    """Say once what is wrong with nothing out."""
    advice = (" For a feasible base case, use " + term('base="dispatch"') + ".") * (result.base == "stated")
    lines = []
    if not result.intact["converged"]:
        lines.append(f"Even with nothing out, the power flow does not converge{_intact_hour(result, 'diverged_hour')}.")
    if broken := result.intact["violations"]:
        lines.append(
            f"Even with nothing out, the {result.base} case breaks {counted(len(broken), 'limit')}"
            f"{_intact_hour(result, 'overload_hour')}: {worst_in_words(broken, result._places)}. "
            "Only new or worse violations count against an outage."
        )
    return [" ".join(lines) + advice] if lines else []


def after_fault(result: "Screening") -> str:
    """Count the single outages that break a limit right after the fault."""
    singles = result._singles
    return f"Before the operator acts: of {counted(len(singles), 'single outage')}, {_violating(result, singles)}."


def _violating(result: "Screening", rows: pd.DataFrame) -> str:
    count, diverged = sum(map(bool, rows["new_violations"])), int((~rows["converged"]).sum())
    found = f"{_how_many(count, 'breaks', 'break')} a limit right after the fault"
    if result.intact["violations"]:
        found = f"{_how_many(count, 'adds or worsens', 'add or worsen')} a violation right after the fault"
    # A dispatch leaves some things just at their limits, and then most outages push one of them a little beyond.
    if slight := np.count_nonzero(rows["new_violations"].map(bool) & (gravity(rows) < 0.01)):
        found += f" ({slight:,} by under 1 %)"
    return f"{found} and {_how_many(diverged, 'has', 'have')} no converged power flow" if diverged else found


def infeed(result: "Screening") -> tuple[str, str]:
    """Return the verdict on the infeed limits, and what it rests on."""
    rows = result.table
    screened = counted(len(rows), "single outage" if len(rows) == len(result._singles) else "outage")
    if over := over_limits(rows):
        row, worst = max(over, key=lambda each: round(each[1].loss_mw - each[1].limit_mw, 2))
        found = f"of {screened}, {_how_many(len(over), 'exceeds', 'exceed')} a limit"
        return "Infeed limits are broken", f"{found}. The worst is {_loss_in_words(result, row, worst)}."
    largest = (
        f"the largest loss is {_largest_loss(result, rows)}"
        if rows["max_infeed_loss_mw"].gt(0).any()
        else "no loss was found"
    )
    if result.infeed_within_limits:
        return "Infeed limits are kept", f"of {screened}, {largest}."
    return "Infeed limits are not shown to be kept", f"not every power flow converges. Otherwise {largest}."


def how_often_over(result: "Screening") -> list[str]:
    """Say how often a year each area loses more than its limit."""
    table = result.infeed_exceedance
    over = table[table["infeed_loss_mw"] > table["limit_mw"] + SHED_THRESHOLD_MW]
    per_year = over.groupby("area", sort=False)["events_per_year"].agg(lambda own: own.iloc[-1]).dropna()
    if not len(per_year):
        return []
    areas = some_of((f"{area} {times:.3g}" for area, times in per_year.items()), 5)
    failures = ", failed breakers included" * bool(len(result.breaker_failures))
    return [f"Times a year that single faults exceed an infeed limit{failures}: {areas}."]


def _protection(result: "Screening") -> list[str]:
    lines, singles, failures = [], result._singles, result.breaker_failures
    if tripping := sum(map(bool, singles["tripped"])):
        lines.append(f"Of the single faults, {_how_many(tripping, 'trips', 'trip')} a zone beyond what failed.")
    if failures["max_infeed_loss_mw"].gt(0).any():
        stuck = some_of(failures["failed_breakers"][failures["max_infeed_loss_mw"].round(2).idxmax()])
        largest = f"{_largest_loss(result, failures)} and the breaker of {stuck} stuck"
        lines.append(f"With a breaker failure, which no verdict counts, the largest loss is {largest}.")
    unknown = failures["infeed_loss_mw"].isna().sum() + singles["infeed_loss_mw"].isna().sum()
    if unknown and len(result.infeed_exceedance):
        lines.append(f"How often infeed is lost leaves out {counted(unknown, 'fault')} with no converged power flow.")
    return lines


def _coverage(result: "Screening") -> list[str]:
    if result.order is None or np.isnan(result.intact["probability"]):
        return []
    rows = result._with_intact(result.table)
    share, energy = rows["probability"].sum(), rows["eens_mwh_per_year"].sum()
    of_load = " of load" * ("undelivered_mw" in rows)
    lost = f", and lose {cell_text(energy)} MWh/yr{of_load}" if energy or not of_load else ""
    return [f"The states with exactly these out, and the intact one, have a probability of {share:.6g}{lost}."]


def _largest_loss(result: "Screening", rows: pd.DataFrame) -> str:
    row = rows.loc[[rows["max_infeed_loss_mw"].round(2).idxmax()]].to_dict("records")[0]
    return _loss_in_words(result, row, max(infeeds(row), key=lambda each: each.loss_mw))


def _loss_in_words(result: "Screening", row: dict[Any, Any], infeed: Infeed) -> str:
    limit = "" if math.isnan(infeed.limit_mw) else f" (limit {infeed.limit_mw:,.10g} MW)"
    hour = "" if infeed.hour is None else f" in {result._row} {infeed.hour}"
    out = out_in_words(row["out"], row["capacity_left"])
    return f"{infeed.loss_mw:,.2f} MW in the area of {infeed.area}{limit}, with {out} out{hour}"


def _intact_hour(result: "Screening", column: str) -> str:
    return "" if pd.isna(result.intact.get(column, math.nan)) else f" in {result._row} {result.intact[column]}"


def _how_many(count: int, one_does: str, many_do: str) -> str:
    return f"{count:,} {many_do}" if count > 1 else f"{count or 'none'} {one_does}"


def _shedding(rows: pd.DataFrame) -> str:
    shedding, unsolved = int((rows["solved"] & (rows["shed_mw"] > 0)).sum()), int((~rows["solved"]).sum())
    found = f"{_how_many(shedding, 'sheds', 'shed')} load after redispatch"
    return f"{found} and {unsolved:,} could not be solved" if unsolved else found
