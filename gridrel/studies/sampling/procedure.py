"""What every sampling method does with its sampler: assess one grid, or several on common random numbers."""

import functools
from abc import abstractmethod
from collections.abc import Hashable, Mapping

from gridrel.errors import located
from gridrel.physics.evaluator import Evaluator
from gridrel.studies.core.assessment import Assessment
from gridrel.studies.core.method import Compared, Procedure
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.common_numbers import sampled_together
from gridrel.studies.sampling.loop import sample, seed_for
from gridrel.studies.sampling.sampler import Draw, Sampler
from gridrel.studies.sampling.tally import Tally


class Sampling(Procedure):
    """A procedure that takes independent samples, which may be states or years."""

    @abstractmethod
    def sampler(self, study: Study, seed: int) -> Sampler:
        """Return how one grid is sampled."""

    def assess(self, study: Study) -> Assessment:
        sampler = self.sampler(study, seed_for(study, self.settings.seed))
        draw = functools.partial(study.workers.map, functools.partial(_tally, sampler.draw))
        return sampler.assessment(*sample(study, draw, sampler.rule, sampler.settings))

    def side_by_side(self, studies: Mapping[Hashable, Study]) -> dict[Hashable, Compared]:
        seed, samplers = seed_for(next(iter(studies.values())), self.settings.seed), []
        for label, study in studies.items():
            with located(label):
                samplers.append(self.sampler(study, seed))
        return dict(zip(studies, sampled_together(samplers), strict=True))


def _tally(draw: Draw, evaluator: Evaluator, numbers: range) -> Tally:
    return draw(evaluator, numbers)[0]
