"""Enumerated states, and the bounds that they give on conditional means."""

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.studies.core.conditional import Bounded
from gridrel.studies.core.evaluated_states import EvaluatedStates
from gridrel.studies.enumeration.enumerator import Enumerator
from gridrel.studies.enumeration.state_order import ROUNDING, Neighbours


class EnumeratedStates(EvaluatedStates):
    """The states of an enumeration. Each quantity is averaged over the hours."""

    ask_for_more = "states (a smaller gap, or a larger max_states)"

    def __init__(self, enumerator: Enumerator, stopped_by: str, notes: list[str]) -> None:
        origin = {"method": "enumeration", "samples": enumerator.evaluations, "seed": None, "stopped_by": stopped_by}
        origin |= {
            "unvisited_probability": enumerator.unvisited,
            "unsolved": enumerator.unsolved_table(),
            "notes": notes,
        }
        super().__init__(enumerator.study.space, enumerator.levels(), enumerator.weights(), origin)
        self.means = {name: enumerator.mean(name) for name in enumerator.ranges}
        self._probability, self._exhausted = enumerator.probability(), enumerator.exhausted
        self._neighbours = Neighbours(self.space, enumerator.levels())
        self._range = {name: (float(least[0]), float(most[0])) for name, (least, most) in enumerator.ranges.items()}
        knots = enumerator.knots()
        hourly = {"lolp": np.where(knots.shed_mw > 0, 1.0, 0.0), "shed_mw": knots.shed_mw}
        self._counted = {name: knots.means(values) for name, values in hourly.items()}
        self._solved = {name: knots.means(values * ~knots.unsolved) for name, values in hourly.items()}

    def by_case(self, name: str, cases: Ints, probability: Floats) -> Bounded:
        visited, solved, counted = (
            np.bincount(cases, self._probability * values, len(probability)) / probability
            for values in (1.0, self._solved[name], self._counted[name])
        )
        unvisited = 0.0 if self._exhausted else np.maximum(1 - visited, 0.0) + ROUNDING
        least, most = self._range[name]
        lower, upper = (np.minimum(x, most) for x in (solved + unvisited * least, counted + unvisited * most))
        value = self._plain_means(self._counted[name], cases, len(probability), self.means[name].value[0])
        return Bounded(np.clip(value, lower, upper), visited > 0, lower, upper)

    def by_level(self, name: str, member: int) -> Bounded:
        """The states with a member down have fewer others down, the enumeration being cut short.

        So the value compares each with its twin that has the member up. A member that never matters gets 0.
        """
        probability, values = self.space.varying[member].probability, self._counted[name]
        plain = self.by_case(name, self.levels_of(member), probability)
        if self._exhausted:
            return plain
        rise = plain.value - plain.value[0]
        for level in range(1, len(probability)):
            rows, twins = self._neighbours.pairs(member, level, 0)
            if self.weights[rows].any():
                rise[level] = np.average(values[rows] - values[twins], weights=self.weights[rows])
        value = self.means[name].value[0] - probability @ rise + rise
        return Bounded(np.clip(value, plain.lower, plain.upper), plain.seen, plain.lower, plain.upper)
