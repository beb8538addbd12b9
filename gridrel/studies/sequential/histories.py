"""The working history of a whole grid: spans of time in which no component changes."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridrel.arrays import Flags, Floats, Ints
from gridrel.equipment.groups import Assembly, PartChain, taken_apart
from gridrel.errors import InputError, raise_faults
from gridrel.model.outages import outage_of
from gridrel.studies.core.state_space import StateSpace
from gridrel.studies.sequential.clocks import Changes, Clock, Clocks, side_by_side
from gridrel.studies.sequential.durations import Distributions, law_for
from gridrel.studies.sequential.maintenance import Window, outside_the_year, schedules_of, windows_for
from gridrel.studies.sequential.profile_years import MOMENT, Years
from gridrel.studies.sequential.trips import ZoneTrips

LevelRows = NDArray[np.int16]
"""A row for each state: the level of each component that can fail, then that of each schedule, then 1 for each
zone that is tripped."""

_MOST_CHANGES_PER_YEAR = 200_000


class Spans(NamedTuple):
    """Spans in order of time. Each year has one of a moment's length on either side of it."""

    year: Ints
    start: Floats
    end: Floats
    levels: LevelRows

    def take(self, rows: Ints | Flags | slice) -> "Spans":
        """Return some of the spans."""
        return Spans(self.year[rows], self.start[rows], self.end[rows], self.levels[rows])


class Histories:
    """Draws the histories of a grid.

    Equipment is simulated part by part. One chain over its capacity levels would have the same means, but it
    would blend a transformer's months with a valve's hours, and so hide the bad years.
    """

    def __init__(
        self,
        space: StateSpace,
        failure_times: Distributions,
        repair_times: Distributions,
        maintenance: Sequence[Window],
    ) -> None:
        network = space.network
        windows = [window for window in windows_for(maintenance, network.column) if window.name in network.column]
        _refuse_faults(space, windows)
        self._best, self._columns = space.best, space.columns
        clocks: list[Clock] = []
        self._sources: list[Assembly | PartChain] = []
        for column in space.columns:
            outage = outage_of(component := network.components[column])
            name, model = component.name, component.outage_model
            if model is None:
                assert outage.frequency is not None
                rates = outage.frequency / outage.probability[:, None]
                self._sources.append(PartChain(outage.capacity, (name,), outage.probability, rates, np.arange(2)))
            else:
                self._sources.append(taken_apart(model, (name,)))
            laws = law_for(failure_times, name, component.kind), law_for(repair_times, name, component.kind)
            clocks += (Clock(*part[1:], *laws) for part in _parts(self._sources[-1]))
        self._schedules = {network.column[name]: schedule for name, schedule in schedules_of(windows).items()}
        self._trips = ZoneTrips(network)
        self.width = len(self._sources) + len(self._schedules) + len(self._trips.switched)
        """The number of levels in a row."""
        self.spans_per_year = 3 + 2 * len(windows) + _changes_per_year(clocks, network.hours_per_year)
        self.clock_count = len(clocks)
        self.digest = _digest(clocks)
        """Tells apart, in a checkpoint, equipment that has the same levels and other parts."""
        self._clocks = Clocks(clocks)

    def spans(self, seed: int, years: Years) -> Spans:
        """Return some years' history. A component's depends on the seed, its name and the year alone."""
        of_parts = iter(self._clocks.run(seed, years))
        edges = np.outer(years.length, [0, 0, 1]) - [MOMENT, 0, 0]
        own = {
            column: _changes(source, of_parts)
            for column, source in zip(self._columns.tolist(), self._sources, strict=True)
        }
        planned = {column: schedule.changes(years) for column, schedule in self._schedules.items()}
        is_fault = {column: self._is_fault(column, own[column], planned.get(column)) for column in self._trips.faulting}
        held, zones = self._trips.run(seed, years, own, is_fault)
        year, start, levels = side_by_side(
            [
                *(own | held).values(),
                *planned.values(),
                *zones,
                Changes(np.arange(edges.size) // 3, edges.ravel(), np.zeros(edges.size, dtype=np.int64)),
            ]
        )
        end = np.where(start >= years.length[year], start + MOMENT, np.roll(start, -1))
        return Spans(year, start, end, levels[:, :-1])

    def states(self, levels: LevelRows) -> Floats:
        """Return the states. Maintenance leaves its share of whatever the failures leave."""
        states = np.tile(self._best, (len(levels), 1))
        for member, (column, source) in enumerate(zip(self._columns, self._sources, strict=True)):
            rows = np.flatnonzero(levels[:, member])
            states[rows, column] = source.capacity[levels[rows, member]]
        for member, (column, schedule) in enumerate(self._schedules.items(), len(self._columns)):
            states[:, column] *= schedule.capacity[levels[:, member]]
        for member, columns in enumerate(self._trips.switched, len(self._columns) + len(self._schedules)):
            cells = np.flatnonzero(levels[:, member])[:, None], columns
            states[cells] = -np.abs(states[cells])
        return states

    def outages(self, levels: LevelRows) -> Floats:
        """List what is out in each state: its row, the column, the capacity left, and 1 if in maintenance.

        The capacity of what is tripped has a minus sign.
        """
        states = self.states(levels)
        planned = np.zeros(states.shape)
        planned[:, list(self._schedules)] = levels[:, len(self._columns) :][:, : len(self._schedules)] > 0
        rows, columns = np.nonzero(states < 1)
        return np.column_stack([rows, columns, states[rows, columns], planned[rows, columns]])

    def _is_fault(self, column: int, changes: Changes, planned: Changes | None) -> Flags:
        """Say which of a component's changes are falls in its capacity."""
        year, hour, level = changes
        falls = (hour >= 0) & (level > np.roll(level, 1))
        if planned is not None:
            # What is switched off for maintenance trips nothing.
            _, _, levels = side_by_side([Changes(year, hour, np.arange(len(year)) % 2), planned])
            at_changes = levels[np.diff(levels[:, 0], prepend=1) != 0, 1]
            falls &= self._schedules[column].capacity[at_changes] > 0
        return np.asarray(falls)


def _refuse_faults(space: StateSpace, windows: Sequence[Window]) -> None:
    faults = [
        f"{space.network.components[space.network.column[name]].kind} {name!r}: repair_hours is missing: "
        "a sequential simulation needs it beside the unavailability"
        for name in space.without_rates()
    ]
    raise_faults(faults + outside_the_year(windows, space.network.hours_per_year))


def _changes_per_year(clocks: Sequence[Clock], hours: float) -> float:
    changes = [clock.changes_per_hour * hours for clock in clocks]
    if max(changes, default=0) > _MOST_CHANGES_PER_YEAR:
        busiest = " / ".join(clocks[changes.index(max(changes))].key)
        raise InputError(
            f"{busiest!r} changes state {max(changes):,.0f} times a year, "
            f"and a sequential simulation takes {_MOST_CHANGES_PER_YEAR:,} at most; check its repair_hours"
        )
    return sum(changes)


def _digest(clocks: Sequence[Clock]) -> str:
    chains = [(clock.key, [f"{rate:.9e}" for rate in clock.rates[clock.rates > 0]]) for clock in clocks]
    return hashlib.sha256(repr(chains).encode()).hexdigest()[:12]


def _parts(source: Assembly | PartChain) -> list[PartChain]:
    return [source] if isinstance(source, PartChain) else [part for each in source.members for part in _parts(each)]


def _changes(source: Assembly | PartChain, of_parts: Iterator[Changes]) -> Changes:
    """Return the changes of a part or an assembly, without those that leave its level as it was."""
    if isinstance(source, PartChain):
        year, hour, level = next(of_parts)
    else:
        year, hour, levels = side_by_side([_changes(member, of_parts) for member in source.members])
        level = source.level_at(levels.astype(np.int64))
    kept = (hour < 0) | (level != np.roll(level, 1))
    return Changes(year[kept], hour[kept], level[kept])
