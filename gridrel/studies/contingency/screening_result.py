"""The result of ``screen``: its table, its ranking and its verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.physics.operating_point import LIMIT_COLUMNS
from gridrel.results import Result, cell_text
from gridrel.studies.contingency.words import buses_in_words, left_out_in_words, without_blank_columns
from gridrel.wording import counted, out_in_words, some_of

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
]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Screening(Result):
    """Screened contingencies. ``table`` has a row for each, and ``intact`` the same keys with nothing out.

    ``left_out`` names, by kind, the components whose single outages the N-1 verdict does not cover. ``order``
    is None for a user's list. Every verdict includes the intact grid, and is None if too little was screened.
    """

    table: pd.DataFrame
    intact: dict[str, Any]
    order: int | None
    hour: int | None
    left_out: dict[str, tuple[str, ...]]
    notes: tuple[str, ...]
    _rank: str
    _every_single: bool
    _when: str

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
        lines = [self._scope(), ": ".join(self._security()), self._after_fault()]
        if len(self._singles) < len(self.table):
            lines.append(f"Of all {len(self.table):,}, {_shedding(self.table)}; {_violating(self.table)}.")
        if self.left_out:
            lines.append(f"Left out of the N-1 verdict: {left_out_in_words(self.left_out)}.")
        return "\n".join([*lines, *self._coverage(), *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        worded = [tuple(map(_violation_in_words, broken)) for broken in self.table["violations"]]
        main = self.table.assign(violations=pd.Series(worded, dtype=object))
        return {"contingencies": main, "violations": self.violations, "unsolved": self.unsolved}

    def _content(self) -> dict[str, Any]:
        verdicts = "n_1_secure", "n_1_violation_free", "secure", "violation_free"
        keys = *verdicts, "order", "hour", "left_out", "notes", "intact", "unsolved"
        return {key: getattr(self, key) for key in keys} | {"contingencies": self.table}

    def _titled(self) -> dict[str, pd.DataFrame]:
        rows = ranked(self.table, self._rank)
        out = list(map(out_in_words, rows["out"], rows["capacity_left"]))
        after_redispatch = {
            "out": out,
            "probability": rows["probability"],
            "times a year": rows["frequency_per_year"],
            "MWh/yr": rows["eens_mwh_per_year"],
            "shed_mw": rows["shed_mw"],
            "shed at": rows["shed_by_bus_mw"].map(buses_in_words).where(rows["solved"], "unsolved"),
        }
        taken_over = set(self.intact["takeover"])
        after_fault = {
            "out": out,
            "infeed_loss_mw": rows["max_infeed_loss_mw"],
            "limits broken": rows["violations"].map(worst_in_words).where(rows["converged"], "no convergence"),
            "cut off": rows["islanded"].map(some_of),
            "takeover": [some_of(name for name in names if name not in taken_over) for names in rows["takeover"]],
        }
        rank = self._rank if rows["probability"].notna().any() else "severity"
        shown = {f"after redispatch, by {rank}": after_redispatch, "right after the fault": after_fault}
        return {title: without_blank_columns(columns) for title, columns in shown.items()}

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
        hour = "" if self.hour is None else f", at {self._when}"
        return f"Screened {count:,} {'contingency' if count == 1 else 'contingencies'} {source}{hour}."

    def _security(self) -> tuple[str, str]:
        """Return the N-1 verdict after redispatch, and what it rests on."""
        singles = self._singles
        found = f"of {counted(len(singles), 'single outage')}, {_shedding(singles)}."
        if self.intact["solved"] and self.intact["shed_mw"] > 0:
            return "Not N-1 secure", f"with nothing out, the grid sheds {self.intact['shed_mw']:,.2f} MW."
        if (singles["solved"] & (singles["shed_mw"] > 0)).any():
            return "Not N-1 secure", found
        if self.n_1_secure is None:
            return "N-1 security is undecided, as not every single outage was screened", found
        return "N-1 secure" if self.n_1_secure else "Not shown to be N-1 secure", found

    def _after_fault(self) -> str:
        singles = self._singles
        line = f"Before the operator acts: of {counted(len(singles), 'single outage')}, {_violating(singles)}."
        if not self.intact["converged"]:
            return f"{line} Even with nothing out, the power flow does not converge."
        if broken := self.intact["violations"]:
            return f"{line} Even with nothing out: {worst_in_words(broken)}."
        return line

    def _coverage(self) -> list[str]:
        if self.order is None or np.isnan(self.intact["probability"]):
            return []
        rows = self._with_intact(self.table)
        share, energy = rows["probability"].sum(), rows["eens_mwh_per_year"].sum()
        return [
            f"These states and the intact one have a probability of {share:.6g}, and lose {cell_text(energy)} MWh/yr."
        ]


def ranked(table: pd.DataFrame, rank: str) -> pd.DataFrame:
    """Return the rows with the worst first. Between equal sheds, the state right after the fault decides."""
    worst = [max(map(_excess, broken), default=0.0) for broken in table["violations"]]
    # Rounded, so that the solver's noise does not order what is equal.
    shed, probability = table["shed_mw"].round(2), table["probability"].fillna(0.0)
    keys = [probability, np.round(worst, 6), ~table["converged"], shed]
    if rank == "risk":
        keys.append(probability * shed)
    return table.iloc[np.lexsort(-np.array(keys, dtype=np.float64))]


def _excess(violation: Mapping[str, Any]) -> float:
    """Return how far a limit is broken, as a share of it. Breaking a limit of zero counts as doubling one."""
    return float(abs(violation["value"] / violation["limit"] - 1)) if violation["limit"] else 1.0


def worst_in_words(broken: Sequence[Mapping[str, Any]]) -> str:
    """Word the worst violations, the network's before those of the generators that take up the mismatch."""
    worst = sorted(broken, key=lambda limit: (limit["kind"] == "generator", -_excess(limit)))
    return some_of(map(_violation_in_words, worst))


def _violation_in_words(violation: Mapping[str, Any]) -> str:
    name, quantity, value, limit = (violation[key] for key in ("component", "quantity", "value", "limit"))
    if quantity == "shed_mw":
        return f"{name} loses {value:.5g} MW of load"
    unit = {"mw": " MW", "ka": " kA", "pu": " pu"}.get(quantity.rpartition("_")[2], "")
    return f"{name} {value:.5g} {'>' if value > limit else '<'} {limit:.5g}{unit}"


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


def _violating(rows: pd.DataFrame) -> str:
    diverged = int((~rows["converged"]).sum())
    found = f"{_how_many(sum(map(bool, rows['violations'])), 'breaks', 'break')} a limit right after the fault"
    return f"{found} and {_how_many(diverged, 'has', 'have')} no converged power flow" if diverged else found
