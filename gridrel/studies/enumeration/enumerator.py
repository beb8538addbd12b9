"""The loop of an enumeration: states from the likeliest down, each at every distinct hour."""

import functools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from gridrel.arrays import Flags, Floats, Ints
from gridrel.errors import InputError
from gridrel.physics.evaluator import Evaluator, Outcomes, Stage
from gridrel.studies.core.assessment import unsolved_table
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.state_space import Hours
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration.state_order import LikeliestFirst, probability_of, state_count

ROUNDING = 4e-15
"""Added to a probability that is found as what is left of 1, so that rounding cannot break a bound."""

_SMALLEST_BATCH = 256

Measure = Callable[[Evaluator, Floats, Ints], tuple[Quantities, Outcomes]]
"""Evaluates states at their hours. The quantities include ``lolp`` and ``shed_mw``. It must pickle."""

Ranges = Mapping[str, tuple[Floats, Floats]]
"""The least and the most that each quantity can be in any state, on average over the hours."""


class _Batch(NamedTuple):
    """``sums`` has two rows for each quantity: weighed over all the states, and over the solved ones."""

    levels: csr_array
    probability: Floats
    shed_mw: Floats
    unsolved: Flags
    stages: Ints
    sums: Quantities


class Enumerator:
    """The states visited so far, and the bounds that they give.

    Nothing is assumed of the others: each may shed all load, or none. For the ``value`` between the bounds,
    the last quarter of the states visited stands in for them.
    """

    def __init__(self, study: Study, measure: Measure, ranges: Ranges, most_evaluations: int) -> None:
        self.study, self.ranges = study, ranges
        self.hours = Hours.of(study.network)
        self._most = min(most_evaluations // len(self.hours.distinct), state_count(study.space))
        if not self._most:
            raise InputError(
                f"max_states is {most_evaluations:,}, but one state alone takes "
                f"{len(self.hours.distinct):,}: it counts once for each distinct hour of the profiles"
            )
        self._task = functools.partial(_evaluate, measure, self.hours)
        self._order = LikeliestFirst(study.space)
        self._sums: Quantities
        self._start_from([])

    def run(self, gap: float | None, watched: Iterable[str]) -> str:
        """Visit states until the ``watched`` quantities are within ``gap``, and return what stopped it."""
        try:
            for batch in self.study.workers.map(self._task, self._work()):
                self._add(batch)
                reached = self.gap(watched)
                if gap is not None and reached <= gap and not self.exhausted:
                    return "gap"
                self.study.workers.progress(max(self.count / self._most, gap / max(reached, gap) if gap else 0.0))
        except KeyboardInterrupt:
            if not self._batches:
                raise
            # Ctrl-C may have come half way through counting a batch.
            self._start_from(self._batches)
            return "interrupt"
        return "exhausted" if self.exhausted else "max_states"

    def add_missing_levels(self) -> None:
        """Visit the likeliest state at each level that no state has had yet, as far as the budget goes."""
        missing, levels = self.study.space.level_probability > 0, self.levels()
        missing[levels.indices, levels.data] = False
        missing[:, 0] &= np.bincount(levels.indices, minlength=len(missing)) == self.count
        rows = self._order.single_moves(*np.nonzero(missing))[: self._most - self.count]
        size = max(1, _SMALLEST_BATCH // len(self.hours.distinct))
        work = (self._job(rows[at : at + size]) for at in range(0, len(rows), size))
        for batch in self.study.workers.map(self._task, work):
            self._add(batch, is_next=False)

    @property
    def exhausted(self) -> bool:
        """Whether every state has been visited."""
        return self.count == state_count(self.study.space)

    @property
    def evaluations(self) -> int:
        """The number of states visited, each counted once for every distinct hour."""
        return self.count * len(self.hours.distinct)

    @property
    def unvisited(self) -> float:
        """The probability of all the other states."""
        return 0.0 if self.exhausted else min(max(1 - math.fsum(self._masses), 0.0) + ROUNDING, 1.0)

    def mean(self, name: str) -> Spread:
        """Return the mean of a quantity over all states and hours, with bounds."""
        (least, most), (counted, solved), unvisited = self.ranges[name], self._sums[name], self.unvisited
        unknown = unvisited + self._unsolved_mass
        lower = solved + unknown * least
        upper = np.maximum(solved + unknown * most, counted + unvisited * most)
        value = counted + self._stand_in() * sum(batch.sums[name][0] for batch in self._latest)
        lower, upper = np.clip(lower, least, most), np.clip(upper, least, most)
        return Spread(np.clip(value, lower, upper), None, lower, upper)

    def gap(self, watched: Iterable[str]) -> float:
        """Return the largest (upper − lower) / lower among the totals of some quantities.

        Once any of them is above zero, those that are not no longer count: no gap would ever close on them.
        """
        means = [self.mean(name).at(-1) for name in watched]
        counted = [mean for mean in means if mean.value > 0] or means
        unsure = (mean for mean in counted if mean.upper > mean.lower)
        return max(((m.upper - m.lower) / m.lower if m.lower > 0 else math.inf for m in unsure), default=0.0)

    def levels(self) -> csr_array:
        """Return the levels of the states, a row each."""
        return vstack([batch.levels for batch in self._batches], format="csr")

    def probability(self) -> Floats:
        """Return the probability of each state."""
        return np.concatenate([batch.probability for batch in self._batches])

    def weights(self) -> Floats:
        """Return each state's probability, plus that of the unvisited states that it stands in for."""
        weights = self.probability()
        weights[-sum(len(batch.probability) for batch in self._latest) :] *= 1 + self._stand_in()
        return weights

    def shed_mw(self) -> Floats:
        """Return the shed, a row a state and a column a distinct hour."""
        return np.concatenate([batch.shed_mw for batch in self._batches])

    def unsolved(self) -> Flags:
        """Return where the shed could not be found."""
        return np.concatenate([batch.unsolved for batch in self._batches])

    def stages(self) -> Ints:
        """Return how many evaluations each stage settled."""
        return np.asarray(np.sum([batch.stages for batch in self._batches], axis=0))

    def unsolved_table(self) -> pd.DataFrame:
        """List the unsolved states, once for every hour of the profiles at which they are."""
        rows, hours = np.nonzero(self.unsolved())
        if len(rows) and self.study.network.hours:
            distinct = np.unique(rows)
            at, hours = np.nonzero(self.unsolved()[distinct][:, self.hours.sequence])
            rows = distinct[at]
        else:
            hours = self.hours.distinct[hours]
        space = self.study.space
        return unsolved_table(space, np.column_stack([hours, space.states(self.levels()[rows].toarray())]))

    def _work(self) -> Iterator[tuple[csr_array, Floats, Floats]]:
        """Yield batches that grow with the run, so that it overshoots its gap by an eighth at most."""
        done, cost = 0, len(self.hours.distinct)
        largest = self.study.workers.evaluator.batch_size
        while done < self._most:
            evaluations = min(max(done * cost // 8, _SMALLEST_BATCH), largest)
            levels = self._order.take(min(max(evaluations // cost, 1), self._most - done))
            done += len(levels)
            yield self._job(levels)

    def _job(self, levels: Ints) -> tuple[csr_array, Floats, Floats]:
        space = self.study.space
        return csr_array(levels.astype(np.int32)), probability_of(space, levels), space.states(levels)

    def _add(self, batch: _Batch, *, is_next: bool = True) -> None:
        """Count a batch. One that is out of its turn does not push the others out of the last quarter."""
        self.count += len(batch.probability)
        self._masses.append(math.fsum(batch.probability))
        self._unsolved_mass += float((batch.probability[:, None] * batch.unsolved * self.hours.share).sum())
        self._sums = {name: total + batch.sums[name] for name, total in self._sums.items()}
        self._latest.append(batch)
        while is_next and 4 * sum(len(later.probability) for later in list(self._latest)[1:]) >= self.count:
            self._latest.popleft()
        means = (self.mean(name).at(-1) for name in WATCHED if name in self.ranges)
        self.history.append([self.evaluations, *(x for m in means for x in (m.value, m.lower, m.upper))])
        self._batches.append(batch)

    def _start_from(self, batches: list[_Batch]) -> None:
        self.count = 0
        self.history: list[list[float]] = []
        """After each batch: the evaluations, then the value and bounds of each watched quantity."""
        self._batches: list[_Batch] = []
        self._latest: deque[_Batch] = deque()
        self._masses: list[float] = []
        self._unsolved_mass = 0.0
        self._sums = {name: np.zeros((2, len(most))) for name, (_, most) in self.ranges.items()}
        for batch in batches:
            self._add(batch)

    def _stand_in(self) -> float:
        latest = sum(self._masses[-len(self._latest) :])
        return self.unvisited / latest if latest > 1e-300 else 0.0


def _evaluate(measure: Measure, hours: Hours, evaluator: Evaluator, job: tuple[csr_array, Floats, Floats]) -> _Batch:
    levels, probability, states = job
    shape = len(states), len(hours.distinct)
    shed_mw, stage = np.zeros(shape), np.zeros(shape, dtype=np.int64)
    sums: Quantities = {}
    for start in range(0, shed_mw.size, evaluator.batch_size):
        rows, columns = np.divmod(np.arange(start, min(start + evaluator.batch_size, shed_mw.size)), shape[1])
        quantities, outcomes = measure(evaluator, states[rows], hours.distinct[columns])
        shed_mw[rows, columns], stage[rows, columns] = quantities["shed_mw"][:, 0], outcomes.stage
        weights = probability[rows] * hours.share[columns]
        for name, values in quantities.items():
            # Not a matrix product, whose last bits depend on the number of threads.
            both = [np.einsum("i,ij->j", w, values) for w in (weights, weights * ~outcomes.unsolved)]
            sums[name] = sums.get(name, 0.0) + np.array(both)
    stages = np.bincount(stage.ravel(), minlength=len(Stage))
    return _Batch(levels, probability, shed_mw, stage == Stage.UNSOLVED, stages, sums)
