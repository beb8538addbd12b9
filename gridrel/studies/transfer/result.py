"""The result of ``transfer``."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gridrel.results import Result
from gridrel.studies.core.assessment import method_line
from gridrel.studies.core.estimate import Estimate, index_table, worded
from gridrel.studies.enumeration.result import effort

_INDICES = {
    "energy_availability": ("Energy availability (EA)", "", "mean share of the capacity that is there"),
    "energy_unavailability": ("Energy unavailability (EU)", "", "1 − EA, or FEU + SEU"),
    "forced_energy_unavailability": ("Forced (FEU)", "", "what failures take, beyond planned outages"),
    "scheduled_energy_unavailability": ("Scheduled (SEU)", "", "what planned outages take"),
    "equivalent_outage_hours_per_year": ("Equivalent outage hours", "h/yr", "EU times the hours of a year"),
    "forced_outages_per_year": ("Forced outages", "1/yr", "of any depth from 2.5 % up"),
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Transfer(Result):
    """How much of ``capacity_mw``, the most that can arrive at ``sink`` with nothing out, is there over the year.

    ``by_depth`` has the forced outages by the share that they take, and ``capacity_table`` the probability of each
    capacity. Frequencies are missing if a component has no repair time.
    """

    source: str
    sink: str
    capacity_mw: float
    energy_availability: Estimate
    energy_unavailability: Estimate
    forced_energy_unavailability: Estimate
    scheduled_energy_unavailability: Estimate
    equivalent_outage_hours_per_year: Estimate
    forced_outages_per_year: Estimate | None
    by_depth: pd.DataFrame
    capacity_table: pd.DataFrame
    unsolved: pd.DataFrame
    samples: int
    unvisited_probability: float
    elapsed_s: float
    notes: tuple[str, ...]

    @property
    def indices(self) -> dict[str, Estimate]:
        """The indices that are known, by name."""
        return {name: estimate for name in _INDICES if (estimate := getattr(self, name)) is not None}

    def summary(self) -> str:
        lines = [
            f"From {self.source} to {self.sink}, {self.capacity_mw:,.2f} MW can arrive. "
            f"Energy availability {self.energy_availability}.",
            f"Energy unavailability {self.energy_unavailability}: "
            f"forced {self.forced_energy_unavailability}, scheduled {self.scheduled_energy_unavailability}.",
            "These count capacity, whether or not it is used. They are no share of the load or of the wind.",
            method_line("enumeration", effort(self.samples, self.unvisited_probability), None, self.elapsed_s),
        ]
        return "\n".join([*lines, *self.notes])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"indices": index_table(self.indices)} | super().tables()

    def _content(self) -> dict[str, Any]:
        return {"indices": self.indices} | {
            key: value for key, value in super()._content().items() if key not in _INDICES
        }

    def _titled(self) -> dict[str, pd.DataFrame]:
        rows = [(_INDICES[name][0], repr(each), *_INDICES[name][1:]) for name, each in self.indices.items()]
        titles = {
            "outages_per_year": "times a year",
            "at_least_per_year": "this deep or deeper",
            "hours_per_year": "h/yr",
        }
        depths = worded(self.by_depth, {name: title for name, title in titles.items() if name in self.by_depth})
        likeliest = self.capacity_table.sort_values("probability", ascending=False, kind="stable")
        chances = worded(likeliest, {"probability": "probability", "cumulative_probability": "of this or less"})
        return {
            "indices": pd.DataFrame(rows, columns=["index", "value", "unit", "meaning"]),
            "forced outages by depth, to the nearest 5 % of the capacity": self.by_depth[["depth_percent"]].join(
                depths
            ),
            "capacity table, the likeliest first": likeliest[["capacity_mw"]].join(chances),
            "unsolved states": self.unsolved,
        }
