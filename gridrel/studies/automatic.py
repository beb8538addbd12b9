"""Choosing the method that reaches the asked accuracy soonest.

Effort is counted, not timed, so that the same seed gives the same choice on every machine.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from gridrel.physics.evaluator import Stage, state_keys
from gridrel.physics.network import Floats, Ints
from gridrel.studies.core.assessment import Assessment, Method, Study
from gridrel.studies.core.quantities import ceilings, headline
from gridrel.studies.enumeration.method import DEFAULT_MAX_STATES, Enumeration, evaluations_needed, is_small
from gridrel.studies.sampling.importance_sampling import PILOT_ROUND, ImportanceSampling
from gridrel.studies.sampling.loop import checked_settings, seed_for
from gridrel.studies.sampling.monte_carlo import MonteCarlo
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV

# The effort of a sample, in preliminary analyses: to draw it, and to optimise it.
_DRAWING, _OPTIMISING = 0.2, 20.0
_TRIAL_SAMPLES = 1000
_TRIAL_START = 2**61
_EXACT_EVALUATIONS = 20_000
_LEAST_EVENTS = 20
_PILOT_ROUNDS = 3
_GAP_PER_COV = 2.0
"""Bounds this far apart are as close to their middle as one standard error."""


@dataclass(frozen=True)
class Automatic(Method):
    """The method of ``assess`` when none is given."""

    cov: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        checked_settings(self)

    def _assess(self, study: Study) -> Assessment:
        result = self._by_the_best(study, self.cov or DEFAULT_COV, seed_for(study, self.seed))
        note = "The method was chosen as the quickest for this grid and accuracy."
        return dataclasses.replace(result, notes=(note, *result.notes))

    def _by_the_best(self, study: Study, cov: float, seed: int) -> Assessment:
        space, can_enumerate = study.space, study.checkpoint is None
        if can_enumerate and is_small(space, _EXACT_EVALUATIONS):
            return Enumeration()._assess(study)

        states = space.states(space.sample_levels(seed, _TRIAL_START, _TRIAL_SAMPLES))
        hours = space.sample_hours(seed, _TRIAL_START, _TRIAL_SAMPLES)
        figures, stage = headline(study.workers.evaluator, states, hours, study.chosen)
        weights, per_state = np.ones(_TRIAL_SAMPLES), _effort(stage)
        per_sample = _DRAWING + per_state * len(set(state_keys(states, hours))) / _TRIAL_SAMPLES
        # What a grid sheds in most samples is no event: it says nothing of the spread.
        amounts = figures[:, 1:]
        seen = (~np.isclose(amounts, np.median(amounts, axis=0), rtol=1e-6)).sum(axis=0).min() >= _LEAST_EVENTS
        plain = per_sample * _samples_needed(figures, weights, cov) if seen else math.inf

        weighted, importance, pilot = math.inf, ImportanceSampling(cov=cov, seed=seed), None
        if plain > 2 * _PILOT_ROUNDS * PILOT_ROUND * (_DRAWING + per_state):
            pilot = importance._pilot(study, seed)
            figures, weights = pilot.figures, pilot.weights
            weighted = (_DRAWING + _effort(pilot.stage)) * _samples_needed(
                figures * weights[:, None], np.ones_like(weights), cov
            )
            plain = per_sample * _samples_needed(figures, weights, cov)

        if can_enumerate:
            budget = int(min(min(plain, weighted) / (_DRAWING + per_state), DEFAULT_MAX_STATES))
            most = ceilings(study.network, study.chosen)
            worst = [most[name][-1] for name in ("lolp", "shed_mw", "undelivered_mw") if name in most]
            tolerable = _GAP_PER_COV * cov * np.min(np.abs(weights @ figures) / len(weights) / np.maximum(worst, 1e-9))
            if evaluations_needed(space, float(tolerable), budget) is not None:
                return Enumeration(gap=_GAP_PER_COV * cov)._assess(study)
        if pilot is not None and weighted < plain:
            return importance._after(pilot, study, seed)
        return MonteCarlo(cov=cov, seed=seed)._assess(study)


def _effort(stage: Ints) -> float:
    return 1 + _OPTIMISING * float(np.mean(stage != Stage.PRELIMINARY))


def _samples_needed(figures: Floats, weights: Floats, cov: float) -> float:
    """Return how many plain samples bring every figure that was seen within ``cov``, judged from weighted ones."""
    mean, square = weights @ figures / len(weights), weights @ figures**2 / len(weights)
    return float(np.max(square[mean != 0] / mean[mean != 0] ** 2 - 1) / cov**2) if mean.any() else math.inf
