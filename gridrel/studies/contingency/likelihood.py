"""How likely and how frequent a contingency or a cut set is. Components fail independently."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.equipment.levels import RATE_HOURS
from gridrel.studies.contingency.candidates import Candidates
from gridrel.studies.contingency.contingencies import Contingency, Loss
from gridrel.studies.core.state_space import StateSpace
from gridrel.wording import some_of

_SAME_LEVEL = 1e-9
_ROUNDING = 1e-9
_LOG_OF_NEVER = -1000.0
"""Its exponential is exactly 0, and unlike minus infinity it can be taken away again."""


class Likelihood:
    """Probabilities and frequencies from a grid's outage data. They are NaN if the grid has none."""

    def __init__(self, space: StateSpace) -> None:
        self._space = space
        self.known = space.can_fail
        self._per_year = space.network.hours_per_year / RATE_HOURS
        self._found: dict[Loss, tuple[float, float]] = {}
        self._up = [self._at_level(column, 1.0) for column in range(len(space.outages))]
        self._log_all_up = math.fsum(_log(probability) for probability, _ in self._up)
        self._leaving_all_up = math.fsum(rate for _, rate in self._up)

    def of_states(self, contingencies: Sequence[Contingency]) -> dict[str, Floats]:
        """Return the columns for exactly these out and all others up, which any component's move ends."""
        steps = {loss: self._step_from_up(loss) for loss in set(itertools.chain(*contingencies))}
        log_odds, rate = _summed(contingencies, steps)
        probability = np.exp(self._log_all_up + log_odds)
        return self._columns(probability, self._leaving_all_up + rate)

    def of_outages(self, contingencies: Sequence[Contingency]) -> dict[str, Floats]:
        """Return the columns for these at just their levels, whatever the others do."""
        return self._columns(*_together(contingencies, self._at))

    def of_cut_sets(self, cut_sets: Sequence[Contingency]) -> dict[str, Floats]:
        """Return the columns for these at their levels or below, whatever the others do."""
        probability, rate = _together(cut_sets, self._at_or_below)
        duration = np.divide(RATE_HOURS, rate, out=np.full(len(rate), np.inf), where=rate != 0)
        happens = (probability > 0) & self.known
        return self._columns(probability, rate) | {"mean_duration_hours": np.where(happens, duration, np.nan)}

    def falls_to(self, loss: Loss) -> dict[float, float]:
        """Return how often a year a component falls to a level, by the capacity that it had. The first is 1."""
        outage = self._space.outages[loss.column]
        into = self._levels(loss.column, loss.left - _SAME_LEVEL, loss.left + _SAME_LEVEL)
        if not self.known or outage.frequency is None:
            return {1.0: 0.0 if self.known and not into else math.nan}
        above = (level for level, left in enumerate(outage.capacity.tolist()) if left > loss.left + _SAME_LEVEL)
        falls = {level: _passages(outage.frequency, [level], into) for level in above}
        return {1.0: 0.0} | {outage.capacity.item(at): self._per_year * often for at, often in falls.items() if often}

    def reaches(self, contingencies: Sequence[Contingency], floor: float) -> Flags:
        """Say which contingencies have at least this probability."""
        return self.of_states(contingencies)["probability"] >= floor * (1 - _ROUNDING)

    def likely(self, candidates: Candidates, order: int, floor: float) -> Iterator[Contingency]:
        """Yield the contingencies up to ``order`` that reach ``floor``, without visiting the others."""
        odds = [sorted(((self._step_from_up(loss)[0], loss) for loss in c), reverse=True) for c in candidates]
        odds.sort(key=lambda levels: -levels[0][0])
        best_sum = [0.0, *itertools.accumulate(levels[0][0] for levels in odds)]

        def extended(start: Contingency, first: int, missing: int, needed: float) -> Iterator[Contingency]:
            if not missing:
                yield tuple(sorted(start))
                return
            for position in range(first, len(odds) - missing + 1):
                if best_sum[position + missing] - best_sum[position] < needed:
                    return
                for gain, loss in odds[position]:
                    if gain + best_sum[position + missing] - best_sum[position + 1] >= needed:
                        yield from extended((*start, loss), position + 1, missing - 1, needed - gain)

        for size in range(1, min(order, len(odds)) + 1):
            yield from extended((), 0, size, math.log(floor) - self._log_all_up - _ROUNDING)

    def notes(self, probability: Floats, frequency: Floats) -> list[str]:
        """Explain the figures that are missing or zero."""
        if not self.known:
            return ["Nothing in the grid has outage data, so no probability or frequency is known."]
        notes = []
        if np.isnan(frequency).any():
            names = some_of(self._space.without_rates())
            notes.append(f"Frequencies are missing for want of repair_hours on {names}.")
        if never := int((probability == 0).sum()):
            notes.append(f"The probability is 0 in {never:,} of the rows: the outage data does not allow those states.")
        return notes

    def _columns(self, probability: Floats, leaving_rate: Floats) -> dict[str, Floats]:
        if not self.known:
            probability = np.full(len(probability), np.nan)
        frequency = np.where(probability == 0, 0.0, probability * leaving_rate * self._per_year)
        return {"probability": probability, "frequency_per_year": frequency}

    def _step_from_up(self, loss: Loss) -> tuple[float, float]:
        """Return what a loss adds to a state's log probability, and to the rate at which it is left."""
        (probability, rate), (up, rate_up) = self._at(loss), self._up[loss.column]
        return (math.log(probability) - _log(up) if probability else -math.inf), rate - rate_up

    def _at(self, loss: Loss) -> tuple[float, float]:
        if loss not in self._found:
            self._found[loss] = self._at_level(*loss)
        return self._found[loss]

    def _at_level(self, column: int, left: float) -> tuple[float, float]:
        return self._among(column, self._levels(column, left - _SAME_LEVEL, left + _SAME_LEVEL))

    def _at_or_below(self, loss: Loss) -> tuple[float, float]:
        return self._among(loss.column, self._levels(loss.column, -math.inf, loss.left + _SAME_LEVEL))

    def _levels(self, column: int, least: float, most: float) -> list[int]:
        # Most components have two levels, for which plain Python is several times as quick as NumPy.
        return [at for at, left in enumerate(self._space.outages[column].capacity.tolist()) if least <= left <= most]

    def _among(self, column: int, levels: list[int]) -> tuple[float, float]:
        """Return the probability of some of a component's levels, and the rate at which it leaves them."""
        outage = self._space.outages[column]
        probability = math.fsum(map(outage.probability.item, levels))
        if not probability:
            return 0.0, 0.0
        if outage.frequency is None:
            return probability, math.nan
        others = [level for level in range(len(outage.capacity)) if level not in levels]
        return probability, _passages(outage.frequency, levels, others) / probability


def _passages(frequency: Floats, sources: list[int], targets: list[int]) -> float:
    return math.fsum([frequency.item(source, target) for source in sources for target in targets])


def _log(probability: float) -> float:
    return math.log(probability) if probability else _LOG_OF_NEVER


def _together(
    contingencies: Sequence[Contingency], of_loss: Callable[[Loss], tuple[float, float]]
) -> tuple[Floats, Floats]:
    """Return the probability that all of a contingency's losses hold, and the rate at which that ends."""
    pairs = {loss: of_loss(loss) for loss in set(itertools.chain(*contingencies))}
    probability = np.array([math.prod(pairs[loss][0] for loss in losses) for losses in contingencies], float)
    return probability, _summed(contingencies, pairs)[1]


def _summed(contingencies: Sequence[Contingency], pairs: dict[Loss, tuple[float, float]]) -> Floats:
    """Add up each of two figures over the losses of each contingency."""
    row = np.repeat(np.arange(len(contingencies)), np.fromiter(map(len, contingencies), dtype=np.int64))
    figures = np.array([pairs[loss] for losses in contingencies for loss in losses], float).reshape(-1, 2)
    return np.array([np.bincount(row, figure, len(contingencies)) for figure in figures.T], float)
