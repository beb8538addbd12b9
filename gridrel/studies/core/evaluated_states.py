"""One set of evaluated states, enumerated or sampled, from which any conditional mean follows by reweighing.

The quantities are ``lolp`` and ``shed_mw``, of the whole grid or of one bus. In a question about delivery they are the
chance and the size of a loss of must-take output, and the load has ``load_lolp`` and ``load_shed_mw``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridrel.arrays import Floats, Ints
from gridrel.physics.evaluator import Evaluator, Outcomes
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.conditional import Conditional
from gridrel.studies.core.estimate import Spread
from gridrel.studies.core.must_take import MustTake
from gridrel.studies.core.quantities import Quantities, outcomes_of
from gridrel.studies.core.state_space import StateSpace


class Question(NamedTuple):
    """The shed at an AC ``bus`` or anywhere, or else the ``must_take`` output lost; and what must be accurate."""

    asked_by: str
    bus: int | None
    watched: tuple[str, ...]
    must_take: MustTake | None = None

    def measure(self, evaluator: Evaluator, states: Floats, hours: Ints) -> tuple[Quantities, Outcomes]:
        """Evaluate states, and return their quantities."""
        outcomes, lost = outcomes_of(evaluator, states, hours, self.must_take)
        shed_mw = (outcomes.total if self.bus is None else outcomes.by_bus[:, self.bus])[:, None]
        sheds = shed_mw > SHED_THRESHOLD_MW
        return self._named(
            (sheds * 1.0, shed_mw * sheds), lost and ((lost.undelivered[:, -1:] > 0) * 1.0, lost.undelivered[:, -1:])
        ), outcomes

    def ranges(self, network: Network, over_hours: Callable[..., Floats]) -> dict[str, tuple[Floats, Floats]]:
        """Return the least and the most of each quantity. ``over_hours`` is such as ``np.max`` or ``np.mean``."""

        def of_loss(least: Floats, most: Floats) -> tuple[tuple[Floats, Floats], ...]:
            gain, loss = (over_hours(mw, keepdims=True) for mw in (least, most))
            return (np.zeros(1), np.where(loss > 0, 1.0, 0.0)), (0.0 - gain, loss)

        load, of_delivery = network.load_mw(hours := network.every_hour()), None
        if self.must_take:
            intact = {term: mw[:, -1] for term, mw in self.must_take.with_nothing_out(hours).items()}
            of_delivery = of_loss(intact["curtailed"], intact["available"] - intact["curtailed"])
        return self._named(
            of_loss(np.zeros(1), load.sum(axis=1) if self.bus is None else load[:, self.bus]), of_delivery
        )

    @staticmethod
    def _named(of_load: Sequence[Any], of_delivery: Sequence[Any] | None) -> dict[str, Any]:
        figures = (*of_delivery, *of_load) if of_delivery else of_load
        return dict(zip(("lolp", "shed_mw", "load_lolp", "load_shed_mw"), figures, strict=False))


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
