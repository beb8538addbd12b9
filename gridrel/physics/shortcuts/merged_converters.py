"""Alike converters of one station, taken as one.

They differ only in size, and a derated converter is a smaller one. Their losses are convex, so they share by
rating wherever losses do not help, and then they are exactly one converter of their summed rating.
"""

import copy
import dataclasses

import numpy as np

from gridrel.physics.islands import Conditions, sum_by
from gridrel.physics.network import Converters, Network


class Stations:
    """A network with fewer converters, and the way to its conditions from those of the real one."""

    def __init__(self, network: Network) -> None:
        converters = network.converters
        traits = np.column_stack(converters._replace(rating=np.zeros_like(converters.rating)))
        _, first, group = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self._group = group.ravel()
        rating = np.bincount(self._group, converters.rating).astype(np.float64)
        self._share = converters.rating / rating[self._group]

        # Only the physics reads this network, so the columns of a state are left as they were.
        self.network = copy.copy(network)
        self.network.converters = Converters(*(field[first] for field in converters))._replace(rating=rating)  # type: ignore[arg-type]
        merged = [
            dataclasses.replace(network.of_kind["converter"][member], rating_mw=total)
            for member, total in zip(first, rating, strict=True)
        ]
        self.network.of_kind = network.of_kind | {"converter": merged}

    def conditions(self, now: Conditions) -> Conditions:
        """Return the same states with the stations' capacities."""
        return now._replace(
            converter=sum_by(self._group, now.converter * self._share, len(self.network.converters.rating))
        )
