"""From an MMC's lifetime to a block that a station or a grid can use."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from gridrel.equipment import fields
from gridrel.equipment.chain import Chain, Move, explore, failure, repair
from gridrel.equipment.fields import Duration, optional
from gridrel.equipment.levels import RATE_HOURS
from gridrel.equipment.mmc import MMC, one_design
from gridrel.equipment.parts import Part


@dataclass(frozen=True, repr=False)
class RepairableMMC(Part):
    """An MMC as a block. Every stop replaces all failed submodules, and so leaves it as new.

    Without maintenance it fails at the rate 1 / MTTF. With it, it is also stopped for ``maintenance_hours``
    whenever it has run for T = ``maintenance_interval_years``. It then fails at the rate (1 − R(T)) / ∫R,
    and is maintained at the rate R(T) / ∫R, with the integral from 0 to T.

    Those rates give the exact long-run probabilities and frequencies. Planned downtime counts as outage,
    at times that are independent of other blocks'.

    >>> design = MMC(submodules=159, spare_submodules=8, bridges=2, submodule_failure_rate_per_year=0.009752)
    >>> round(RepairableMMC("valves", design, repair_hours=24).failure_rate_per_year, 4)
    0.3301

    Reference: Dambone Sessa et al. (2019), section 5.
    """

    design: Annotated[MMC, one_design]
    _: KW_ONLY
    repair_hours: Duration
    maintenance_interval_years: Annotated[float | None, optional(fields.positive)] = None
    maintenance_hours: Annotated[float | None, optional(fields.zero_or_positive)] = None

    @property
    def failure_rate_per_year(self) -> float:
        """Forced outages for each year of running."""
        return float(self._chain.rates[0, 1])

    @property
    def planned_unavailability(self) -> float:
        """The share of the time spent in maintenance."""
        return float(self._chain.steady_state[2:].sum())

    def _conflicts(self) -> Iterator[str]:
        if (self.maintenance_interval_years is None) != (self.maintenance_hours is None):
            yield "give maintenance_interval_years and maintenance_hours together"

    def _indices(self) -> dict[str, float]:
        return {
            **super()._indices(),
            "mttf_years": self.design.mttf_years,
            "failure_rate_per_year": self.failure_rate_per_year,
            "planned_unavailability": self.planned_unavailability,
        }

    def summary(self) -> str:
        planned = RATE_HOURS * self.planned_unavailability
        maintenance = f", and is in maintenance for {planned:,.4g} hours a year" if planned else ""
        return f"{super().summary()}\nIt fails {self.failure_rate_per_year:.5g} times a year{maintenance}."

    def _build_chain(self) -> Chain:
        moves = {
            "running": list(self._stops()),
            "failed": [repair("running", RATE_HOURS / self.repair_hours)],
        }
        if self.maintenance_hours:
            moves["maintained"] = [Move("running", RATE_HOURS / self.maintenance_hours)]
        return explore(moves, moves.__getitem__, lambda state: float(state == "running"))

    def _stops(self) -> Iterator[Move]:
        interval = self.maintenance_interval_years
        if interval is None:
            yield failure("failed", 1 / self.design.mttf_years)
            return
        running_years, fails = self.design._run_until(interval)
        at_end = self.design._survival(np.array(interval))
        lasts, hazard = math.exp(-at_end.exposure), float(at_end.hazard)
        # Scaling every failure rate is scaling time, so the derivatives need only the interval's end.
        shortening = 1 - interval * lasts / running_years
        steepness = interval * hazard * lasts / fails if fails else 0.0
        yield Move("failed", fails / running_years, by_failure=shortening + steepness)
        if self.maintenance_hours:
            yield Move("maintained", lasts / running_years, by_failure=shortening - interval * hazard)
