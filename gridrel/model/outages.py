"""A component's outage data, whichever way it was given, as capacity levels."""

from dataclasses import dataclass

import numpy as np

from gridrel.arrays import Floats
from gridrel.equipment.levels import RATE_HOURS
from gridrel.model.bases import Fallible


@dataclass(frozen=True, eq=False)
class Outage:
    """The levels that a component can be at, highest capacity first, each with a probability above zero.

    ``frequency[i, j]`` is the number of passages from level i to level j in 8,760 hours, or None if only
    probabilities are known. If the component's faults keep zones out, levels for that come last, and ``tripped``
    has for every level the columns of what is kept out.
    """

    capacity: Floats
    probability: Floats
    frequency: Floats | None
    tripped: tuple[tuple[int, ...], ...] = ()

    @property
    def can_fail(self) -> bool:
        """Whether the component is ever below its full capacity."""
        return bool(self.capacity[-1] < 1)


def outage_of(component: Fallible) -> Outage:
    """Return the levels of a component. One that is out of service, or has no outage data, has one level."""
    if not component.in_service:
        # The network keeps it out, and a common outage that is not in service never happens.
        return _two_state(0.0, None)
    if component.outage_model is not None:
        levels = component.outage_model._levels
        return _possible(levels.capacity, levels.probability, levels.frequency)
    if component.unavailability is not None:
        return _two_state(component.unavailability, component.repair_hours)
    down_hours = (component._failure_rate() or 0.0) * (component.repair_hours or 0.0)
    return _two_state(down_hours / (RATE_HOURS + down_hours), component.repair_hours)


def _two_state(unavailability: float, repair_hours: float | None) -> Outage:
    passages = unavailability * RATE_HOURS / repair_hours if repair_hours else None
    frequency = None if passages is None else np.array([[0.0, passages], [passages, 0.0]])
    levels = np.array([1.0, 0.0]), np.array([1 - unavailability, unavailability]), frequency
    return Outage(*levels) if 0 < unavailability < 1 else _possible(*levels)


def _possible(capacity: Floats, probability: Floats, frequency: Floats | None) -> Outage:
    kept = np.flatnonzero(probability > 0)
    if len(kept) == 1:
        return Outage(capacity[kept], np.ones(1), np.zeros((1, 1)))
    return Outage(capacity[kept], probability[kept], None if frequency is None else frequency[np.ix_(kept, kept)])
