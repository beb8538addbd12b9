"""The result of ``screen``: its table and its verdicts."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from gridrel.physics.network import SHED_THRESHOLD_MW
from gridrel.physics.operating_point import LIMIT_COLUMNS
from gridrel.results import Result, cell_text
from gridrel.studies.contingency.words import left_out_in_words
from gridrel.studies.screening import tables
from gridrel.studies.screening.tables import Infeed, Places, infeeds, ranked, violation_in_words, worst_in_words
from gridrel.wording import counted, out_in_words, some_of, term

COLUMNS = [
    "out",
    "capacity_left",
    "probability",
    "frequency_per_year",
    "eens_mwh_per_year",
    "shed_mw",
    "shed_by_bus_mw",
    "solved",
    "converged",
    "violations",
    "islanded",
    "takeover",
    "max_infeed_loss_mw",
    "infeed_loss_mw",
    "infeed_limit_mw",
    "runback_mw",
    "tripped",
    "new_violations",
    "new_overload_percent",
    "events_per_year",
    "risk_mwh_per_year",
]
HOURLY_COLUMNS = ("mean_shed_mw", "shed_hour", "infeed_hour", "infeed_hour_by_area", "overload_hour", "diverged_hour")
BREAKER_COLUMNS = [
    "out",
    "capacity_left",
    "failed_breakers",
    "events_per_year",
    *COLUMNS[COLUMNS.index("converged") : -2],
]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Screening(Result):
    """Screened contingencies. ``table`` has a row for each, and ``intact`` the same keys with nothing out.

    ``left_out`` names, by kind, the components whose single outages the N-1 verdict does not cover. ``order``
    is None for a user's list. Every verdict includes the intact grid, and is None if too little was screened.

    ``breaker_failures`` has the moment right after each single fault at which breakers fail, and is in no verdict.
    ``infeed_exceedance`` says how often a year each AC island loses at least each amount, those faults included.
    """

    table: pd.DataFrame
    intact: dict[str, Any]
    breaker_failures: pd.DataFrame
    infeed_exceedance: pd.DataFrame
    order: int | None
    hour: int | Literal["all"] | None
    base: str
    ratings: str
    left_out: dict[str, tuple[str, ...]]
    notes: tuple[str, ...]
    _rank: str
    _every_single: bool
    _when: str
    _places: Places

    @property
    def secure(self) -> bool | None:
        """Whether every contingency was solved, and none sheds load after redispatch."""
        return _verdict(_sheds_nothing(self._with_intact(self.table)), len(self.table) > 0)

    @property
    def violation_free(self) -> bool | None:
        """Whether every contingency's power flow converges within all limits, right after the fault."""
        return _verdict(_breaks_nothing(self._with_intact(self.table)), len(self.table) > 0)

    @property
    def n_1_secure(self) -> bool | None:
        """As ``secure``, for the single outages."""
        return _verdict(_sheds_nothing(self._with_intact(self._singles)), self._covers_n_1)

    @property
    def n_1_violation_free(self) -> bool | None:
        """As ``violation_free``, for the single outages."""
        return _verdict(_breaks_nothing(self._with_intact(self._singles)), self._covers_n_1)

    @property
    def infeed_within_limits(self) -> bool | None:
        """Whether every contingency's loss of infeed is known, and within its area's limit. None without limits."""
        if not self.intact["infeed_limit_mw"]:
            return None
        known = self.intact["converged"] and self.table["converged"].all()
        return _verdict(bool(known) and not _over_limits(self.table), len(self.table) > 0)

    @property
    def violations(self) -> pd.DataFrame:
        """A row for each limit that a contingency breaks right after the fault."""
        rows = zip(self.table["out"], self.table["capacity_left"], self.table["violations"], strict=True)
        records = [(out, left, *limit.values()) for out, left, broken in rows for limit in broken]
        return pd.DataFrame(records, columns=["out", "capacity_left", *LIMIT_COLUMNS])

    @property
    def unsolved(self) -> pd.DataFrame:
        """The states whose least shed is unknown. In ``table`` they shed all load."""
        rows = self.table[~self.table["solved"]]
        if not self.intact["solved"]:
            rows = self._with_intact(rows[rows["out"].map(len) > 0])
        return rows[["out", "capacity_left", "probability"]].reset_index(drop=True)

    def summary(self) -> str:
        lines = [self._scope(), ": ".join(self._security()), *self._base_case(), self._after_fault()]
        if len(self._singles) < len(self.table):
            lines.append(f"Of all {len(self.table):,}, {_shedding(self.table)}; {self._violating(self.table)}.")
        if self.infeed_within_limits is not None:
            lines += [": ".join(self._infeed()), *self._how_often()]
        elif self.table["max_infeed_loss_mw"].gt(0).any():
            lines.append(f"The largest loss of infeed is {_largest_loss(self.table)}.")
        lines += self._protection()
        if self.left_out:
            lines.append(f"Left out of the N-1 verdict: {left_out_in_words(self.left_out)}.")
        return "\n".join([*lines, *self._coverage(), *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        def worded(table: pd.DataFrame) -> pd.DataFrame:
            columns = {
                name: [tuple(map(violation_in_words, broken)) for broken in table[name]]
                for name in ("violations", "new_violations")
            }
            return table.assign(**{name: pd.Series(cells, dtype=object) for name, cells in columns.items()})

        own = {"infeed_exceedance": self.infeed_exceedance, "breaker_failures": worded(self.breaker_failures)}
        return {"contingencies": worded(self.table), "violations": self.violations, "unsolved": self.unsolved} | own

    def _content(self) -> dict[str, Any]:
        verdicts = "n_1_secure", "n_1_violation_free", "secure", "violation_free", "infeed_within_limits"
        keys = *verdicts, "order", "hour", "base", "ratings", "left_out", "notes", "intact", "unsolved"
        content = {key: getattr(self, key) for key in keys} | {"contingencies": self.table}
        return content | {"infeed_exceedance": self.infeed_exceedance, "breaker_failures": self.breaker_failures}

    def _titled(self) -> dict[str, pd.DataFrame]:
        rows, places = ranked(self.table, self._rank), self._places
        rank = self._rank if rows["probability"].notna().any() else "severity"
        one_breaker = self.breaker_failures[self.breaker_failures["failed_breakers"].map(len) == 1]
        overlap = " (each outage whatever else is out, so rows overlap)" * bool(rows["probability"].notna().any())
        return {
            f"after redispatch, by {rank}{overlap}": tables.after_redispatch(rows, places),
            "right after the fault: new or worse violations": tables.new_violations(
                rows, places, self.intact["takeover"]
            ),
            "right after the fault: loss of infeed": tables.loss_of_infeed(rows, places),
            "if one breaker fails: loss of infeed": tables.loss_of_infeed(one_breaker, {}),
            "how often an area loses infeed, by the single faults screened": tables.how_often(self.infeed_exceedance),
            "states with exactly this out and all else up": tables.exactly_these_out(rows),
        }

    @property
    def _singles(self) -> pd.DataFrame:
        return self.table[self.table["out"].map(len) == 1]

    @property
    def _covers_n_1(self) -> bool:
        return self._every_single and len(self._singles) > 0

    def _with_intact(self, rows: pd.DataFrame) -> pd.DataFrame:
        intact = pd.DataFrame([self.intact]).astype(self.table.dtypes)
        return pd.concat([intact, rows]) if len(rows) else intact

    def _scope(self) -> str:
        count = len(self.table)
        source = "from a list" if self.order is None else f"up to order {self.order}"
        base = ", from a feasible dispatch" * (self.base == "dispatch")
        ratings = " Emergency ratings hold after redispatch too." * (self.ratings == "emergency")
        screened = f"{count:,} {'contingency' if count == 1 else 'contingencies'}"
        return f"Screened {screened} {source}{self._when}{base}.{ratings}"

    def _security(self) -> tuple[str, str]:
        """Return the N-1 verdict after redispatch, and what it rests on."""
        singles = self._singles
        found = f"of {counted(len(singles), 'single outage')}, {_shedding(singles)}."
        if self.intact["solved"] and self.intact["shed_mw"] > 0:
            shed = f"{self.intact['shed_mw']:,.2f} MW{_in_hour(self.intact, 'shed_hour')}"
            return "Not N-1 secure", f"with nothing out, the grid sheds {shed}."
        if (singles["solved"] & (singles["shed_mw"] > 0)).any():
            return "Not N-1 secure", found
        if self.n_1_secure is None:
            return "N-1 security is undecided, as not every single outage was screened", found
        return "N-1 secure" if self.n_1_secure else "Not shown to be N-1 secure", found

    def _base_case(self) -> list[str]:
        """Say once what is wrong with nothing out."""
        advice = (" For a feasible base case, use " + term('base="dispatch"') + ".") * (self.base == "stated")
        lines = []
        if not self.intact["converged"]:
            lines.append(
                f"Even with nothing out, the power flow does not converge{_in_hour(self.intact, 'diverged_hour')}."
            )
        if broken := self.intact["violations"]:
            lines.append(
                f"Even with nothing out, the {self.base} case breaks {counted(len(broken), 'limit')}"
                f"{_in_hour(self.intact, 'overload_hour')}: {worst_in_words(broken, self._places)}. "
                "Only new or worse violations count against an outage."
            )
        return [" ".join(lines) + advice] if lines else []

    def _after_fault(self) -> str:
        singles = self._singles
        return f"Before the operator acts: of {counted(len(singles), 'single outage')}, {self._violating(singles)}."

    def _violating(self, rows: pd.DataFrame) -> str:
        count, diverged = sum(map(bool, rows["new_violations"])), int((~rows["converged"]).sum())
        found = f"{_how_many(count, 'breaks', 'break')} a limit right after the fault"
        if self.intact["violations"]:
            found = f"{_how_many(count, 'adds or worsens', 'add or worsen')} a violation right after the fault"
        return f"{found} and {_how_many(diverged, 'has', 'have')} no converged power flow" if diverged else found

    def _infeed(self) -> tuple[str, str]:
        """Return the verdict on the infeed limits, and what it rests on."""
        rows = self.table
        screened = counted(len(rows), "single outage" if len(rows) == len(self._singles) else "outage")
        if over := _over_limits(rows):
            row, worst = max(over, key=lambda each: round(each[1].loss_mw - each[1].limit_mw, 2))
            found = f"of {screened}, {_how_many(len(over), 'exceeds', 'exceed')} a limit"
            return "Infeed limits are broken", f"{found}. The worst is {_loss_in_words(row, worst)}."
        largest = (
            f"the largest loss is {_largest_loss(rows)}"
            if rows["max_infeed_loss_mw"].gt(0).any()
            else "no loss was found"
        )
        if self.infeed_within_limits:
            return "Infeed limits are kept", f"of {screened}, {largest}."
        return "Infeed limits are not shown to be kept", f"not every power flow converges. Otherwise {largest}."

    def _how_often(self) -> list[str]:
        table = self.infeed_exceedance
        over = table[table["infeed_loss_mw"] > table["limit_mw"] + SHED_THRESHOLD_MW]
        per_year = over.groupby("area", sort=False)["events_per_year"].agg(lambda own: own.iloc[-1]).dropna()
        if not len(per_year):
            return []
        areas = some_of((f"{area} {times:.3g}" for area, times in per_year.items()), 5)
        failures = ", failed breakers included" * bool(len(self.breaker_failures))
        return [f"Times a year that single faults exceed an infeed limit{failures}: {areas}."]

    def _protection(self) -> list[str]:
        lines, singles, failures = [], self._singles, self.breaker_failures
        if tripping := sum(map(bool, singles["tripped"])):
            lines.append(f"Of the single faults, {_how_many(tripping, 'trips', 'trip')} a zone beyond what failed.")
        if failures["max_infeed_loss_mw"].gt(0).any():
            stuck = some_of(failures["failed_breakers"][failures["max_infeed_loss_mw"].round(2).idxmax()])
            largest = f"{_largest_loss(failures)} and the breaker of {stuck} stuck"
            lines.append(f"With a breaker failure, which no verdict counts, the largest loss is {largest}.")
        unknown = failures["infeed_loss_mw"].isna().sum() + singles["infeed_loss_mw"].isna().sum()
        if unknown and len(self.infeed_exceedance):
            lines.append(
                f"How often infeed is lost leaves out {counted(unknown, 'fault')} with no converged power flow."
            )
        return lines

    def _coverage(self) -> list[str]:
        if self.order is None or np.isnan(self.intact["probability"]):
            return []
        rows = self._with_intact(self.table)
        share, energy = rows["probability"].sum(), rows["eens_mwh_per_year"].sum()
        return [
            f"The states with exactly these out, and the intact one, have a probability of {share:.6g}, "
            f"and lose {cell_text(energy)} MWh/yr."
        ]


def _over_limits(rows: pd.DataFrame) -> list[tuple[dict[Any, Any], Infeed]]:
    """Return each row that exceeds an infeed limit, with the area that loses most among those."""
    limited = rows[rows["infeed_limit_mw"].map(bool) & (rows["max_infeed_loss_mw"] > 0)].to_dict("records")
    return [(row, worst) for row in limited if (worst := infeeds(row)[0]).is_over]


def _largest_loss(rows: pd.DataFrame) -> str:
    row = rows.loc[[rows["max_infeed_loss_mw"].round(2).idxmax()]].to_dict("records")[0]
    return _loss_in_words(row, max(infeeds(row), key=lambda each: each.loss_mw))


def _loss_in_words(row: dict[Any, Any], infeed: Infeed) -> str:
    limit = "" if math.isnan(infeed.limit_mw) else f" (limit {infeed.limit_mw:,.10g} MW)"
    hour = "" if infeed.hour is None else f" in hour {infeed.hour}"
    out = out_in_words(row["out"], row["capacity_left"])
    return f"{infeed.loss_mw:,.2f} MW in the area of {infeed.area}{limit}, with {out} out{hour}"


def _in_hour(row: dict[Any, Any], column: str) -> str:
    return "" if pd.isna(row.get(column, math.nan)) else f" in hour {row[column]}"


def _sheds_nothing(rows: pd.DataFrame) -> bool:
    return bool((rows["solved"] & (rows["shed_mw"] == 0)).all())


def _breaks_nothing(rows: pd.DataFrame) -> bool:
    return bool(rows["converged"].all()) and not any(rows["violations"])


def _verdict(passed: bool, enough_screened: bool) -> bool | None:
    return None if passed and not enough_screened else passed


def _how_many(count: int, one_does: str, many_do: str) -> str:
    return f"{count:,} {many_do}" if count > 1 else f"{count or 'none'} {one_does}"


def _shedding(rows: pd.DataFrame) -> str:
    shedding, unsolved = int((rows["solved"] & (rows["shed_mw"] > 0)).sum()), int((~rows["solved"]).sum())
    found = f"{_how_many(shedding, 'sheds', 'shed')} load after redispatch"
    return f"{found} and {unsolved:,} could not be solved" if unsolved else found
