"""Non-sequential Monte Carlo."""

import functools
from dataclasses import dataclass
from typing import Any

from gridrel.physics.evaluator import Evaluator
from gridrel.studies.core.evaluated_states import Question
from gridrel.studies.core.method import Method
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import Quantities, measure
from gridrel.studies.core.state_space import space_of
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.exposure import Exposure
from gridrel.studies.sampling.lookout import Lookout
from gridrel.studies.sampling.procedure import Sampling
from gridrel.studies.sampling.sampled_states import SampledStates
from gridrel.studies.sampling.sampler import Sampler
from gridrel.studies.sampling.stopping_rule import RareLevels, StoppingRule
from gridrel.studies.sampling.tally import Tally, tally_of

_MOST_SAMPLES = 10_000_000, 1_000_000
_SMALLEST_BATCH = 500


class _PlainSampling(Sampling):
    def sampler(self, study: Study, seed: int) -> Sampler:
        draw = functools.partial(_draw, seed, study.must_take)
        rule = rule_for_states(study, self.settings, plain_lookout(study))
        return Sampler(study, draw, rule, {"method": "monte-carlo", "seed": seed})

    def evaluated_states(self, study: Study, question: Question) -> SampledStates:
        return SampledStates(study, question, rule_for_states(study, self.settings), self.settings.seed)


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Sample independent states, each at a random hour (Xie et al. 2017, section 4).

    It stops at ``samples``, or when LOLP and EENS both have a coefficient of variation within ``cov``, whichever
    comes first. With neither, ``cov`` is 0.02. With ``cov`` alone it takes at most 10 million samples, or a million
    if all shed the same. Without a ``seed`` it picks one, which the result gives.

    Before it stops at ``cov`` it searches for severe combinations of outages that it has met too seldom, and goes
    on, or warns if they are too rare to wait for.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), gr.MonteCarlo(samples=2000, seed=1))
    >>> result.lolp.lower < 0.18023 < result.lolp.upper
    True
    """

    samples: int | None = None
    cov: float | None = None
    seed: int | None = None
    _procedure = _PlainSampling


def plain_lookout(study: Study) -> Lookout:
    """Return the lookout of a run that draws states with their own probabilities."""
    advice = "Assess the grid by importance sampling, or by enumeration, which gives certain bounds."
    return Lookout(study, functools.partial(Exposure.of_states, study.space), advice)


def rule_for_states(study: Study, settings: Any, lookout: Lookout | None = None) -> StoppingRule:
    """Return the stopping rule of a method whose samples are single states."""
    return StoppingRule.asked(
        settings.samples,
        settings.cov,
        _MOST_SAMPLES,
        smallest_batch=_SMALLEST_BATCH,
        largest_batch=2 * study.workers.evaluator.batch_size,
        is_random=bool(study.space.names or study.network.hours),
        rare=RareLevels.of(study),
        lookout=lookout,
    )


def _draw(seed: int, must_take: MustTake | None, evaluator: Evaluator, numbers: range) -> tuple[Tally, Quantities]:
    draws = space_of(evaluator.network).draw(seed, numbers)
    quantities, outcomes = measure(evaluator, draws.states, draws.hours, must_take)
    return tally_of(evaluator.network, quantities, draws, outcomes), quantities
