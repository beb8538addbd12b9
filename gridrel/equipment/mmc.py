"""The lifetime of a modular multilevel converter, from its IGBTs up, and the sizing of its arms."""

import bisect
import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gridrel.arrays import Floats
from gridrel.equipment import fields
from gridrel.equipment.fields import Description, FrozenMap, Rate, optional
from gridrel.equipment.survival import Survival, constant, in_stages, run_until, with_spares
from gridrel.errors import InputError
from gridrel.results import Result

MAX_SPARE_SUBMODULES = 5000
REDUNDANCIES = ("active", "load_sharing", "cold_standby", "warm_standby")
YEARS_SHOWN = (0.5, 1.0, 2.0, 5.0, 10.0, 20.0)

spare_submodule_count = fields.whole(0, MAX_SPARE_SUBMODULES)
_igbt_count = fields.whole(1, 100)


@dataclass(frozen=True, kw_only=True)
class Submodule(Description):
    """A submodule, which needs all its ``valves`` (2 in a half bridge, 4 in a full one) and other parts.

    A valve needs ``series_igbts`` IGBTs and has ``spare_igbts`` more. They share its voltage, and fail in
    proportion to it: at the given rate when no spare is left. The other parts' rates are given by name.

    >>> others = {"capacitor": 0.001752}
    >>> cell = Submodule(igbt_failure_rate_per_year=0.004, other_failure_rates_per_year=others)
    >>> round(1 / cell.mttf_years, 6)
    0.009752

    Reference: Li et al. (2019), eq. 9; Dambone Sessa et al. (2019), eqs. 21 and 29.
    """

    igbt_failure_rate_per_year: Annotated[float, fields.positive]
    other_failure_rates_per_year: Annotated[Mapping[str, float], fields.table_of(fields.zero_or_positive)] = FrozenMap(
        {}
    )
    valves: Annotated[int, _igbt_count] = 2
    series_igbts: Annotated[int, _igbt_count] = 1
    spare_igbts: Annotated[int, fields.whole(0, 100)] = 0

    def reliability(self, years: ArrayLike) -> Any:
        """Return the probability of lasting so many years, in the shape of ``years``."""
        return self._survival(fields.times("years", years)).reliability[()]

    @property
    def mttf_years(self) -> float:
        """The mean time to failure."""
        return run_until(self._survival, 1 / self._rate_without_spares, math.inf)[0]

    @property
    def _rate_without_spares(self) -> float:
        igbts = self.valves * self.series_igbts
        return igbts * self.igbt_failure_rate_per_year + math.fsum(self.other_failure_rates_per_year.values())

    def _survival(self, years: Floats) -> Survival:
        valve = with_spares(self.series_igbts * self.igbt_failure_rate_per_year, 0.0, self.spare_igbts, years)
        others = constant(math.fsum(self.other_failure_rates_per_year.values()), years)
        return valve.times(self.valves).in_series_with(others)


one_submodule = optional(fields.instance_of(Submodule, "a Submodule"))


@dataclass(frozen=True, kw_only=True, repr=False)
class MMC(Description, Result):
    """A converter left without repair: ``bridges`` in series, of ``arms`` arms each, all of them needed.

    An arm needs ``submodules`` and has ``spare_submodules`` more. Give a ``submodule``, or just its failure
    rate at nominal voltage. By ``redundancy``, the spares

    - ``active``: run and fail like the rest;
    - ``load_sharing``: run and lower the voltage of all, whose rate goes as voltage^``voltage_exponent``
      (1 by default, which gives the same lifetime as cold standby);
    - ``cold_standby``: cannot fail until they are switched in;
    - ``warm_standby``: fail at ``standby_failure_rate_per_year`` until then.

    ``beta`` is the share of all submodule failures that have a common cause and take out a whole arm; they
    come on top of the given rate. ``RepairableMMC`` turns the converter into a block.

    >>> design = MMC(submodules=159, spare_submodules=8, bridges=2, submodule_failure_rate_per_year=0.009752)
    >>> round(design.mttf_years, 4), design.reliability([1, 2]).round(4).tolist()
    (3.0294, [0.9995, 0.9362])

    Reference: Li et al. (2019), section III; Dambone Sessa et al. (2019), section 5.
    """

    submodules: Annotated[int, fields.whole(1, 100_000)]
    spare_submodules: Annotated[int, spare_submodule_count] = 0
    submodule: Annotated[Submodule | None, one_submodule] = None
    submodule_failure_rate_per_year: Annotated[float | None, optional(fields.positive)] = None
    redundancy: Annotated[str, fields.one_of(*REDUNDANCIES)] = "active"
    standby_failure_rate_per_year: Annotated[float | None, optional(fields.zero_or_positive)] = None
    voltage_exponent: Annotated[float | None, optional(fields.number(0, 10, "a number from 0 to 10"))] = None
    arms: Annotated[int, fields.whole(1, 1000)] = 6
    bridges: Annotated[int, fields.whole(1, 1000)] = 1
    reactor_failure_rate_per_year: Rate = 0.0
    beta: Annotated[float, fields.below_one] = 0.0

    def _conflicts(self) -> Iterator[str]:
        if (self.submodule is None) == (self.submodule_failure_rate_per_year is None):
            yield "give exactly one of submodule and submodule_failure_rate_per_year"
        if self.redundancy == "warm_standby" and self.standby_failure_rate_per_year is None:
            yield "warm_standby redundancy needs standby_failure_rate_per_year"
        if self.redundancy != "warm_standby" and self.standby_failure_rate_per_year is not None:
            yield f"standby_failure_rate_per_year is for warm_standby redundancy, not {self.redundancy}"
        if self.redundancy != "load_sharing" and self.voltage_exponent is not None:
            yield f"voltage_exponent is for load_sharing redundancy, not {self.redundancy}"
        if self.redundancy != "active" and self.submodule is not None and self.submodule.spare_igbts:
            yield "a submodule with spare_igbts ages, which only active redundancy allows for"

    def reliability(self, years: ArrayLike) -> Any:
        """Return the probability of running so many years without failing, in the shape of ``years``."""
        return self._survival(fields.times("years", years)).reliability[()]

    def hazard_per_year(self, years: ArrayLike) -> Any:
        """Return the failure rate of a converter that has run so long, in the shape of ``years``."""
        return self._survival(fields.times("years", years)).hazard[()]

    @cached_property
    def mttf_years(self) -> float:
        """The mean time to failure."""
        return self._run_until(math.inf)[0]

    @property
    def _submodule_rate(self) -> float:
        return self.submodule._rate_without_spares if self.submodule else self.submodule_failure_rate_per_year or 0

    def _run_until(self, years: float) -> tuple[float, float]:
        arm_rate = self.submodules * self._submodule_rate / (1 - self.beta) + self.reactor_failure_rate_per_year
        return run_until(self._survival, 1 / (self.arms * self.bridges * arm_rate), years)

    def _survival(self, years: Floats) -> Survival:
        one = self.submodule._survival(years) if self.submodule else constant(self._submodule_rate, years)
        common_cause = one.times(self.beta / (1 - self.beta))  # Dambone Sessa et al., eq. 31
        reactor = constant(self.reactor_failure_rate_per_year, years)
        arm = self._string(one, years).in_series_with(common_cause).in_series_with(reactor)
        return arm.times(self.arms * self.bridges)

    def _string(self, one: Survival, years: Floats) -> Survival:
        """Return the survival of one arm's submodules, given that of ``one``."""
        needed, spares = self.submodules, self.spare_submodules
        if self.redundancy == "active":
            # With a submodule's cumulative hazard as the clock, each fails at rate 1 however it ages.
            string = with_spares(needed, 1.0, spares, one.exposure)
            return Survival(string.exposure, string.hazard * one.hazard)
        working_rate = needed * self._submodule_rate
        if self.voltage_exponent is None or self.voltage_exponent == 1:
            return with_spares(working_rate, self.standby_failure_rate_per_year or 0.0, spares, years)
        sharing = np.arange(needed + spares, needed - 1, -1) / needed
        return in_stages(working_rate * sharing ** (1 - self.voltage_exponent), years)

    def _over_time(self, years: ArrayLike) -> pd.DataFrame:
        when = fields.times("years", years)
        curve = self._survival(when)
        return pd.DataFrame({"years": when, "reliability": curve.reliability, "hazard_per_year": curve.hazard})

    def summary(self) -> str:
        arms = self.arms * self.bridges
        return (
            f"MMC of {arms:,} arm{'s' * (arms > 1)} with {self.submodules:,} + {self.spare_submodules:,} "
            f"submodules an arm, {self.redundancy.replace('_', ' ')} redundancy: mean time to failure "
            f"{self.mttf_years:.5g} years."
        )

    def _content(self) -> dict[str, Any]:
        return {**dataclasses.asdict(self), "mttf_years": self.mttf_years, "over_time": self._over_time(YEARS_SHOWN)}


def submodules_needed(*, dc_kv: float, device_kv: float, derating: float, series_igbts: int = 1) -> int:
    """Return the fewest submodules with which an arm holds ``dc_kv``, the voltage across one bridge.

    That is pole to pole in a symmetrical monopole. Each IGBT works at ``derating`` times its ``device_kv``.

    >>> submodules_needed(dc_kv=400, device_kv=4.5, derating=0.56)
    159

    Reference: Li et al. (2019), eq. 5, rounded up; Dambone Sessa et al. (2019), section 4.
    """
    fields.checked(
        (fields.positive, "dc_kv", dc_kv),
        (fields.number(fields.SMALLEST, 100, "in kV, above 0 and at most 100"), "device_kv", device_kv),
        (fields.number(fields.SMALLEST, 1, "above 0 and at most 1"), "derating", derating),
        (_igbt_count, "series_igbts", series_igbts),
    )
    # A quotient that is whole but for rounding must not ask for one more.
    return math.ceil(dc_kv / (series_igbts * derating * device_kv) * (1 - 1e-12))


def spare_submodules_needed(design: MMC, *, reliability: float, years: float) -> int:
    """Return the fewest spare submodules an arm with which the design has this reliability after ``years``.

    >>> design = MMC(submodules=144, submodule_failure_rate_per_year=0.004, redundancy="cold_standby")
    >>> spare_submodules_needed(design, reliability=0.995, years=5)
    9

    Reference: Dambone Sessa et al. (2019), section 5.
    """
    _, target, when = fields.checked(
        (one_design, "design", design),
        (fields.below_one, "reliability", reliability),
        (fields.non_negative, "years", years),
    )

    def reached(spares: int) -> float:
        return float(replace(design, spare_submodules=spares).reliability(when))

    enough = 1
    while (best := reached(enough)) < target:
        if enough == MAX_SPARE_SUBMODULES:
            cause = "; arm reactors and common causes set a limit" * bool(
                design.beta or design.reactor_failure_rate_per_year
            )
            raise InputError(
                f"MMC: spare submodules alone do not give a reliability of {target} after {when:g} years: "
                f"with {enough:,} an arm it is {best:.6g}{cause}"
            )
        enough = min(2 * enough, MAX_SPARE_SUBMODULES)
    return bisect.bisect_left(range(enough), target, key=reached)


one_design = fields.instance_of(MMC, "an MMC")
