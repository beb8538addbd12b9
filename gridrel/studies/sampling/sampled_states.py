"""Sampled states, and the errors that they leave on conditional means."""

import dataclasses
import functools
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridrel.arrays import Floats, Ints
from gridrel.studies.core.assessment import unsolved_table
from gridrel.studies.core.conditional import Sampled
from gridrel.studies.core.estimate import Moments
from gridrel.studies.core.evaluated_states import EvaluatedStates, Question
from gridrel.studies.core.study import Study
from gridrel.studies.sampling.exposure import Exposure
from gridrel.studies.sampling.lookout import ENUMERATE, Lookout
from gridrel.studies.sampling.loop import INTERRUPTED, sample, seed_for
from gridrel.studies.sampling.stopping_rule import StoppingRule
from gridrel.studies.sampling.tally import Tally


class SampledStates(EvaluatedStates):
    """Independent samples, each with the ratio of its probability to that with which it was drawn."""

    ask_for_more = "samples"

    def __init__(
        self, study: Study, question: Question, rule: StoppingRule, seed: int | None, drawn_with: Floats | None = None
    ) -> None:
        space, seed = study.space, seed_for(study, seed)
        lookout = Lookout(study, functools.partial(Exposure.of_states, space, drawn_with), ENUMERATE, question)
        largest_batch = min(rule.largest_batch, 4 * study.workers.evaluator.batch_size)
        most = {name: ceiling for name, (_, ceiling) in question.ranges(study.network, np.max).items()}
        rare = rule.rare and rule.rare._replace(ceilings={name: ceiling.item() for name, ceiling in most.items()})
        rule = dataclasses.replace(rule, largest_batch=largest_batch, lookout=lookout, rare=rare)
        draw = functools.partial(_draw, study, question, seed, drawn_with)
        tally, stopped_by = sample(study, functools.partial(map, draw), rule, {})
        (ratios, unsolved, *figures), (rows, members, levels) = tally.rows("samples").T, tally.rows("levels").T
        origin = {"method": "monte-carlo", "samples": tally.size, "seed": seed, "stopped_by": stopped_by}
        origin |= {"unvisited_probability": None, "unsolved": unsolved_table(space, tally.rows("unsolved"))}
        origin["notes"] = [INTERRUPTED] if stopped_by == "interrupt" else rule.shortfall(tally, stopped_by)
        by_member = csr_array((levels, (rows, members)), shape=(tally.size, len(space.names)))
        super().__init__(space, by_member, ratios / ratios.sum(), origin)
        self._values = dict(zip(most, figures, strict=True))
        self._event_square = {}
        for name, values in self._values.items():
            moments = Moments.of((ratios * values)[:, None])
            doubt = float(np.mean(ratios * values * unsolved))
            self.means[name] = moments.spread(most[name], float(ratios.max())).lowered(doubt)
            sheds = self.weights * (values > 0)
            self._event_square[name] = np.average(values**2, weights=sheds) if sheds.any() else most[name][0] ** 2

    def by_case(self, name: str, cases: Ints, probability: Floats) -> Sampled:
        values, by_case = self._values[name], functools.partial(np.bincount, cases, minlength=len(probability))
        mean = self._plain_means(values, cases, len(probability), self.means[name].value[0])
        seen = by_case(self.weights) > 0
        shares = self.weights / np.where(seen, by_case(self.weights), 1.0)[cases]
        # One more typical event is allowed for, so that a few samples that agree do not pass for certainty.
        one_sample = np.where(seen, by_case(shares**2), 1.0)
        variance = by_case((shares * (values - mean[cases])) ** 2) + self._event_square[name] * one_sample**2
        return Sampled(mean, seen, variance)


def _draw(study: Study, question: Question, seed: int, drawn_with: Floats | None, numbers: range) -> Tally:
    levels, states, hours, weights = study.space.draw(seed, numbers, drawn_with)
    parts, stages = zip(*study.workers.in_parts(question.measure, states, hours), strict=True)
    quantities = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    unsolved = np.concatenate([outcomes.unsolved for outcomes in stages])
    rows, members = np.nonzero(levels)
    records: dict[str, list[Any]] = {
        "levels": [numbers.start + rows, members, levels[rows, members]],
        "samples": [weights, unsolved, *quantities.values()],
        "unsolved": [hours[unsolved], states[unsolved]],
    }
    moments = {name: Moments.of(weights[:, None] * quantities[name]) for name in question.watched}
    return Tally(moments, {}, {name: (np.column_stack(columns),) for name, columns in records.items()})
