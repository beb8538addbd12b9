"""Continuous-time Markov chains: the steady state, its derivatives, and the course over time."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridrel.arrays import Floats
from gridrel.errors import InputError

MAX_STATES = 1500

_State = TypeVar("_State", bound=Hashable)
_COMPLEX_STEP = 1e-20
_ENTRIES_AT_ONCE = 1_000_000


class Move(NamedTuple):
    """A transition out of a state. Its rate varies as (failure rate)^by_failure · (repair time)^by_repair."""

    to: Any
    per_year: float
    by_failure: float = 0.0
    by_repair: float = 0.0


def failure(to: Hashable, per_year: float) -> Move:
    """Return a transition whose rate is proportional to the failure rate."""
    return Move(to, per_year, by_failure=1.0)


def repair(to: Hashable, per_year: float) -> Move:
    """Return a transition whose rate is inversely proportional to the repair time."""
    return Move(to, per_year, by_repair=-1.0)


@dataclass(frozen=True, eq=False)
class Chain:
    """States with a capacity each. Time starts in state 0, and every state can reach state ``root``.

    ``rates[i, j]`` is per year. The other two matrices are its derivatives by the logarithm of the failure
    rate and of the repair time.
    """

    capacity: Floats
    rates: Floats
    d_failure_rate: Floats
    d_repair_hours: Floats
    root: int = 0

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run probability of each state."""
        return _steady_state(self.rates, self.root)

    def derivative(self, d_rates: Floats) -> Floats:
        """Return the change of the steady state for a change of the rates.

        A complex step takes no difference of near values, so rare states keep their precision.
        """
        stepped = _steady_state(self.rates + 1j * _COMPLEX_STEP * d_rates, self.root)
        return np.asarray(stepped.imag / _COMPLEX_STEP)

    def after(self, years: Floats) -> Floats:
        """Return the state probabilities, a row for each time."""
        at_once = max(1, _ENTRIES_AT_ONCE // self.rates.size)
        batches = (years[first : first + at_once] for first in range(0, len(years), at_once))
        return np.concatenate([_transition_matrices(self.rates, batch)[:, 0].copy() for batch in batches])


def explore(
    states: Iterable[_State],
    moves: Callable[[_State], Iterable[Move]],
    capacity: Callable[[_State], float],
    root: int = 0,
) -> Chain:
    """Return the chain of the given states and of all that their moves lead to."""
    found = list(states)
    place = {state: at for at, state in enumerate(found)}
    entries = []
    for source, state in enumerate(found):
        if len(found) > MAX_STATES:
            raise InputError(f"it is too large: {len(found):,} states or more, and the limit is {MAX_STATES:,}")
        for move in moves(state):
            if move.to not in place:
                place[move.to] = len(found)
                found.append(move.to)
            entries.append((source, place[move.to], move))
    rates, d_failure, d_repair = np.zeros((3, len(found), len(found)))
    for source, target, move in entries:
        rates[source, target] += move.per_year
        d_failure[source, target] += move.per_year * move.by_failure
        d_repair[source, target] += move.per_year * move.by_repair
    return Chain(np.array([capacity(state) for state in found], float), rates, d_failure, d_repair, root)


def _steady_state(rates: NDArray[Any], root: int) -> NDArray[Any]:
    """Solve πQ = 0 by state reduction (Grassmann, Taksar and Heyman 1985), which never subtracts."""
    count = len(rates)
    order = np.arange(count)
    order[[0, root]] = root, 0
    reduced = rates[np.ix_(order, order)]
    leaving = np.ones(count, rates.dtype)
    for last in range(count - 1, 0, -1):
        leaving[last] = reduced[last, :last].sum()
        if abs(leaving[last]) < 1e-280:
            raise InputError("its rates lie too far apart to compute the steady state")
        into, onto = np.flatnonzero(reduced[:last, last]), np.flatnonzero(reduced[last, :last])
        reduced[np.ix_(into, onto)] += np.outer(reduced[into, last], reduced[last, onto] / leaving[last])
    probability = np.zeros(count, rates.dtype)
    probability[0] = 1.0
    for state in range(1, count):
        # Normalised at each step, so that a rare root cannot overflow the rest.
        entering = probability[:state] @ reduced[:state, state]
        probability[:state] *= leaving[state] / (leaving[state] + entering)
        probability[state] = entering / (leaving[state] + entering)
    return probability[order]


def _transition_matrices(rates: Floats, years: Floats) -> Floats:
    """Return exp(Qt) for each time, by uniformisation and squaring. Every term is positive."""
    leaving = rates.sum(axis=1)
    halvings = math.ceil(math.log2(max(1.0, 16 * float(leaving.max() * years.max()))))
    step = (rates + np.diag(leaving.max() - leaving)) * np.ldexp(years, -halvings)[:, None, None]
    matrix = term = np.eye(len(rates))
    for order in range(1, 12):
        term = term @ step / order
        matrix = matrix + term
    for _ in range(halvings):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=-1, keepdims=True)
    return np.asarray(matrix / matrix.sum(axis=-1, keepdims=True))
