"""The spells for which faults keep their protection zones out."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.network import Network
from gridrel.physics.protection import Protection
from gridrel.studies.core.restoration import restorations
from gridrel.studies.core.state_space import random_bits
from gridrel.studies.sequential.clocks import Changes, uniform_from
from gridrel.studies.sequential.profile_years import MOMENT, Years


class ZoneTrips:
    """``buses`` has the columns of each zone that takes time to restore, and ``faulting`` those that trip one."""

    def __init__(self, network: Network) -> None:
        protection, self._names = Protection(network), network.names
        self.faulting = list(restorations(network))
        self._trips = {column: protection.trips(column) for column in self.faulting}
        reached = sorted({zone for column in self.faulting for zone in protection.reach(column)})
        self._hours = {zone: hours for zone in reached if (hours := protection.zones[zone].restore_hours)}
        self.buses = [protection.bus_columns([zone]) for zone in self._hours]

    def changes(self, seed: int, years: Years, faults: Mapping[int, tuple[Ints, Floats, Ints]]) -> list[Changes]:
        """Return when each zone is out, from the year and hour of each column's faults, and their place in the year."""
        struck = defaultdict(list)
        for column, (year, hour, place) in faults.items():
            stream = random_bits(seed, "breakers", self._names[column]).advance(years.numbers.start)
            draw = uniform_from(stream.random_raw(len(years.numbers))[year], place)
            trips = self._trips[column]
            chosen = np.searchsorted(np.cumsum([trip.probability for trip in trips[:-1]]), draw, side="right")
            for zone in self._hours:
                hit = np.array([zone in trip.zones for trip in trips])[chosen]
                struck[zone].append((year[hit], hour[hit]))
        return [_spells(years, struck[zone], hours) for zone, hours in self._hours.items()]


def _spells(years: Years, trips: list[tuple[Ints, Floats]], hours: float) -> Changes:
    """What runs past a year's end comes round to its start, and stands for the trips from the year before."""
    year, start = map(np.concatenate, zip(*trips, strict=True))
    length = years.length[year]
    end = start + np.minimum(hours, length)
    over, every = end > length, np.arange(len(years.numbers))
    moments = [
        (every, np.full(len(every), -MOMENT), 0),
        (year, start, 1),
        (year, np.where(over, np.inf, end), -1),
        (year[over], np.full(over.sum(), -MOMENT), 1),
        (year[over], (end - length)[over], -1),
    ]
    step = np.concatenate([np.full(len(when), sign) for _, when, sign in moments])
    year, hour = np.concatenate([moment[0] for moment in moments]), np.concatenate([moment[1] for moment in moments])
    order = np.lexsort((hour, year))
    inside = np.isfinite(hour[order])
    return Changes(year[order][inside], hour[order][inside], np.sign(np.cumsum(step[order]))[inside])
