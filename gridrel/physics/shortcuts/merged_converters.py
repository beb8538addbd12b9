"""Alike converters of one station, taken as one.

They differ only in size, and a derated converter is a smaller one. Their losses are convex, so they share by
rating wherever losses do not help, and then they are exactly one converter of their summed rating.
"""

import dataclasses

import numpy as np

from gridrel.arrays import Flags
from gridrel.model.components import Converter
from gridrel.model.understood import BALANCED_GRID, BY_POLE, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood
from gridrel.physics.conditions import Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import sum_by

_UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE)


class MergedConverters:
    """A network with fewer converters, and the way to its conditions from those of the real one."""

    def __init__(self, network: Network) -> None:
        converters = network.converters
        poles = converters.where("pole", "positive"), converters.where("pole", "negative")
        traits = np.column_stack([*converters.arrays._replace(rating=np.zeros_like(converters.rating)), *poles])
        if not _UNDERSTOOD.covers(network.contents):
            # What else the grid uses may tell any two converters apart.
            traits = np.arange(len(converters))[:, None]
        _, first, group = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self._group = group.ravel()
        rating = np.bincount(self._group, converters.rating).astype(np.float64)
        self._share = converters.rating / rating[self._group]
        self._count = np.bincount(self._group)
        self._same_size = np.bincount(self._group, converters.rating != converters.rating[first][self._group]) == 0
        self.has_twins = bool((self._count > 1).any())
        merged = zip(first, rating, strict=True)
        members = [_resized(converters.members[member], total) for member, total in merged]
        self.network = network.with_members(converter=members)

    def conditions(self, real: Conditions) -> Conditions:
        """Return the same states with the capacities of the merged converters."""
        capacity = sum_by(self._group, real.converter * self._share, len(self.network.converters))
        return real._replace(capacity=real.capacity | {"converter": capacity})

    def are_identical(self, merged: Conditions) -> Flags:
        """Say which merged converters stand for just one, or for whole ones of one size."""
        working = merged.converter * self._count
        return np.asarray((self._count == 1) | (self._same_size & (np.abs(working - working.round()) < 1e-9)))


def _resized(converter: Converter, rating_mw: float) -> Converter:
    limits = {field: getattr(converter, field) for field in ("max_rectifier_mw", "max_inverter_mw")}
    scaled = {field: mw and mw / converter.rating_mw * rating_mw for field, mw in limits.items()}
    return dataclasses.replace(converter, rating_mw=rating_mw, **scaled)
