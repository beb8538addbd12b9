"""Choosing the method that reaches the asked accuracy soonest.

Effort is counted, not timed, so that the same seed gives the same choice on every machine.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.evaluator import Stage
from gridrel.physics.remembered import state_keys
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.method import Method, Procedure, procedure_of
from gridrel.studies.core.quantities import ceilings, headline
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration.enumerator import usual_cost
from gridrel.studies.enumeration.method import (
    DEFAULT_MAX_STATES,
    FEW_EVALUATIONS,
    Enumerating,
    Enumeration,
    evaluations_needed,
    is_small,
)
from gridrel.studies.sampling.checkpoint import saved_method
from gridrel.studies.sampling.importance_sampling import PILOT_ROUND, ImportanceSampling, WeightedSampling
from gridrel.studies.sampling.loop import seed_for
from gridrel.studies.sampling.monte_carlo import MonteCarlo, plain_lookout
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV

# The effort of a sample, in preliminary analyses: to draw it, and to optimise it.
_DRAWING, _OPTIMISING = 0.2, 20.0
_TRIAL_SAMPLES = 1000
_TRIAL_START = 2**61
_LEAST_EVENTS = 20
_PILOT_ROUNDS = 3
_GAP_PER_COV = 2.0
"""Bounds this far apart are as close to their middle as one standard error."""


class _Choosing(Procedure):
    def assess(self, study: Study) -> Assessment:
        cov, result = self.settings.cov or DEFAULT_COV, None
        seed = seed_for(study, self.settings.seed)
        if study.checkpoint is None:
            result = Enumerating(Enumeration()).if_convolution_closes(study, _GAP_PER_COV * cov)
        chosen = result or self._best(study, cov, seed).assess(study)
        note = "The method was chosen as the quickest for this grid and accuracy."
        return dataclasses.replace(chosen, notes=(note, *chosen.notes))

    def _best(self, study: Study, cov: float, seed: int) -> Procedure:
        space, can_enumerate, cost = study.space, study.checkpoint is None, usual_cost(study)
        if can_enumerate and is_small(space, FEW_EVALUATIONS, cost):
            return procedure_of(Enumeration())
        importance = WeightedSampling(ImportanceSampling(cov=cov, seed=seed))
        by_name = {"importance": importance, "monte-carlo": procedure_of(MonteCarlo(cov=cov, seed=seed))}
        if (begun := saved_method(study.checkpoint)) in by_name:
            return by_name[begun]

        _, states, hours, weights = space.draw(seed, range(_TRIAL_START, _TRIAL_START + _TRIAL_SAMPLES))
        figures, stage = headline(study.workers.evaluator, states, hours, study.must_take)
        per_state = _effort(stage)
        per_sample = _DRAWING + per_state * len(np.unique(state_keys(states, hours), axis=0)) / _TRIAL_SAMPLES
        # What a grid sheds in most samples is no event: it says nothing of the spread.
        amounts = figures[:, 1:]
        seen = (~np.isclose(amounts, np.median(amounts, axis=0), rtol=1e-6)).sum(axis=0).min() >= _LEAST_EVENTS
        plain = per_sample * _samples_needed(figures, weights, cov) if seen else math.inf
        for_the_severe = per_sample * _samples_for_the_severe(study, figures, cov) if seen else 0.0
        plain += for_the_severe

        weighted = math.inf
        if plain > 2 * _PILOT_ROUNDS * PILOT_ROUND * (_DRAWING + per_state):
            pilot = importance.pilot(study, seed)
            figures, weights = pilot.figures, pilot.weights
            weighted = (_DRAWING + _effort(pilot.stage)) * _samples_needed(
                figures * weights[:, None], np.ones_like(weights), cov
            )
            plain = max(per_sample * _samples_needed(figures, weights, cov), for_the_severe)

        if can_enumerate:
            budget = int(min(min(plain, weighted) / (_DRAWING + per_state), DEFAULT_MAX_STATES))
            most = ceilings(study.network, study.must_take)
            worst = [most[name][-1] for name in WATCHED if name in most]
            shares = np.abs(weights @ figures) / len(weights) / np.maximum(worst, 1e-9)
            # Of load and delivery, the gap is asked only of what is lost at all.
            tolerable = _GAP_PER_COV * cov * (shares[shares > 0].min() if shares.any() else 0.0)
            if evaluations_needed(space, float(tolerable), budget, cost) is not None:
                return procedure_of(Enumeration(gap=_GAP_PER_COV * cov))
        return by_name["importance" if weighted < plain else "monte-carlo"]


@dataclass(frozen=True)
class Automatic(Method):
    """The method of ``assess`` when none is given."""

    cov: float | None = None
    seed: int | None = None
    _procedure = _Choosing


def _effort(stage: Ints) -> float:
    return 1 + _OPTIMISING * float(np.mean(stage != Stage.PRELIMINARY))


def _samples_for_the_severe(study: Study, figures: Floats, cov: float) -> float:
    """Return how many more plain samples the severe combinations ask for, which the trial samples have not met."""
    size = max(round(_samples_needed(figures, np.ones(len(figures)), cov)), len(figures))
    trial = {name: Moments.of(column[:, None]) for name, column in zip(WATCHED, figures.T, strict=False)}
    at_the_end = {
        name: Moments(size, of.mean, of.squares * size / of.size)
        for name, of in trial.items()
        if of.mean[0] and not of.is_flat()[0]
    }
    doubts = plain_lookout(study).doubts(at_the_end)
    return max((float(each.in_mean @ each.in_sample) / (cov * each.mean) ** 2 for each in doubts), default=0.0)


def _samples_needed(figures: Floats, weights: Floats, cov: float) -> float:
    """Return how many plain samples bring every figure that was seen within ``cov``, judged from weighted ones."""
    mean, square = weights @ figures / len(weights), weights @ figures**2 / len(weights)
    return float(np.max(square[mean != 0] / mean[mean != 0] ** 2 - 1) / cov**2) if mean.any() else math.inf
