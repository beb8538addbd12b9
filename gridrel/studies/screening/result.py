"""The result of ``screen``: its table and its verdicts."""

from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from gridrel.physics.operating_point import LIMIT_COLUMNS
from gridrel.results import Result
from gridrel.studies.screening import summary, tables
from gridrel.studies.screening.tables import Places, ranked, violation_in_words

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
    _row: str
    _places: Places
    _is_snapshot: bool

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
        return _verdict(bool(known) and not tables.over_limits(self.table), len(self.table) > 0)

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
        return summary.of(self)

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
        titled = {
            f"after redispatch, by {rank}{overlap}": tables.after_redispatch(rows, places, self._is_snapshot),
            "right after the fault: new or worse violations": tables.new_violations(
                rows, places, self.intact["takeover"]
            ),
            "right after the fault: loss of infeed": tables.loss_of_infeed(rows, places),
            "if one breaker fails: loss of infeed": tables.loss_of_infeed(one_breaker, {}),
            "how often an area loses infeed, by the single faults screened": tables.how_often(self.infeed_exceedance),
            "states with exactly this out and all else up": tables.exactly_these_out(rows),
        }
        return {title: table.rename(columns={"worst hour": f"worst {self._row}"}) for title, table in titled.items()}

    @property
    def _singles(self) -> pd.DataFrame:
        return self.table[self.table["out"].map(len) == 1]

    @property
    def _only_delivery(self) -> bool:
        """Whether a picture of the shed would be empty, where one of delivery need not be."""
        return "undelivered_mw" in self.table and not self.table["shed_mw"].any()

    @property
    def _covers_n_1(self) -> bool:
        return self._every_single and len(self._singles) > 0

    def _with_intact(self, rows: pd.DataFrame) -> pd.DataFrame:
        intact = pd.DataFrame([self.intact]).astype(self.table.dtypes)
        return pd.concat([intact, rows]) if len(rows) else intact


def _sheds_nothing(rows: pd.DataFrame) -> bool:
    return bool((rows["solved"] & (rows["shed_mw"] == 0)).all())


def _breaks_nothing(rows: pd.DataFrame) -> bool:
    return bool(rows["converged"].all()) and not any(rows["violations"])


def _verdict(passed: bool, enough_screened: bool) -> bool | None:
    return None if passed and not enough_screened else passed
