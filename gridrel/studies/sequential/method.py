"""Sequential Monte Carlo: years of failures and repairs, in order of time."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from gridrel.errors import InputError, UnknownNameError, suggestion
from gridrel.physics.network import Network
from gridrel.studies.core.assessment import Method, Study
from gridrel.studies.sampling.loop import checked_settings, sample, sampled_fields, seed_for
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV, Plan, RareLevels
from gridrel.studies.sampling.tally import Tally
from gridrel.studies.sequential import annual_totals as yearly
from gridrel.studies.sequential.chronology import Chronology
from gridrel.studies.sequential.durations import Distributions, checked_distributions
from gridrel.studies.sequential.events import event_table
from gridrel.studies.sequential.histories import Histories
from gridrel.studies.sequential.maintenance import checked_windows
from gridrel.studies.sequential.profile_years import profile_years
from gridrel.studies.sequential.result import SequentialAssessment

MOST_YEARS = 100_000
_MOST_WITHOUT_EVENT = 10_000
_SMALLEST_BATCH = 10, 50


@dataclass(frozen=True)
class Sequential(Method[SequentialAssessment]):
    """Simulate independent years, each from the steady state (Dambone Sessa et al. 2019, section 3.2).

    ``years``, ``cov`` and ``seed`` work as ``samples``, ``cov`` and ``seed`` do in :class:`MonteCarlo`. With
    ``cov`` alone it takes at most 100,000 years, or 10,000 if all shed the same.

    ``failure_times`` and ``repair_times`` are ``"exponential"``, ``("weibull", shape)`` or
    ``("lognormal", sigma)``, or a mapping to those from names of components, or from kinds such as
    ``"converter"``. The means stay the grid's.

    ``maintenance`` lists what is taken out in every year, as ``(name, start_hour, duration_hours)``, with the
    ``capacity_left`` as a fourth if it is not 0. ``guarantee`` is a yearly energy availability, such as 0.98.

    >>> import gridrel as gr
    >>> grid = gr.Grid().add(gr.ACBus("town", load_mw=80), gr.Generator("G", bus="town", max_p_mw=100))
    >>> grid = grid.update("G", failure_rate_per_year=4, repair_hours=50)
    >>> method = gr.Sequential(500, seed=1, repair_times=("lognormal", 1), maintenance=[("G", 4000, 72)])
    >>> round(gr.assess(grid, method).lolf_per_year.value)
    5
    """

    years: int | None = None
    cov: float | None = None
    seed: int | None = None
    _: KW_ONLY
    failure_times: Distributions = "exponential"
    repair_times: Distributions = "exponential"
    maintenance: Iterable[Sequence[Any]] = ()
    guarantee: float | None = None

    def __post_init__(self) -> None:
        checked_settings(self, "years")
        for name in ("failure_times", "repair_times"):
            object.__setattr__(self, name, checked_distributions(name, getattr(self, name)))
        object.__setattr__(self, "maintenance", checked_windows(self.maintenance))
        object.__setattr__(self, "guarantee", _checked_guarantee(self.guarantee))

    def _assess(self, study: Study) -> SequentialAssessment:
        self._check_names([study.network])
        chronology = self._chronology(study, seed_for(study, self.seed))
        plan = self._plan(study, chronology)
        tally, stopped_by = sample(study, chronology.draw, plan, self._settings(chronology))
        return self._result(study, chronology, tally, sampled_fields(study, tally, plan, stopped_by))

    def _check_names(self, networks: Sequence[Network]) -> None:
        """Refuse a name that none of the grids has. In a comparison, a design may lack some."""
        names = {name for network in networks for name in network.names}
        asked = [("maintenance", name, names) for name, *_ in self.maintenance]
        for argument in ("failure_times", "repair_times"):
            if isinstance(given := getattr(self, argument), Mapping):
                asked += [(argument, name, names | networks[0].columns.keys()) for name in given]
        if faults := [
            f"{argument}: nothing that can be out is called {name!r}{suggestion(name, sorted(known))}"
            for argument, name, known in asked
            if name not in known
        ]:
            raise UnknownNameError(*dict.fromkeys(faults))

    def _chronology(self, study: Study, seed: int) -> Chronology:
        windows = checked_windows(self.maintenance)
        histories = Histories(study.space, self.failure_times, self.repair_times, windows)
        return Chronology(histories, seed, study.chosen)

    def _plan(self, study: Study, chronology: Chronology) -> Plan:
        at_once = chronology.years_at_once(study.network)
        smallest = min(max(at_once, _SMALLEST_BATCH[0]), _SMALLEST_BATCH[1])
        return Plan(
            most=self.years or MOST_YEARS,
            cov=DEFAULT_COV if self.years is None and self.cov is None else self.cov,
            most_without_event=self.years or _MOST_WITHOUT_EVENT,
            smallest_batch=smallest,
            largest_batch=max(smallest, at_once),
            is_random=_is_random(study),
            rare=RareLevels.of(study, study.network.hours_per_year),
        )

    def _settings(self, chronology: Chronology) -> dict[str, Any]:
        """Return all that the years depend on beside the grid. The guarantee is not among it."""
        own = {name: getattr(self, name) for name in ("failure_times", "repair_times", "maintenance")}
        return {"method": "sequential", "seed": chronology.seed, "parts": chronology.histories.digest, **own}

    def _result(
        self, study: Study, chronology: Chronology, tally: Tally, fields: dict[str, Any]
    ) -> SequentialAssessment:
        network, rows = study.network, yearly.YearlyRows.of(tally)
        years = yearly.yearly_table(network, rows, study.chosen is not None)
        availability = years["energy_availability"].to_numpy()
        chance = None if self.guarantee is None else yearly.chance_below(availability, self.guarantee)
        frequency = yearly.frequency(tally.moments["events_per_hour"], network.hours_per_year, _is_random(study))
        duration = yearly.mean_duration(rows, _is_random(study))
        if len(fields["unsolved"]):
            # An unsolved state may have made an event, or joined two.
            frequency = dataclasses.replace(frequency, lower=0.0, upper=math.inf)
            duration = duration and dataclasses.replace(duration, lower=0.0, upper=math.inf)
        return SequentialAssessment(
            method="sequential",
            seed=chronology.seed,
            lolf_per_year=frequency,
            mean_duration_hours=duration,
            guarantee=self.guarantee,
            chance_of_missing_guarantee=chance,
            over_years=yearly.over_years(years),
            yearly=years,
            events=event_table(network, tally.rows("events"), tally.rows("outages")),
            _network=network,
            _chronology=chronology,
            **fields,
        )


def _is_random(study: Study) -> bool:
    """Say whether one year can differ from the next."""
    return bool(study.space.names or (study.network.hours and len(profile_years(study.network)) > 2))


def _checked_guarantee(given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, numbers.Real) and not isinstance(given, bool) and 0 < float(given) <= 1:
        return float(given)
    raise InputError(f"guarantee must be an availability above 0 and at most 1, such as 0.98, not {given!r}")
