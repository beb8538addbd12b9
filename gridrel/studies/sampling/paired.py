"""Sampling several designs on the same random numbers, and the differences between them."""

import dataclasses
import functools
import itertools
import math
import pickle
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Flags, Floats
from gridrel.studies.core.assessment import Assessment, Study
from gridrel.studies.core.estimate import Z95, Estimate, Moments, unseen_share
from gridrel.studies.core.quantities import CAUSES, ceilings, measure
from gridrel.studies.core.state_space import space_of
from gridrel.studies.core.workers import evaluator_for
from gridrel.studies.sampling.stopping_rule import Plan
from gridrel.studies.sampling.tally import Tally, tally_of
from gridrel.studies.sequential.annual_totals import YearlyRows, duration_by_year
from gridrel.studies.sequential.chronology import Chronology

Sampler = Callable[[Evaluator, range], tuple[Tally, Floats]]
"""Returns one design's tally, and for each sample its LOLP, shed MW, undelivered MW and events an hour."""

_QUANTITY_OF = {
    "lolp": 0,
    "lole_hours_per_year": 0,
    "eens_mwh_per_year": 1,
    "system_minutes_per_year": 1,
    "energy_availability": 1,
    "undelivered_mwh_per_year": 2,
    "lolf_per_year": 3,
}
_DURATION = "mean_duration_hours"
_SOLVER_TOLERANCE = 1e-6


def sample_states(seed: int, chosen: Flags | None, evaluator: Evaluator, numbers: range) -> tuple[Tally, Floats]:
    """Take the samples that :class:`MonteCarlo` takes."""
    space, count = space_of(evaluator.network), len(numbers)
    states = space.states(space.sample_levels(seed, numbers.start, count))
    hours = space.sample_hours(seed, numbers.start, count)
    each, outcomes = measure(evaluator, states, hours, chosen)
    undelivered = np.zeros(count) if chosen is None else each["undelivered_mw"][:, -1]
    tally = tally_of(space.network, each, states, hours, outcomes, np.ones(count))
    return tally, np.column_stack([each["lolp"], each["shed_mw"], undelivered, np.zeros(count)])


def sample_years(chronology: Chronology, evaluator: Evaluator, numbers: range) -> tuple[Tally, Floats]:
    """Simulate the years that :class:`Sequential` simulates."""
    tally = chronology.draw(evaluator, numbers)
    years = YearlyRows.of(tally)
    return tally, np.column_stack([years.lolp, years.shed_mw, years.undelivered_mw, years.begun / years.length])


@dataclass(frozen=True)
class _Design:
    network: bytes | None
    sampler: Sampler
    factors: Floats


def joint_draw(studies: Sequence[Study], samplers: Sequence[Sampler]) -> Callable[[Evaluator, range], Tally]:
    """Return the draw of all designs at once. Its tally holds each design's, under ``"number/"``."""
    designs = [
        _Design(pickle.dumps(study.network) if number else None, sampler, _factors(study))
        for number, (study, sampler) in enumerate(zip(studies, samplers, strict=True))
    ]
    return functools.partial(_draw, designs)


def _draw(designs: Sequence[_Design], of_base: Evaluator, numbers: range) -> Tally:
    joint, indices = Tally(), []
    for number, design in enumerate(designs):
        evaluator = of_base if design.network is None else evaluator_for(design.network, threading.get_ident())
        own, samples = design.sampler(evaluator, numbers)
        indices.append(samples[:, list(_QUANTITY_OF.values())] * design.factors)
        differs = ~np.isclose(indices[-1], indices[0], rtol=_SOLVER_TOLERANCE, atol=0)
        own.moments["difference"] = Moments.of((indices[-1] - indices[0]) * differs)
        own.sums["differing"] = differs.sum(axis=0) * 1.0
        headline = Moments.of(samples[:, :2])
        own.records["batches"] = (np.array([[headline.size, *headline.mean, *headline.squares]]),)
        joint.moments.update({f"{number}/{name}": part for name, part in own.moments.items()})
        joint.sums.update({f"{number}/{name}": part for name, part in own.sums.items()})
        joint.records.update({f"{number}/{name}": part for name, part in own.records.items()})
    # The sampling loop keeps a history of these two.
    joint.moments.update({name: joint.moments[f"0/{name}"] for name in ("lolp", "shed_mw")})
    return joint


def _factors(study: Study) -> Floats:
    """Return what turns each quantity into its index, but for the 1 that the availability starts from."""
    network, hours = study.network, study.network.hours_per_year
    load = network.load_mw(network.every_hour()).sum(axis=1)
    peak, mean = float(load.max()) or math.inf, float(load.mean()) or math.inf
    return np.array([1, hours, hours, 60 * hours / peak, -1 / mean, hours, hours])


def part_of(joint: Tally, number: int) -> Tally:
    """Return one design's tally."""
    lead = f"{number}/"
    moments, sums, records = (
        {name.removeprefix(lead): part for name, part in parts.items() if name.startswith(lead)}
        for parts in (joint.moments, joint.sums, joint.records)
    )
    return Tally(moments, sums, records)  # type: ignore[arg-type]


def with_convergence(own: Tally) -> Tally:
    """Add to a design's tally the history that a run of its own would have kept."""
    batches = (Moments(int(row[0]), row[1:3], row[3:]) for row in own.rows("batches"))
    history = [
        [so_far.size, *np.column_stack([so_far.mean, so_far.std_error()]).ravel()]
        for so_far in itertools.accumulate(batches, Moments.merged)
    ]
    return dataclasses.replace(own, records=own.records | {"convergence": (np.array(history),)})


@dataclass(frozen=True)
class JointPlan(Plan):
    """Stops when every design would. No accuracy is asked of a difference, which may be zero."""

    designs: Sequence[Plan]

    @classmethod
    def of(cls, plans: Sequence[Plan]) -> "JointPlan":
        """Return the plan for designs that each have their own."""
        batched = min(plans, key=lambda plan: plan.largest_batch)
        return cls(**vars(batched), designs=plans)

    def stopped_by(self, tally: Tally) -> str | None:
        reasons = {plan.stopped_by(part_of(tally, number)) for number, plan in enumerate(self.designs)}
        return None if None in reasons else "cov" if reasons == {"cov"} else "samples"

    def share_done(self, tally: Tally) -> float:
        return min(plan.share_done(part_of(tally, number)) for number, plan in enumerate(self.designs))


def paired_differences(
    studies: tuple[Study, Study], tallies: tuple[Tally, Tally], results: tuple[Assessment, Assessment]
) -> dict[str, Estimate]:
    """Return the second design's indices less the first's."""
    moments, differing = tallies[1].moments["difference"], tallies[1].sums["differing"]
    base, own = (result.indices for result in results)
    most, unseen = np.maximum(*map(_most, studies)), unseen_share(moments.size)
    found = {
        name: _flat(moments.mean[at], (most[at] + abs(moments.mean[at])) * unseen, base[name], own[name])
        if moments.is_flat()[at]
        else _estimate(moments.mean[at], moments.std_error()[at], differing[at])
        for at, name in enumerate(_QUANTITY_OF)
        if name in own
    }
    if _DURATION in base.keys() & own.keys():
        found[_DURATION] = _of_durations(tallies, base[_DURATION], own[_DURATION])
    if any(len(result.unsolved) for result in results):
        return _widened(found, studies, tallies, base, own)
    return found


def _estimate(mean: float, error: float, differing: float) -> Estimate:
    """Student's interval, with a degree of freedom for each sample that differs: they may be few."""
    reach = stdtrit(differing, 0.975) * error
    return Estimate(float(mean), float(error), float(mean - reach), float(mean + reach))


def _flat(difference: float, bound: float, base: Estimate, own: Estimate) -> Estimate:
    """Every sample had the same difference, often none, which bounds the true one and does not give it."""
    bound = float(np.fmin(bound, max(own.upper - base.lower - difference, base.upper - own.lower + difference, 0.0)))
    return Estimate(float(difference), bound / Z95, float(difference - bound), float(difference + bound))


def _most(study: Study) -> Floats:
    most = ceilings(study.network, study.chosen)
    of_quantity = np.array([most["lolp"][0], most["shed_mw"][0], most.get("undelivered_mw", [0])[-1], np.inf])
    return np.asarray(np.abs(of_quantity[list(_QUANTITY_OF.values())] * _factors(study)))


def _of_durations(tallies: tuple[Tally, Tally], base: Estimate, own: Estimate) -> Estimate:
    if not math.isfinite(base.upper + own.upper):
        return Estimate(own.value - base.value, math.nan, -math.inf, math.inf)
    years = [YearlyRows.of(tally) for tally in tallies]
    differing = np.count_nonzero((years[0].lolp != years[1].lolp) | (years[0].begun != years[1].begun))
    moments = Moments.of((duration_by_year(years[1]) - duration_by_year(years[0]))[:, None])
    if not differing or moments.is_flat()[0]:
        return _flat(moments.mean[0], math.inf, base, own)
    return _estimate(moments.mean[0], moments.std_error()[0], int(differing))


def _widened(
    found: dict[str, Estimate],
    studies: tuple[Study, Study],
    tallies: tuple[Tally, Tally],
    base: dict[str, Estimate],
    own: dict[str, Estimate],
) -> dict[str, Estimate]:
    """Widen the intervals, since an unsolved state of either design may shed nothing."""
    doubts = []
    for study, tally in zip(studies, tallies, strict=True):
        lolp, shed_mw = (tally.moments[name].mean[CAUSES.index("unsolved")] for name in ("cause_lolp", "cause_mw"))
        doubts.append(np.array([lolp, shed_mw, 0, 0])[list(_QUANTITY_OF.values())] * _factors(study))
    for name, of_base, of_own in zip(_QUANTITY_OF, *doubts, strict=True):
        if name in found:
            lower = found[name].lower + min(of_base, 0) - max(of_own, 0)
            upper = found[name].upper + max(of_base, 0) - min(of_own, 0)
            found[name] = dataclasses.replace(found[name], lower=float(lower), upper=float(upper))
    for name in found.keys() & {"undelivered_mwh_per_year", "lolf_per_year", _DURATION}:
        lower, upper = own[name].lower - base[name].upper, own[name].upper - base[name].lower
        found[name] = dataclasses.replace(found[name], lower=lower, upper=upper)
    return found


def samples_differing(own: Tally) -> int:
    """Return how many of a design's samples differ from the base's, in the index in which most do."""
    return int(own.sums["differing"].max())
