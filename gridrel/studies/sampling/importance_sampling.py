"""Importance sampling, for grids that seldom shed."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import STATED, Flags
from gridrel.studies.core.assessment import Assessment, Method, Study
from gridrel.studies.core.quantities import Quantities, headline, measure
from gridrel.studies.core.state_space import space_of
from gridrel.studies.sampling.cross_entropy import LARGEST_WEIGHT, Pilot, Proposal, fit
from gridrel.studies.sampling.loop import checked_settings, sample, sampled_fields, seed_for
from gridrel.studies.sampling.monte_carlo import state_plan
from gridrel.studies.sampling.tally import Tally, tally_of

PILOT_ROUND = 2000
_SMALLEST_PILOT_ROUND = 500


@dataclass(frozen=True)
class ImportanceSampling(Method["ImportanceAssessment"]):
    """Sample the states and hours that shed more often than they occur, and weigh them back. It is unbiased.

    A pilot run fits the distribution by the cross-entropy method (Rubinstein and Kroese 2004). Its samples come on
    top of ``samples``, and no estimate uses them. The settings are those of :class:`MonteCarlo`.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("ieee_rts79"), gr.ImportanceSampling(cov=0.05, seed=1))
    >>> round(result.lolp.value, 3), result.samples < 20_000
    (0.001, True)
    """

    samples: int | None = None
    cov: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        checked_settings(self, "samples")

    def _assess(self, study: Study) -> "ImportanceAssessment":
        seed = seed_for(study, self.seed)
        return self._after(self._pilot(study, seed), study, seed)

    def _pilot(self, study: Study, seed: int) -> Pilot:
        size = PILOT_ROUND if self.samples is None else min(max(self.samples // 5, _SMALLEST_PILOT_ROUND), PILOT_ROUND)
        best, _ = headline(study.workers.evaluator, study.space.best[None], np.array([STATED]), study.chosen)
        return fit(study, seed, size, best * _has_control(study))

    def _after(self, pilot: Pilot, study: Study, seed: int) -> "ImportanceAssessment":
        # The broad part of the mixture meets every level, however rare.
        plan = dataclasses.replace(state_plan(study, self.samples, self.cov), rare=None)
        best, _ = measure(study.workers.evaluator, study.space.best[None], np.array([STATED]), study.chosen)
        control = {name: value * _has_control(study) for name, value in best.items()}
        draw = functools.partial(_draw, pilot.proposal, control, seed, study.chosen)
        tally, stopped_by = sample(study, draw, plan, {"method": "importance", "seed": seed})
        fields = sampled_fields(study, tally, plan, stopped_by, LARGEST_WEIGHT)
        return ImportanceAssessment(method="importance", seed=seed, pilot_samples=pilot.samples, **fields)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ImportanceAssessment(Assessment):
    """Indices from weighted samples. ``stages`` counts the samples as they were drawn."""

    pilot_samples: int

    def _effort(self) -> str:
        return f"{self.samples:,} samples after {self.pilot_samples:,} in a pilot"


def _has_control(study: Study) -> bool:
    """Without profiles, what the best state sheds is known exactly, and serves as a control variate."""
    return not study.network.hours


def _draw(
    proposal: Proposal,
    control: Quantities,
    seed: int,
    chosen: Flags | None,
    evaluator: Evaluator,
    numbers: range,
) -> Tally:
    space = space_of(evaluator.network)
    draws = proposal.draw(space, seed, numbers)
    states = space.states(draws.levels)
    quantities, outcomes = measure(evaluator, states, draws.hours, chosen)
    weighed = {
        name: control[name] + draws.weights[:, None] * (value - control[name]) for name, value in quantities.items()
    }
    return tally_of(space.network, weighed, states, draws.hours, outcomes, draws.weights)
