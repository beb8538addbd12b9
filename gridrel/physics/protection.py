"""What protection takes out when a component fails, until the fault is isolated."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Ints
from gridrel.errors import InputError
from gridrel.model.zones import Breaker, zones_of
from gridrel.physics.network import Network

_NEGLIGIBLE = 1e-7
"""Several breakers that fail together less often than once in so many faults are taken as fewer."""
_MOST_TRIPS = 500


class Trip(NamedTuple):
    """One way in which a fault is cleared: the breakers that fail, its chance, and the numbers of the zones lost."""

    failed: tuple[Breaker, ...]
    probability: float
    zones: frozenset[int]


class Protection:
    """The zones of the intact grid. The breakers round a zone that a failed breaker trips are taken to work."""

    def __init__(self, network: Network) -> None:
        self._network, self.zones = network, zones_of(network.contents)
        self._zones_of = defaultdict[object, list[int]](list)
        """The zones that hold a bus or a line, by its name, and those on the sides of a breaker."""
        for number, zone in enumerate(self.zones):
            for part in (*zone.members, *zone.breakers):
                self._zones_of[part].append(number)
        self.is_selective = not any(
            len(zone.members) > 1 or any(breaker.failure_probability for breaker in zone.breakers)
            for zone in self.zones
        )
        """Whether every fault takes out only what failed."""

    def tripped_by(self, columns: Iterable[int]) -> frozenset[int]:
        """Return the zones that faults on these columns of a state trip if every breaker works.

        A bus or a line that is a zone by itself loses just the capacity that failed, so that zone is not among them.
        """
        faulted = (zone for column in columns for zone in self._faulted(column))
        return frozenset(zone for zone in faulted if len(self.zones[zone].members) > 1)

    def trips(self, column: int) -> list[Trip]:
        """Return each way in which a fault can be cleared. In the first, which may have no chance, no breaker fails."""
        trips = [Trip((), 1.0, self.tripped_by([column]))]
        for breaker, sides in self._fallible(column).items():
            chance = breaker.failure_probability
            if len(trips) > _MOST_TRIPS:
                raise InputError(
                    f"{self._network.names[column]!r}: the breakers round its zone can fail in over {_MOST_TRIPS} ways "
                    "that matter; check their breaker_failure_probability, or leave it to those in question"
                )
            for at, trip in enumerate(list(trips)):
                if not trip.failed or trip.probability * chance > _NEGLIGIBLE:
                    trips[at] = trip._replace(probability=trip.probability * (1 - chance))
                    trips.append(Trip((*trip.failed, breaker), trip.probability * chance, trip.zones | sides))
        return [trip for trip in trips if trip.probability or not trip.failed]

    def reach(self, column: int) -> frozenset[int]:
        """Return the zones that are in any of a fault's ``trips``."""
        return self.tripped_by([column]).union(*self._fallible(column).values())

    def columns_of(self, zones: Iterable[int]) -> Ints:
        """Return the columns of what these zones switch off, with which everything else in them goes out."""
        column = self._network.column
        return np.array(sorted({column[name] for zone in zones for name in self.zones[zone].switched}), dtype=np.int64)

    def _fallible(self, column: int) -> dict[Breaker, set[int]]:
        """Return the breakers whose failure would make a fault worse, each with the zones on its two sides."""
        faulted = self._faulted(column)
        asked = (breaker for zone in faulted for breaker in self.zones[zone].breakers if breaker.failure_probability)
        sides = {breaker: set(self._zones_of[breaker]) for breaker in asked}
        for breaker, both in sides.items():
            # From one pole of a bus, a fault passes to a pair of conductors, but not back to the other pole.
            if (beyond := self._zones_of[breaker.line])[0] not in faulted:
                both.intersection_update([*faulted, *beyond])
        # A line beyond a bus's breaker is dead without that bus anyway.
        return {
            each: both for each, both in sides.items() if any(self.zones[z].buses for z in both.difference(faulted))
        }

    def _faulted(self, column: int) -> list[int]:
        network = self._network
        struck = network.common_outages.taken_out.get(column, [column])
        return sorted({zone for at in struck for zone in self._zones_of.get(network.names[at], ())})
