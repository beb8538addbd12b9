"""Sequential Monte Carlo: years of failures and repairs, in order of time."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gridrel.errors import InputError, UnknownNameError, raise_faults, require_number, suggestion
from gridrel.physics.network import Network
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import Compared, Method
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.exposure import Exposure
from gridrel.studies.sampling.lookout import ENUMERATE, Lookout
from gridrel.studies.sampling.procedure import Sampling
from gridrel.studies.sampling.sampler import Sampler
from gridrel.studies.sampling.stopping_rule import RareLevels, StoppingRule
from gridrel.studies.sampling.tally import Tally
from gridrel.studies.sequential import annual_totals
from gridrel.studies.sequential.chronology import Chronology
from gridrel.studies.sequential.durations import Distributions, checked_distributions
from gridrel.studies.sequential.events import event_table, with_delivery
from gridrel.studies.sequential.histories import Histories
from gridrel.studies.sequential.maintenance import checked_windows, windows_for
from gridrel.studies.sequential.profile_years import profile_years
from gridrel.studies.sequential.result import SequentialAssessment
from gridrel.wording import HOW_TO_MARK, remark, term

_MOST_YEARS = 100_000, 10_000
_SMALLEST_BATCH = 10, 50
_GUARANTEES = {"guarantee": "energy_availability", "delivery_guarantee": "delivery_availability"}


class _Simulating(Sampling):
    def __init__(self, settings: "Sequential") -> None:
        super().__init__(settings)
        self.plans_outages = bool(settings.maintenance)

    def assess(self, study: Study) -> Assessment:
        self._check_names([study.network])
        return super().assess(study)

    def side_by_side(self, studies: Mapping[Hashable, Study]) -> dict[Hashable, Compared]:
        self._check_names([study.network for study in studies.values()])
        return super().side_by_side(studies)

    def sampler(self, study: Study, seed: int) -> Sampler:
        if self.settings.delivery_guarantee is not None and study.must_take is None:
            needs = f"{term('delivery_guarantee')} needs must-take generators, and the grid has none"
            raise InputError(f"{needs}. {HOW_TO_MARK}")
        # All that the years depend on beside the grid. The guarantees are not among it.
        own = {name: getattr(self.settings, name) for name in ("failure_times", "repair_times", "maintenance")}
        chronology = Chronology(Histories(study.space, **own), seed, study.must_take)
        at_once = chronology.years_at_once(study.network)
        smallest = min(max(at_once, _SMALLEST_BATCH[0]), _SMALLEST_BATCH[1])
        windows = windows_for(own["maintenance"], study.network.column)
        rule = StoppingRule.asked(
            self.settings.years,
            self.settings.cov,
            _MOST_YEARS,
            smallest_batch=smallest,
            largest_batch=max(smallest, at_once),
            is_random=_is_random(study),
            rare=RareLevels.of(study, study.network.hours_per_year),
            lookout=Lookout(study, functools.partial(Exposure.of_years, study.space, windows), ENUMERATE),
        )
        settings = {"method": "sequential", "seed": seed, "parts": chronology.histories.digest, **own}
        result = functools.partial(self._result, study, chronology)
        return Sampler(study, chronology.draw, rule, settings, result, samples_in=_years_in)

    def _check_names(self, networks: Sequence[Network]) -> None:
        """Refuse a name that none of the grids has. In a comparison, a design may lack some."""
        names = {name for network in networks for name in network.names}
        asked = [
            ("maintenance", name, names) for name, *_ in windows_for(checked_windows(self.settings.maintenance), names)
        ]
        for argument in ("failure_times", "repair_times"):
            if isinstance(given := getattr(self.settings, argument), Mapping):
                asked += [(argument, name, names | networks[0].columns.keys()) for name in given]
        faults = (
            f"{argument}: nothing that can be out is called {name!r}{suggestion(name, sorted(known))}"
            for argument, name, known in asked
            if name not in known
        )
        raise_faults(dict.fromkeys(faults), error=UnknownNameError)

    def _result(self, study: Study, chronology: Chronology, tally: Tally, fields: dict[str, Any]) -> Assessment:
        network, rows = study.network, annual_totals.YearlyRows.of(tally)
        years = annual_totals.yearly_table(network, rows, study.must_take)
        fields["notes"] += tuple(self._on_delivery(study))
        guarantees = {}
        for name, column in _GUARANTEES.items():
            guarantees[name] = share = getattr(self.settings, name)
            guarantees[f"chance_of_missing_{name}"] = share and annual_totals.chance_below(
                years[column].to_numpy(), share
            )
        events = event_table(network, tally.rows("events"), tally.rows("outages"))
        if network.generators.must_take.any():
            of_delivery = event_table(network, tally.rows("delivery_events"), tally.rows("delivery_outages"))
            events = with_delivery(events, of_delivery)
        frequency = annual_totals.frequency(tally.moments["events_per_hour"], network.hours_per_year, _is_random(study))
        duration = annual_totals.mean_duration(rows, _is_random(study))
        if len(fields["unsolved"]):
            # An unsolved state may have made an event, or joined two.
            frequency = dataclasses.replace(frequency, lower=0.0, upper=math.inf)
            duration = duration and dataclasses.replace(duration, lower=0.0, upper=math.inf)
        return SequentialAssessment(
            lolf_per_year=frequency,
            mean_duration_hours=duration,
            over_years=annual_totals.over_years(years),
            yearly=years,
            events=events,
            _network=network,
            _chronology=chronology,
            **guarantees,
            **fields,
        )

    def _on_delivery(self, study: Study) -> list[str]:
        """Say what the figures of single years could be mistaken for."""
        notes, network = list[str](), study.network
        if study.must_take is None:
            return notes
        if self.settings.guarantee is not None and self.settings.delivery_guarantee is None:
            notes += remark(
                f"{term('guarantee')} is about the load that is supplied. "
                f"For the energy that the must-take generators deliver, give {term('delivery_guarantee')}.",
                4,
            )
        if np.ptp(study.must_take.available[network.every_hour()], axis=0).any() and len(profile_years(network)) == 2:
            notes.append("Every year has the same weather, so P50 and P90 show the spread from outages alone.")
        return notes


@dataclass(frozen=True)
class Sequential(Method[SequentialAssessment]):
    """Simulate independent years, each from the steady state (Dambone Sessa et al. 2019, section 3.2).

    ``years``, ``cov`` and ``seed`` work as ``samples``, ``cov`` and ``seed`` do in :class:`MonteCarlo`. With
    ``cov`` alone it takes at most 100,000 years, or 10,000 if all shed the same.

    ``failure_times`` and ``repair_times`` are ``"exponential"``, ``("weibull", shape)`` or
    ``("lognormal", sigma)``, or a mapping to those from names of components, or from kinds such as
    ``"converter"``. The means stay the grid's.

    ``maintenance`` lists what is taken out in every year, as ``(name, start_hour, duration_hours)``, with the
    ``capacity_left`` as a fourth if it is not 0.

    ``guarantee`` is a yearly energy availability of the load, such as 0.98, and ``delivery_guarantee`` a yearly
    delivery availability of the must-take generators. The result has the chance of missing each.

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
    delivery_guarantee: float | None = None
    _procedure = _Simulating

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("failure_times", "repair_times"):
            object.__setattr__(self, name, checked_distributions(name, getattr(self, name)))
        object.__setattr__(self, "maintenance", checked_windows(self.maintenance))
        for name in _GUARANTEES:
            if (given := getattr(self, name)) is not None:
                wording = "an availability above 0 and at most 1, such as 0.98"
                object.__setattr__(self, name, require_number(name, given, wording, lambda share: 0 < share <= 1))


def _years_in(tally: Tally) -> Quantities:
    return annual_totals.YearlyRows.of(tally).quantities()


def _is_random(study: Study) -> bool:
    """Say whether one year can differ from the next."""
    return bool(study.space.names or (study.network.hours and len(profile_years(study.network)) > 2))
