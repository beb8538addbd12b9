"""The result of a sequential simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError, require_count
from gridrel.physics.evaluator import Evaluator, Stage
from gridrel.physics.network import Network
from gridrel.results import plain
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import Estimate, worded
from gridrel.studies.sequential.chronology import Chronology
from gridrel.studies.sequential.events import outage_columns
from gridrel.wording import counted

_LAST_YEAR = 10**15
_OVER_YEARS = {
    "ens_mwh": "not supplied, MWh",
    "energy_availability": "availability",
    "undelivered_mwh": "undelivered, MWh",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SequentialAssessment(Assessment):
    """Reliability indices, and how single years went. ``samples`` is the number of years.

    ``yearly`` has each year's totals, ``over_years`` their percentiles on the bad side, and ``events``
    every loss of load. ``chance_of_missing_guarantee`` is the share of years whose energy availability is
    below ``guarantee``.
    """

    guarantee: float | None
    chance_of_missing_guarantee: Estimate | None
    over_years: pd.DataFrame
    yearly: pd.DataFrame
    events: pd.DataFrame
    _network: Network
    _chronology: Chronology

    def timeline(self, year: int) -> pd.DataFrame:
        """Replay one year, counted from 0: a row for each stretch in which nothing changes.

        A year follows from the seed alone, so it need not be among those that were simulated.

        >>> import gridrel as gr
        >>> result = gr.assess(gr.load("cigre_b4"), gr.Sequential(years=1, seed=1))
        >>> float(result.timeline(731)["end_hour"].iloc[-1])
        8760.0
        """
        if (year := require_count("year", year, least=0)) > _LAST_YEAR:
            raise InputError(f"year must be at most {_LAST_YEAR:,}, not {year}")
        network = self._network
        pieces, levels, quantities = self._chronology.replay(Evaluator(network), year)
        conditions = np.hstack([levels, network.multipliers[pieces.hour]])
        rows = np.flatnonzero(np.append(True, (conditions[1:] != conditions[:-1]).any(axis=1)))
        outages = self._chronology.histories.outages(levels[rows])
        counts = np.bincount(outages[:, 0].astype(np.int64), minlength=len(rows))
        columns: dict[str, Any] = {
            "start_hour": pieces.start[rows],
            "end_hour": np.append(pieces.start[rows[1:]], pieces.end[-1]),
            **outage_columns(network, counts, outages[:, 1:]),
            "load_mw": network.load_mw(pieces.hour[rows]).sum(axis=1),
            **{name: quantities[name][rows, -1] for name in ("shed_mw", "undelivered_mw") if name in quantities},
            "solved": quantities["stage"][rows, 0] != Stage.UNSOLVED,
        }
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"yearly": plain(self.yearly.reset_index())}

    def _verdict(self) -> list[str]:
        if self.guarantee is None:
            return super()._verdict()
        promise = f"The chance that a year's energy availability is below {self.guarantee:.10g}"
        return [*super()._verdict(), f"{promise}: {self.chance_of_missing_guarantee}."]

    def _effort(self) -> str:
        return counted(self.samples, "year")

    def _titled(self) -> dict[str, pd.DataFrame]:
        titles = {name: title for name, title in _OVER_YEARS.items() if name in self.over_years}
        spread = worded(self.over_years.dropna(), titles).rename(index={"mean_of_worst_5_percent": "worst 5 %"})
        largest = self.events.sort_values("ens_mwh", ascending=False, kind="stable").loc[:, "year":"out"]
        own = {"over the years (90 % of them are no worse than P90)": spread, "largest events": largest}
        return super()._titled() | own
