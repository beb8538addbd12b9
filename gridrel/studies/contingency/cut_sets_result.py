"""The result of ``cut_sets``."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridrel.results import Result
from gridrel.studies.contingency.words import buses_in_words, left_out_in_words, losers_in_words, without_blank_columns
from gridrel.studies.core.must_take import Objective
from gridrel.wording import ASK_FOR_LOAD, out_in_words, term


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CutSets(Result):
    """Minimal cut sets. ``table`` has a row for each, by order and then with the likeliest first.

    ``left_out`` names, by kind, the components that were no candidates. ``unsolved`` lists the states whose
    least shed is unknown. In a grid with poles, ``return_path_mw`` is the shed that an ideal return would save.
    Cut sets that are ``of`` delivery have ``undelivered_mw``, which their cause and that column are then about.
    """

    table: pd.DataFrame
    unsolved: pd.DataFrame
    of: Objective
    order: int
    bus: str | None
    above_mw: float
    topological: bool
    hour: int | None
    left_out: dict[str, tuple[str, ...]]
    notes: tuple[str, ...]
    _candidates: int
    _when: str

    @property
    def counts(self) -> dict[int, int]:
        """The number of cut sets of each order. Order 0 is there only if the intact grid sheds."""
        searched = dict.fromkeys(range(1, min(self.order, self._candidates) + 1), 0)
        return dict(sorted((searched | self.table["order"].value_counts().to_dict()).items()))

    def summary(self) -> str:
        where = "" if self.bus is None else f" at {self.bus}"
        when = "" if self.hour is None else f" at {self._when}"
        verb = "strand" if self.topological else "shed"
        if 0 in self.counts and self.table["cause"][0] != "unsolved":
            verdict = (
                f"With nothing out, the grid {verb}s {self.table['shed_mw'][0]:,.2f} MW{where}{when}, "
                "so the only minimal cut set is the empty one."
            )
            return "\n".join([verdict, *self.notes])
        load = f"more than {self.above_mw:,g} MW" if self.above_mw else "load"
        if self.of == "delivery":
            verb, load = "lose", f"{load} of " * bool(self.above_mw) + "must-take output"
        count, kind = len(self.table), "topological " * self.topological
        by_order = ", ".join(f"{count:,} of order {order}" for order, count in self.counts.items() if count)
        found = f"{count:,} minimal {kind}cut sets" if count > 1 else f"{count or 'No'} minimal {kind}cut set"
        lines = [
            f"{found} up to order {self.order} {verb}{'s' * (count < 2)} {load}{where}{when}"
            + (f": {by_order}." if count else ".")
        ]
        if self.of == "delivery" and (shedding := int((self.table["shed_mw"] > 0).sum())):
            lines.append(
                f"With {shedding:,} of them load is shed too. For the cut sets of load, use {term(ASK_FOR_LOAD)}."
            )
        if self.topological:
            path = "closed path" if "return_path_mw" in self.table else "path"
            lines.append(f"Only load with no {path} from a generator counts; smaller outages may shed too.")
        if returnless := int((self.table["cause"] == "return path").sum()):
            lines.append(f"For {returnless:,} of them, the main cause is the want of a return path.")
        if self.left_out:
            lines.append(f"Left out of the search: {left_out_in_words(self.left_out)}.")
        return "\n".join([*lines, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"cut_sets": self.table, "unsolved": self.unsolved}

    def _content(self) -> dict[str, Any]:
        keys = ("of", "order", "bus", "above_mw", "topological", "hour", "counts", "left_out", "notes", "unsolved")
        return {key: getattr(self, key) for key in keys} | {"cut_sets": self.table}

    def _titled(self) -> dict[str, pd.DataFrame]:
        rows, shows_load = self.table, self.of == "load" or self.table["shed_mw"].any()
        shown = {
            "out": list(map(out_in_words, rows["out"], rows["capacity_left"])),
            "cause": rows["cause"],
            "undelivered_mw": rows.get("undelivered_mw", ""),
            "lost by": rows["undelivered_by_generator_mw"].map(losers_in_words) if self.of == "delivery" else "",
            "shed_mw": rows["shed_mw"] if shows_load else "",
            "MW for want of a return": rows["return_path_mw"].replace(0.0, math.nan)
            if "return_path_mw" in rows
            else "",
            "shed at": rows["shed_by_bus_mw"].map(buses_in_words),
            "probability": rows["probability"],
            "times a year": rows["frequency_per_year"],
            "hours each": rows["mean_duration_hours"],
        }
        return {"minimal cut sets": without_blank_columns(shown)}
