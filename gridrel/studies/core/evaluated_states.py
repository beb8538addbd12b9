"""One set of evaluated states, enumerated or sampled, from which any conditional mean follows by reweighing.

The quantities are ``lolp`` and ``shed_mw``, of the whole grid or of one bus.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridrel.arrays import Floats, Ints
from gridrel.physics.evaluator import Evaluator, Outcomes
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.conditional import Conditional
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.quantities import Quantities
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.core.workers import Workers


class Question(NamedTuple):
    """The shed at an AC ``bus``, or anywhere, and the quantities that must be accurate."""

    asked_by: str
    bus: int | None
    watched: tuple[str, ...]

    def measure(self, evaluator: Evaluator | Workers, states: Floats, hours: Ints) -> tuple[Quantities, Outcomes]:
        """Evaluate states, and return their quantities."""
        outcomes = evaluator.evaluate(states, hours)
        shed_mw = (outcomes.total if self.bus is None else outcomes.by_bus[:, self.bus])[:, None]
        sheds = shed_mw > SHED_THRESHOLD_MW
        return {"lolp": sheds.astype(np.float64), "shed_mw": shed_mw * sheds}, outcomes

    def load_mw(self, network: Network) -> Floats:
        """Return the load in question, hour by hour."""
        load = network.load_mw(network.every_hour())
        return np.asarray(load.sum(axis=1) if self.bus is None else load[:, self.bus])


class EvaluatedStates(ABC):
    """States, with the quantities in each. Their ``weights`` add up to 1, and ``origin`` says how they were found."""

    ask_for_more: ClassVar[str]
    """What a user asks for, to have more of them."""

    def __init__(self, space: StateSpace, levels: csr_array, weights: Floats, origin: dict[str, Any]) -> None:
        self.space, self.weights, self.origin = space, weights, origin
        self._levels = levels.tocsc()
        self.means: dict[str, Spread] = {}

    def levels_of(self, member: int) -> Ints:
        """Return a member's level in each state."""
        span = slice(*self._levels.indptr[member : member + 2])
        levels = np.zeros(len(self.weights), dtype=np.int64)
        levels[self._levels.indices[span]] = self._levels.data[span]
        return levels

    def by_level(self, name: str, member: int) -> Conditional:
        """Return the mean of a quantity given each level of a member."""
        return self.by_case(name, self.levels_of(member), self.space.varying[member].probability)

    @abstractmethod
    def by_case(self, name: str, cases: Ints, probability: Floats) -> Conditional:
        """Return the mean of a quantity in each case, from each state's case and each case's probability."""

    def _plain_means(self, values: Floats, cases: Ints, count: int, placeholder: float) -> Floats:
        weight, total = (
            np.bincount(cases, self.weights, count),
            np.bincount(cases, self.weights * values, count),
        )
        return np.asarray(np.divide(total, weight, out=np.full(count, placeholder), where=weight > 0))
