"""Importance sampling, for grids that seldom shed."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import STATED
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import Method, Procedure
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import Quantities, headline, measure
from gridrel.studies.core.state_space import space_of
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.cross_entropy import LARGEST_WEIGHT, Mixture, Pilot, fit
from gridrel.studies.sampling.lookout import ENUMERATE, Lookout
from gridrel.studies.sampling.monte_carlo import rule_for_states
from gridrel.studies.sampling.procedure import Sampling
from gridrel.studies.sampling.sampler import Sampler
from gridrel.studies.sampling.tally import Tally, tally_of

PILOT_ROUND = 2000
_SMALLEST_PILOT_ROUND = 500


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ImportanceAssessment(Assessment):
    """Indices from weighted samples. ``stages`` counts the samples as they were drawn."""

    pilot_samples: int

    def _effort(self) -> str:
        return f"{self.samples:,} samples after {self.pilot_samples:,} in a pilot"


class WeightedSampling(Sampling):
    """The procedure of :class:`ImportanceSampling`."""

    # Each design would draw from a mixture of its own.
    side_by_side = Procedure.side_by_side
    _pilot: Pilot | None = None

    def pilot(self, study: Study, seed: int) -> Pilot:
        """Fit the mixture, once."""
        if self._pilot is None:
            size = min(max((self.settings.samples or 5 * PILOT_ROUND) // 5, _SMALLEST_PILOT_ROUND), PILOT_ROUND)
            best, _ = headline(study.workers.evaluator, study.space.best[None], np.array([STATED]), study.must_take)
            self._pilot = fit(study, seed, size, best * _has_control(study))
        return self._pilot

    def sampler(self, study: Study, seed: int) -> Sampler:
        pilot = self.pilot(study, seed)
        best, _ = measure(study.workers.evaluator, study.space.best[None], np.array([STATED]), study.must_take)
        control = {name: value * _has_control(study) for name, value in best.items()}
        lookout = Lookout(study, functools.partial(pilot.mixture.exposure, study.space), ENUMERATE)
        return Sampler(
            study,
            functools.partial(_draw, pilot.mixture, control, seed, study.must_take),
            # The broad part of the mixture meets every level, however rare.
            dataclasses.replace(rule_for_states(study, self.settings, lookout), rare=None),
            {"method": "importance", "seed": seed},
            lambda _, fields: ImportanceAssessment(pilot_samples=pilot.samples, **fields),
            LARGEST_WEIGHT,
        )


@dataclass(frozen=True)
class ImportanceSampling(Method[ImportanceAssessment]):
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
    _procedure = WeightedSampling


def _has_control(study: Study) -> bool:
    """Without profiles, what the best state sheds is known exactly, and serves as a control variate."""
    return not study.network.hours


def _draw(
    mixture: Mixture, control: Quantities, seed: int, must_take: MustTake | None, evaluator: Evaluator, numbers: range
) -> tuple[Tally, Quantities]:
    draws, _ = mixture.draw(space_of(evaluator.network), seed, numbers)
    quantities, outcomes = measure(evaluator, draws.states, draws.hours, must_take)
    weighed = {
        name: control[name] + draws.weights[:, None] * (value - control[name]) for name, value in quantities.items()
    }
    return tally_of(evaluator.network, weighed, draws, outcomes), weighed
