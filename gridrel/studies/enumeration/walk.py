"""The loop of an enumeration: states from the likeliest down, and the bounds that they give."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from gridrel.arrays import Floats, Ints
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.indices import WATCHED
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.state_space import Hours, StateSpace
from gridrel.studies.core.study import Study
from gridrel.studies.enumeration.shed_tables import Amounts
from gridrel.studies.enumeration.state_order import ROUNDING, LikeliestFirst, state_count
from gridrel.studies.enumeration.transitions import Onsets, changes_of_hour

SMALLEST_BATCH = 256

Ranges = Mapping[str, tuple[Floats, Floats]]
"""The least and the most that each quantity can be in any state, on average over the hours."""

Found = TypeVar("Found")


@dataclass(frozen=True)
class Batch(Generic[Found]):
    """``sums`` has two rows for each quantity: weighed over all the states, and over the solved ones.

    ``evaluations`` is what the states count against ``max_states``, and ``found`` what else is kept of them.
    """

    levels: csr_array
    probability: Floats
    evaluations: int
    unsolved_probability: float
    sums: Quantities
    found: Found


class Walk(ABC, Generic[Found]):
    """The states of a ``space`` visited so far, and the bounds that they give.

    Nothing is assumed of the others: each may shed all load, or none. For the ``value`` between the bounds,
    the last quarter of the states visited stands in for them.
    """

    def __init__(self, study: Study, space: StateSpace, ranges: Ranges, most_evaluations: int, usual_cost: int) -> None:
        """``usual_cost`` is about how many evaluations a state takes."""
        self.study, self.space, self.ranges, self.usual_cost = study, space, ranges, usual_cost
        self.hours = Hours.of(study.network)
        self._most, self._order = most_evaluations, LikeliestFirst(space)
        self._sums: Quantities
        self._start_from([])

    @abstractmethod
    def _visit(self, work: Iterator[Ints]) -> Iterator[Batch[Found]]:
        """Yield a batch for each array of levels, and end with the last state that the budget has room for."""

    @abstractmethod
    def amounts(self) -> Iterator[Amounts]:
        """Yield every amount that the visited states shed, in parts of a modest size."""

    @abstractmethod
    def onsets_of_shedding(self, onsets: Onsets) -> Spread:
        """Return how often shedding sets in, by a change of state or of the hour."""

    @abstractmethod
    def stages(self) -> dict[str, int]:
        """Return how many evaluations each stage settled."""

    @abstractmethod
    def unsolved_table(self) -> pd.DataFrame:
        """List the unsolved states, once for every hour of the profiles at which they are."""

    def run(self, gap: float | None, watched: Iterable[str]) -> str:
        """Visit states until the ``watched`` quantities are within ``gap``, and return what stopped it."""
        try:
            for batch in self._visit(self._work()):
                self._add(batch)
                reached = self.gap(watched)
                if gap is not None and reached <= gap and not self.exhausted:
                    return "gap"
                spent = max(self.evaluations / self._most, self.count / state_count(self.space))
                self.study.workers.progress(max(spent, gap / max(reached, gap) if gap else 0.0))
        except KeyboardInterrupt:
            if not self._batches:
                raise
            # Ctrl-C may have come half way through counting a batch.
            self._start_from(self._batches)
            return "interrupt"
        return "exhausted" if self.exhausted else "max_states"

    @property
    def exhausted(self) -> bool:
        """Whether every state has been visited."""
        return self.count == state_count(self.space)

    @property
    def unvisited(self) -> float:
        """The probability of all the other states."""
        return 0.0 if self.exhausted else min(max(1 - math.fsum(self._masses), 0.0) + ROUNDING, 1.0)

    def mean(self, name: str) -> Spread:
        """Return the mean of a quantity over all states and hours, with bounds."""
        (least, most), (counted, solved), unvisited = self.ranges[name], self._sums[name], self.unvisited
        unknown = unvisited + self.unsolved_probability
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

    def onsets(self) -> Onsets:
        """Return the transitions among the states. It needs every rate."""
        return Onsets(self.space, self.levels(), self.probability(), exhausted=self.exhausted)

    def _work(self) -> Iterator[Ints]:
        """Yield batches that grow with the run, so that it overshoots its gap by an eighth at most."""
        done, cost, largest = 0, self.usual_cost, self.study.workers.evaluator.batch_size
        most = min(self._most_states(), state_count(self.space))
        while done < most:
            evaluations = min(max(done * cost // 8, SMALLEST_BATCH), largest)
            levels = self._order.take(min(max(evaluations // cost, 1), most - done))
            done += len(levels)
            yield levels

    def _most_onsets_by_hour(self) -> float:
        """Shedding must end before it can set in again, so at most every other change of the hour starts it."""
        return float(changes_of_hour(self.study.network, self.hours.sequence)[2].sum() / 2)

    def _most_states(self) -> int:
        """Return a number of states that the budget cannot exceed."""
        return self._most

    def _add(self, batch: Batch[Found], *, is_next: bool = True) -> None:
        """Count a batch. One that is out of its turn does not push the others out of the last quarter."""
        self.count += len(batch.probability)
        self._masses.append(math.fsum(batch.probability))
        self.evaluations += batch.evaluations
        self.unsolved_probability += batch.unsolved_probability
        self._sums = {name: total + batch.sums[name] for name, total in self._sums.items()}
        self._latest.append(batch)
        while is_next and 4 * sum(len(later.probability) for later in list(self._latest)[1:]) >= self.count:
            self._latest.popleft()
        means = (self.mean(name).at(-1) for name in WATCHED if name in self.ranges)
        self.history.append([self.evaluations, *(x for m in means for x in (m.value, m.lower, m.upper))])
        self._batches.append(batch)

    def _start_from(self, batches: list[Batch[Found]]) -> None:
        self.count = self.evaluations = 0
        self.history: list[list[float]] = []
        """After each batch: the evaluations, then the value and bounds of each watched quantity."""
        self._batches: list[Batch[Found]] = []
        self._latest: deque[Batch[Found]] = deque()
        self._masses: list[float] = []
        self.unsolved_probability = 0.0
        self._sums = {name: np.zeros((2, len(most))) for name, (_, most) in self.ranges.items()}
        for batch in batches:
            self._add(batch)

    def _stand_in(self) -> float:
        latest = sum(self._masses[-len(self._latest) :])
        return self.unvisited / latest if latest > 1e-300 else 0.0
