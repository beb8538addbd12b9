"""Enumeration state by state: the evaluator settles each, at every hour that is needed."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from gridrel.arrays import Flags, Floats, Ints
from gridrel.errors import InputError
from gridrel.physics.evaluator import Evaluator, Outcomes, Stage
from gridrel.studies.core.assessment import unsolved_table
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.state_space import Hours
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration.knots import Knots, weights_of
from gridrel.studies.enumeration.linear_spans import USUAL_KNOTS, has_linear_spans, knots_of, levels_of
from gridrel.studies.enumeration.shed_tables import Amounts
from gridrel.studies.enumeration.state_order import probability_of
from gridrel.studies.enumeration.transitions import Onsets, changes_of_hour, weighed_onsets
from gridrel.studies.enumeration.walk import SMALLEST_BATCH, Batch, Ranges, Walk

Measure = Callable[[Evaluator, Floats, Ints], tuple[Quantities, Outcomes]]
"""Evaluates states at their hours. The quantities include ``lolp`` and ``shed_mw``. It must pickle."""

_Job = tuple[csr_array, Floats, Floats]


def usual_cost(study: Study) -> int:
    """Return about how many evaluations a state takes. Delivery is not linear between hours, so it takes them all."""
    hours = Hours.of(study.network)
    return USUAL_KNOTS if study.must_take is None and has_linear_spans(study.network, hours) else len(hours.distinct)


class Enumerator(Walk[Knots]):
    """A walk through all the states of a study."""

    def __init__(self, study: Study, measure: Measure, ranges: Ranges, most_evaluations: int) -> None:
        super().__init__(study, study.space, ranges, most_evaluations, usual_cost(study))
        self._by_spans = self.usual_cost < len(self.hours.distinct)
        self._task = functools.partial(_evaluate, measure, self.hours, self._by_spans)
        if not self._most_states():
            raise self._too_few(len(self.hours.distinct))

    def add_missing_levels(self) -> None:
        """Visit the likeliest state at each level that no state has had yet, as far as the budget goes."""
        missing, levels = self.space.level_probability > 0, self.levels()
        missing[levels.indices, levels.data] = False
        missing[:, 0] &= np.bincount(levels.indices, minlength=len(missing)) == self.count
        rows = self._order.single_moves(*np.nonzero(missing))[: self._most_states() - self.count]
        size = max(1, SMALLEST_BATCH // self.usual_cost)
        for batch in self._visit(rows[at : at + size] for at in range(0, len(rows), size)):
            self._add(batch, is_next=False)

    def knots(self) -> Knots:
        """Return the evaluations of all the states."""
        return Knots.joined([batch.found for batch in self._batches])

    def shed_mw(self) -> Floats:
        """Return the shed in a grid without profiles: a row a state, and one column."""
        return self.knots().shed_mw.reshape(self.count, 1)

    def unsolved(self) -> Flags:
        """Return where that shed could not be found."""
        return self.knots().unsolved.reshape(self.count, 1)

    def amounts(self) -> Iterator[Amounts]:
        knots, weights, probability = self.knots(), self.weights(), self.probability()
        for knot, shed_mw, time in knots.amounts(levels_of(self.study.network, self.hours), self.hours.share):
            state = knots.state[knot]
            yield Amounts(shed_mw, weights[state] * time, probability[state] * time * ~knots.unsolved[knot])

    def onsets_of_shedding(self, onsets: Onsets) -> Spread:
        band, sheds, unsolved = self.knots().by_band(len(self.hours.distinct))
        share, by_state = np.bincount(band, self.hours.share), onsets.into(sheds, unsolved)
        changes, surely = changes_of_hour(self.study.network, band[self.hours.sequence]), sheds & ~unsolved
        by_hour = (
            weighed_onsets(self.weights(), sheds, sheds, *changes),
            weighed_onsets(self.probability(), sheds, surely, *changes),
            weighed_onsets(self.probability(), surely, sheds, *changes) + self.unvisited * self._most_onsets_by_hour(),
        )
        value, lower, upper = (
            np.array([(of_band[: len(share)] * share).sum() + added])
            for of_band, added in zip((by_state.value, by_state.lower, by_state.upper), by_hour, strict=True)
        )
        return Spread(np.clip(value, lower, upper), None, lower, upper)

    def stages(self) -> dict[str, int]:
        counts = np.bincount(self.knots().stage, minlength=len(Stage))
        return {stage.name.lower(): int(counts[stage]) for stage in Stage}

    def unsolved_table(self) -> pd.DataFrame:
        knots = self.knots()
        rows, hours = knots.state[knots.unsolved], knots.hour[knots.unsolved]
        if len(rows) and self.study.network.hours:
            distinct, row = np.unique(rows, return_inverse=True)
            unsolved = np.zeros((len(distinct), len(self.hours.distinct)), dtype=bool)
            unsolved[row, hours] = True
            at, hours = np.nonzero(unsolved[:, self.hours.sequence])
            rows = distinct[at]
        else:
            hours = self.hours.distinct[hours]
        return unsolved_table(self.space, np.column_stack([hours, self.space.states(self.levels()[rows].toarray())]))

    def _visit(self, work: Iterator[Ints]) -> Iterator[Batch[Knots]]:
        workers = self.study.workers
        for batch in workers.map(self._task, map(self._job, work)):
            if batch.evaluations <= (left := self._most - self.evaluations):
                yield batch
                continue
            if fitting := int(batch.found.state[left]):
                yield self._task(workers.evaluator, self._job(batch.levels[:fitting].toarray()))
            elif not self.count:
                raise self._too_few(int(np.sum(batch.found.state == 0)))
            return

    def _most_states(self) -> int:
        return self._most if self._by_spans else self._most // self.usual_cost

    def _job(self, levels: Ints) -> _Job:
        return csr_array(levels.astype(np.int32)), probability_of(self.space, levels), self.space.states(levels)

    def _too_few(self, cost: int) -> InputError:
        return InputError(
            f"max_states is {self._most:,}, but one state alone takes {cost:,}: it counts once for each distinct "
            "hour of the profiles at which it is evaluated"
        )


def _evaluate(measure: Measure, hours: Hours, by_spans: bool, evaluator: Evaluator, job: _Job) -> Batch[Knots]:
    levels, probability, states = job
    if by_spans:
        state, hour = knots_of(evaluator, hours, states)
    else:
        state, hour = np.divmod(np.arange(len(states) * len(hours.distinct)), len(hours.distinct))
    weight = weights_of(hour, levels_of(evaluator.network, hours), hours.share)
    shed_mw, stage = np.zeros(len(state)), np.zeros(len(state), dtype=np.int64)
    sums: Quantities = {}
    for start in range(0, len(state), evaluator.batch_size):
        part = slice(start, start + evaluator.batch_size)
        quantities, outcomes = measure(evaluator, states[state[part]], hours.distinct[hour[part]])
        shed_mw[part], stage[part] = quantities["shed_mw"][:, 0], outcomes.stage
        weights = probability[state[part]] * weight[part]
        for name, values in quantities.items():
            # Not a matrix product, whose last bits depend on the number of threads.
            both = [np.einsum("i,ij->j", w, values) for w in (weights, weights * ~outcomes.unsolved)]
            sums[name] = sums.get(name, 0.0) + np.array(both)
    knots = Knots(state, hour, weight, shed_mw, stage, stage == Stage.UNSOLVED)
    return Batch(
        levels, probability, len(state), float((probability[state] * weight)[knots.unsolved].sum()), sums, knots
    )
