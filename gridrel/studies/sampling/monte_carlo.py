"""Non-sequential Monte Carlo."""

import functools
from dataclasses import dataclass

import numpy as np

from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import Flags
from gridrel.studies.core.assessment import Assessment, Method, Study
from gridrel.studies.core.quantities import measure
from gridrel.studies.core.state_space import space_of
from gridrel.studies.sampling.loop import checked_settings, sample, sampled_fields, seed_for
from gridrel.studies.sampling.stopping_rule import DEFAULT_COV, Plan, RareLevels
from gridrel.studies.sampling.tally import Tally, tally_of

MOST_SAMPLES = 10_000_000
_MOST_WITHOUT_EVENT = 1_000_000
_SMALLEST_BATCH = 500


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Sample independent states, each at a random hour (Xie et al. 2017, section 4).

    It stops at ``samples``, or when LOLP and EENS both have a coefficient of variation within ``cov``, whichever
    comes first. With neither, ``cov`` is 0.02. With ``cov`` alone it takes at most 10 million samples, or a million
    if all shed the same. Without a ``seed`` it picks one, which the result gives.

    >>> import gridrel as gr
    >>> result = gr.assess(gr.load("cigre_b4"), gr.MonteCarlo(samples=2000, seed=1))
    >>> result.lolp.lower < 0.18023 < result.lolp.upper
    True
    """

    samples: int | None = None
    cov: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        checked_settings(self, "samples")

    def _assess(self, study: Study) -> Assessment:
        seed, plan = seed_for(study, self.seed), state_plan(study, self.samples, self.cov)
        draw = functools.partial(_draw, seed, study.chosen)
        tally, stopped_by = sample(study, draw, plan, {"method": "monte-carlo", "seed": seed})
        return Assessment(method="monte-carlo", seed=seed, **sampled_fields(study, tally, plan, stopped_by))


def state_plan(study: Study, samples: int | None, cov: float | None) -> Plan:
    """Return the plan of a method whose samples are single states."""
    return Plan(
        most=samples or MOST_SAMPLES,
        cov=DEFAULT_COV if samples is None and cov is None else cov,
        most_without_event=samples or _MOST_WITHOUT_EVENT,
        smallest_batch=_SMALLEST_BATCH,
        largest_batch=2 * study.workers.evaluator.batch_size,
        is_random=bool(study.space.names or study.network.hours),
        rare=RareLevels.of(study),
    )


def _draw(seed: int, chosen: Flags | None, evaluator: Evaluator, numbers: range) -> Tally:
    space = space_of(evaluator.network)
    states = space.states(space.sample_levels(seed, numbers.start, len(numbers)))
    hours = space.sample_hours(seed, numbers.start, len(numbers))
    quantities, outcomes = measure(evaluator, states, hours, chosen)
    return tally_of(space.network, quantities, states, hours, outcomes, np.ones(len(numbers)))
