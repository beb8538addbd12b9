"""Sampling several designs on the same random numbers, and the differences between them."""

import dataclasses
import functools
import itertools
import math
import pickle
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from gridrel.arrays import Floats
from gridrel.physics.evaluator import Evaluator
from gridrel.results import plain
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import Z95, Estimate, Moments, bounded_difference, unseen_share
from gridrel.studies.core.indices import DELIVERY_INDICES, WATCHED, Formula, duration_by_sample, formulas
from gridrel.studies.core.method import Compared
from gridrel.studies.core.quantities import CAUSES, ceilings
from gridrel.studies.core.study import Study
from gridrel.studies.core.workers import evaluator_for
from gridrel.studies.sampling.checkpoint import fingerprint
from gridrel.studies.sampling.loop import sample
from gridrel.studies.sampling.sampler import Draw, Sampler
from gridrel.studies.sampling.stopping_rule import StoppingRule
from gridrel.studies.sampling.tally import Tally

_DURATION = "mean_duration_hours"
_SOLVER_TOLERANCE = 1e-6
_FEW_DIFFERING = 20


def sampled_together(samplers: Sequence[Sampler]) -> list[Compared]:
    """Sample all designs on the workers of the first. One tally holds each design's, under ``"number/"``."""
    first, studies = samplers[0].study, [sampler.study for sampler in samplers]
    designs = [
        (pickle.dumps(study.network) if number else None, sampler.draw, _formulas(study))
        for number, (study, sampler) in enumerate(zip(studies, samplers, strict=True))
    ]
    grids = [
        [
            fingerprint(study.space)[:12],
            sampler.settings.get("parts"),
            plain(study.must_take and study.must_take.marked),
        ]
        for study, sampler in zip(studies, samplers, strict=True)
    ]
    draw = functools.partial(first.workers.map, functools.partial(_draw, designs))
    rule = _JointRule.of([sampler.rule for sampler in samplers])
    joint, stopped_by = sample(first, draw, rule, samplers[0].settings | {"designs": grids})

    runs = []
    for number, sampler in enumerate(samplers):
        own = _with_convergence(_part_of(joint, number))
        reason = stopped_by if stopped_by == "interrupt" else sampler.rule.stopped_by(own) or stopped_by
        runs.append(_Run(sampler, own, sampler.assessment(own, reason)))
    return [Compared(run.result, _differences(runs[0], run), _cautions(first, run)) for run in runs]


class _Run(NamedTuple):
    sampler: Sampler
    tally: Tally
    result: Assessment


def _draw(designs: Sequence[tuple[bytes | None, Draw, dict[str, Formula]]], base: Evaluator, numbers: range) -> Tally:
    joint, indices = Tally(), []
    for number, (network, draw, of_index) in enumerate(designs):
        own, samples = draw(base if network is None else evaluator_for(network, threading.get_ident()), numbers)
        indices.append(_scaled(of_index, {name: values[:, -1] for name, values in samples.items()}).T)
        differs = ~np.isclose(indices[-1], indices[0], rtol=_SOLVER_TOLERANCE, atol=0)
        own.moments["difference"] = Moments.of((indices[-1] - indices[0]) * differs)
        own.sums["differing"] = differs.sum(axis=0) * 1.0
        headline = Moments.of(np.hstack([samples[name][:, -1:] for name in WATCHED if name in own.moments]))
        own.records["batches"] = (np.array([[headline.size, *headline.mean, *headline.squares]]),)
        joint.moments.update({f"{number}/{name}": part for name, part in own.moments.items()})
        joint.sums.update({f"{number}/{name}": part for name, part in own.sums.items()})
        joint.records.update({f"{number}/{name}": part for name, part in own.records.items()})
    # The sampling loop keeps a history of these two.
    joint.moments.update({name: joint.moments[f"0/{name}"] for name in ("lolp", "shed_mw")})
    return joint


def _formulas(study: Study) -> dict[str, Formula]:
    return formulas(study.network, study.must_take)


def _scaled(of_index: dict[str, Formula], quantities: Mapping[str, Any]) -> Floats:
    """Return each index without its offset, which is the same in every sample. A quantity that is not given is 0."""
    return np.array([quantities.get(name, 0 * quantities["lolp"]) * factor for name, factor, _ in of_index.values()])


def _part_of(joint: Tally, number: int) -> Tally:
    """Return one design's tally."""
    lead = f"{number}/"
    moments, sums, records = (
        {name.removeprefix(lead): part for name, part in parts.items() if name.startswith(lead)}
        for parts in (joint.moments, joint.sums, joint.records)
    )
    return Tally(moments, sums, records)  # type: ignore[arg-type]


def _with_convergence(own: Tally) -> Tally:
    """Add to a design's tally the history that a run of its own would have kept."""
    batches = (Moments(int(row[0]), *np.split(row[1:], 2)) for row in own.rows("batches"))
    history = [
        [so_far.size, *np.column_stack([so_far.mean, so_far.std_error()]).ravel()]
        for so_far in itertools.accumulate(batches, Moments.merged)
    ]
    return dataclasses.replace(own, records=own.records | {"convergence": (np.array(history),)})


@dataclass(frozen=True)
class _JointRule(StoppingRule):
    """Stops when every design would. No accuracy is asked of a difference, which may be zero."""

    designs: Sequence[StoppingRule]

    @classmethod
    def of(cls, rules: Sequence[StoppingRule]) -> "_JointRule":
        """Return the plan for designs that each have their own."""
        batched = min(rules, key=lambda rule: rule.largest_batch)
        return cls(**vars(batched), designs=rules)

    def stopped_by(self, tally: Tally) -> str | None:
        reasons = {rule.stopped_by(own) for rule, own in self._awaited(tally)}
        return None if None in reasons else "cov" if reasons == {"cov"} else "samples"

    def share_done(self, tally: Tally) -> float:
        return min(rule.share_done(own) for rule, own in self._awaited(tally))

    def _awaited(self, tally: Tally) -> list[tuple[StoppingRule, Tally]]:
        """A design with nothing to deliver, beside others that have, is not kept waiting for its first shed."""
        every = [(rule, _part_of(tally, number)) for number, rule in enumerate(self.designs)]
        return [(rule, own) for rule, own in every if not _is_idle(own)] or every


def _is_idle(tally: Tally) -> bool:
    undelivered = tally.moments.get("undelivered_mw")
    return undelivered is not None and len(undelivered.mean) == 1 and not tally.moments["lolp"].mean.any()


def _differences(of_base: _Run, run: _Run) -> dict[str, Estimate]:
    """Return a design's indices less those of the base."""
    moments, differing = run.tally.moments["difference"], run.tally.sums["differing"]
    base, own, names = of_base.result.indices, run.result.indices, list(_formulas(run.sampler.study))
    offsets = [[each.offset for each in _formulas(design.sampler.study).values()] for design in (run, of_base)]
    mean = moments.mean + np.subtract(offsets[0], offsets[1])
    most, unseen = np.maximum(_most(of_base.sampler.study), _most(run.sampler.study)), unseen_share(moments.size)
    found = {
        name: _flat(mean[at], (most[at] + abs(moments.mean[at])) * unseen, base[name], own[name])
        if moments.is_flat()[at]
        else _estimate(mean[at], moments.std_error()[at], differing[at])
        for at, name in enumerate(names)
        if name in own and name in base
    }
    if _DURATION in base.keys() & own.keys():
        found[_DURATION] = _of_durations(of_base, run)
    if len(of_base.result.unsolved) or len(run.result.unsolved):
        # An unsolved state of either design may shed nothing.
        for name, in_base, in_own in zip(names, _doubt(of_base), _doubt(run), strict=True):
            if name in found:
                lower = found[name].lower + min(in_base, 0) - max(in_own, 0)
                upper = found[name].upper + max(in_base, 0) - min(in_own, 0)
                found[name] = dataclasses.replace(found[name], lower=float(lower), upper=float(upper))
        for name in found.keys() & {*DELIVERY_INDICES, "lolf_per_year", _DURATION}:
            widest = bounded_difference(own[name], base[name])
            found[name] = dataclasses.replace(found[name], lower=widest.lower, upper=widest.upper)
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
    most = {name: ceiling[-1] for name, ceiling in ceilings(study.network, study.must_take).items() if len(ceiling)}
    return np.abs(_scaled(_formulas(study), most | {"events_per_hour": np.inf}))


def _doubt(run: _Run) -> Floats:
    lolp, shed_mw = (run.tally.moments[name].mean[CAUSES.index("unsolved")] for name in ("cause_lolp", "cause_mw"))
    return _scaled(_formulas(run.sampler.study), {"lolp": lolp, "shed_mw": shed_mw})


def _of_durations(*runs: _Run) -> Estimate:
    base, own = (run.result.indices[_DURATION] for run in runs)
    if not math.isfinite(base.upper + own.upper):
        return Estimate(own.value - base.value, math.nan, -math.inf, math.inf)
    before, after = (run.sampler.samples_in(run.tally) for run in runs)
    differing = np.count_nonzero(np.any([before[name] != after[name] for name in ("lolp", "events_per_hour")], axis=0))
    moments = Moments.of(duration_by_sample(after) - duration_by_sample(before))
    if not differing or moments.is_flat()[0]:
        return _flat(moments.mean[0], math.inf, base, own)
    return _estimate(moments.mean[0], moments.std_error()[0], int(differing))


def _cautions(base: Study, run: _Run) -> list[str]:
    names, differing = run.sampler.study.space.names, int(run.tally.sums["differing"].max())
    if base.space.names and names and set(base.space.names).isdisjoint(names):
        return ["Nothing that can fail has a name from the base, so the common random numbers gain nothing."]
    if not differing:
        return ["No sample differed from the base, so the differences are bounds, not zeros."]
    if differing < min(_FEW_DIFFERING, run.tally.size):
        return [f"Only {differing} of the samples differed from the base, so the differences' errors are rough."]
    return []
