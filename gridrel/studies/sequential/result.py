"""The result of a sequential simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.arrays import Floats, Ints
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
_OF_LOAD = {"ens_mwh": "not supplied, MWh", "energy_availability": "availability"}
_OF_DELIVERY = {
    "delivered_mwh": "delivered, MWh",
    "undelivered_mwh": "undelivered, MWh",
    "delivery_availability": "delivery availability",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SequentialAssessment(Assessment):
    """Reliability indices, and how single years went. ``samples`` is the number of years.

    ``yearly`` has each year's totals, ``over_years`` their percentiles on the bad side, and ``events``
    every loss of load. ``chance_of_missing_guarantee`` is the share of years whose energy availability is
    below ``guarantee``, and ``chance_of_missing_delivery_guarantee`` is the same for delivery availability.
    Where the grid marks generators as must-take, ``events`` has the losses of delivery too.
    """

    guarantee: float | None
    chance_of_missing_guarantee: Estimate | None
    delivery_guarantee: float | None
    chance_of_missing_delivery_guarantee: Estimate | None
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
            "shed_mw": quantities["shed_mw"][rows, 0],
            **self._balance_at(pieces.hour[rows], {name: values[rows, -1] for name, values in quantities.items()}),
            "solved": quantities["stage"][rows, 0] != Stage.UNSOLVED,
        }
        return pd.DataFrame(columns)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"yearly": plain(self.yearly.reset_index())}

    def _balance_at(self, hours: Ints, totals: dict[str, Floats]) -> dict[str, Floats]:
        if (must_take := self._chronology.must_take) is None:
            return {}
        undelivered, extra = totals["undelivered_mw"], totals["extra_losses_mw"]
        change = {"undelivered": undelivered, "losses": extra, "delivered": -undelivered - extra}
        return {
            f"{term}_mw": mw[:, -1] + change.get(term, 0.0) for term, mw in must_take.with_nothing_out(hours).items()
        }

    def _verdict(self) -> list[str]:
        return [*super()._verdict(), *self._guarantees()]

    def _guarantees(self) -> list[str]:
        promises = {
            "delivery availability": (self.delivery_guarantee, self.chance_of_missing_delivery_guarantee),
            "energy availability" + " of load" * self._of_delivery: (self.guarantee, self.chance_of_missing_guarantee),
        }
        return [
            f"The chance that a year's {what} is below {share:.10g}: {chance or 'undefined'}."
            for what, (share, chance) in promises.items()
            if share is not None
        ]

    def _effort(self) -> str:
        return counted(self.samples, "year")

    def _titled(self) -> dict[str, pd.DataFrame]:
        shown, both = super()._titled(), self._of_delivery
        for titles, energy, subject in (_OF_DELIVERY, "undelivered_mwh", "delivery"), (_OF_LOAD, "ens_mwh", "load"):
            if energy not in self.yearly or (subject == "load" and self._only_delivery):
                continue
            known = {name: title for name, title in titles.items() if self.over_years[name].notna().any()}
            spread = worded(self.over_years.dropna(subset=energy), known)
            title = f"{subject} " * both + "over the years (90 % of them are no worse than P90)"
            shown[title] = spread.rename(index={"mean_of_worst_5_percent": "worst 5 %"})
            if energy in self.events:
                own = self.events.dropna(subset=energy).loc[:, "year":"out"].dropna(axis="columns", how="all")
                largest = own.sort_values(energy, ascending=False, kind="stable") if len(own) else own
                shown["largest events" + f" of lost {subject}" * both] = largest
        return shown
