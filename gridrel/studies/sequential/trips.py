"""The spells for which faults keep their protection zones out."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.network import Network
from gridrel.physics.protection import Protection
from gridrel.studies.core.restoration import restorations
from gridrel.studies.core.state_space import random_bits
from gridrel.studies.sequential.clocks import Changes, side_by_side, uniform_from
from gridrel.studies.sequential.profile_years import MOMENT, Years


class ZoneTrips:
    """``switched`` has the columns of each zone that takes time to restore, and ``faulting`` those that trip one."""

    def __init__(self, network: Network) -> None:
        protection, self._names = Protection(network), network.names
        self.faulting = list(restorations(network))
        self._trips = {column: protection.trips(column) for column in self.faulting}
        reached = sorted({zone for column in self.faulting for zone in protection.reach(column)})
        self._hours = {zone: hours for zone in reached if (hours := protection.zones[zone].restore_hours)}
        self.switched = [protection.columns_of([zone]) for zone in self._hours]

    def run(
        self, seed: int, years: Years, own: Mapping[int, Changes], is_fault: Mapping[int, Flags]
    ) -> tuple[dict[int, Changes], list[Changes]]:
        """Return the changes of the components that fault, and of the zones. A failed one is not back before those."""
        held, struck = {}, defaultdict(list)
        for column, trips in self._trips.items():
            (year, hour, level), faults = own[column], np.flatnonzero(is_fault[column])
            place = faults - np.searchsorted(year, year[faults])
            year, hour, level = year[faults], hour[faults], level[faults]
            stream = random_bits(seed, "breakers", self._names[column]).advance(years.numbers.start)
            draw = uniform_from(stream.random_raw(len(years.numbers))[year], place)
            chosen = np.searchsorted(np.cumsum([trip.probability for trip in trips[:-1]]), draw, side="right")
            lasts = np.array([[hours * (zone in trip.zones) for zone, hours in self._hours.items()] for trip in trips])
            for zone, hours in zip(self._hours, lasts[chosen].T, strict=True):
                struck[zone].append((year, hour, hours))
            levels, longest = np.unique(level), lasts.max(axis=1)[chosen]
            at_each = [_spells(years, year, hour, longest * (level == each)) for each in levels]
            year, hour, together = side_by_side([own[column], *at_each])
            held[column] = Changes(year, hour, (together * [1, *levels]).max(axis=1))
        zones = (map(np.concatenate, zip(*struck[zone], strict=True)) for zone in self._hours)
        return held, [_spells(years, year, hour, hours) for year, hour, hours in zones]


def _spells(years: Years, year: Ints, start: Floats, hours: Floats) -> Changes:
    """What runs past a year's end comes round to its start, and stands for the trips from the year before."""
    year, start, hours = year[hours > 0], start[hours > 0], hours[hours > 0]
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
