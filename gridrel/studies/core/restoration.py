"""The time for which a fault keeps its zone out, as further levels of the component that failed.

After a fault the component passes through a level for each span in which the same zones are still out, and its repair
runs meanwhile. So a fault is one event, and any method that weighs levels weighs these too.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import expm

from gridrel.arrays import Floats
from gridrel.equipment.chain import Chain
from gridrel.equipment.levels import RATE_HOURS
from gridrel.errors import raise_faults
from gridrel.model.outages import Outage, outage_of
from gridrel.physics.network import Network
from gridrel.physics.protection import Protection, Trip
from gridrel.wording import remark, some_of

NEVER = 1e-30
"""The probability given to a level that does not occur. It moves no sum, but can still be conditioned on."""

_Span = tuple[tuple[int, ...], float]
"""The columns that are still out, and for how many hours."""
Courses = dict[tuple[_Span, ...], float]
"""Each way in which the zones come back after a fault, with its chance."""


def restorations(network: Network) -> dict[int, Courses]:
    """Return the courses of each column of a state whose faults can keep a zone out for some time."""
    if not network.restores:
        return {}
    protection, found = Protection(network), {}
    for column in _that_fail(network):
        if any(protection.zones[zone].restore_hours for zone in protection.reach(column)):
            found[column] = defaultdict[tuple[_Span, ...], float](float)
            for trip in protection.trips(column):
                found[column][_course(protection, trip)] += trip.probability
    raise_faults(
        f"{part.kind} {part.name!r}: restore_hours needs to know how often its zone trips; "
        "give repair_hours beside the unavailability, or a failure rate"
        for part in (network.components[column] for column in found)
        if outage_of(part).frequency is None
    )
    return dict(found)


def restored(outage: Outage, courses: Courses) -> Outage:
    """Return a component's own levels, in their order, and then those at which its fault keeps zones out."""
    assert outage.frequency is not None
    count, rates = len(outage.capacity), outage.frequency / outage.probability[:, None]
    failures, repairs = np.triu(rates, 1), np.tril(rates, -1)
    capacity, tripped = outage.capacity.tolist(), [tuple[int, ...]()] * count
    moves = [(np.arange(count)[:, None], np.arange(count), repairs + failures * courses.get((), 0.0))]
    for level, (course, chance) in itertools.product(np.flatnonzero(failures.any(axis=0)), courses.items()):
        sources, into = np.arange(count), failures[:, level] * chance
        for buses, hours in course if chance else ():
            moves.append((sources, np.array(len(capacity)), into))
            sources, into = np.array(len(capacity)), np.array(RATE_HOURS / hours)
            capacity, tripped = [*capacity, capacity[level]], [*tripped, buses]
        if course and chance:
            years = sum(hours for _, hours in course) / RATE_HOURS
            by_then = expm((repairs - np.diag(repairs.sum(axis=1))) * years)[level].clip(min=0.0)
            moves.append((sources, np.arange(count), into * by_then))
    chain = np.zeros((len(capacity),) * 2)
    for sources, targets, per_year in moves:
        chain[sources, targets] += per_year
    # A level that never occurs has no way out, and must still lead to the others.
    occurs, probability = (
        np.append(outage.probability > NEVER, np.ones(len(capacity) - count, bool)),
        np.zeros(len(chain)),
    )
    among = chain[np.ix_(occurs, occurs)]
    probability[occurs] = Chain(np.array(capacity)[occurs], among, 0 * among, 0 * among).steady_state
    return Outage(np.array(capacity), np.maximum(probability, NEVER), probability[:, None] * chain, tuple(tripped))


def scaled(outage: Outage, change: Floats, slower: float) -> Outage:
    """Return the levels with their probabilities changed, and with repairs that are ``slower`` by a share."""
    assert outage.frequency is not None
    levels, growth = np.arange(len(change)), 1 + change / outage.probability
    # A move between two levels is as frequent as the repair from the lower one.
    frequency = outage.frequency * growth[np.maximum.outer(levels, levels)] / (1 + slower)
    return Outage(outage.capacity, outage.probability * growth, frequency)


def restoration_remarks(network: Network) -> list[str]:
    """Say where the indices count no time of restoration, although the grid's data suggest that they should."""
    protection, failing = Protection(network), _that_fail(network)
    if network.restores:
        return [note for unused in unused_restore_hours(network, protection, failing) for note in remark(unused, 4)]
    if not any(map(protection.reach, failing)):
        return []
    return ["Faults trip more than what failed, but no DC bus has restore_hours, so the rest counts as back at once."]


def unused_restore_hours(network: Network, protection: Protection, failing: Iterable[int]) -> Iterator[str]:
    """Say why each ``restore_hours`` that no fault of these columns can use has no effect."""

    def buses_tripped(columns: Iterable[int]) -> set[str]:
        return {bus for column in columns for zone in protection.reach(column) for bus in protection.zones[zone].buses}

    used, possible, unused = buses_tripped(failing), buses_tripped(range(len(network.names))), defaultdict(list)
    for bus in (bus for bus in network.of_kind["dc_bus"] if bus.restore_hours and bus.name not in used):
        if not bus.in_service:
            unused["a bus that is not in service is in no zone"].append(bus.name)
        elif bus.name in possible:
            unused["nothing that would trip the zone has a failure rate"].append(bus.name)
        else:
            unused["a bus that is a zone by itself trips for no other's fault, unless a breaker can fail"].append(
                bus.name
            )
    for reason, buses in unused.items():
        yield f"No fault can use the restore_hours of {some_of(buses)}: {reason}."


def _that_fail(network: Network) -> list[int]:
    return [column for column, component in enumerate(network.components) if len(outage_of(component).capacity) > 1]


def _course(protection: Protection, trip: Trip) -> tuple[_Span, ...]:
    """Each zone is back after its own time."""
    hours = {zone: protection.zones[zone].restore_hours for zone in trip.zones}
    return tuple(
        (tuple(protection.columns_of(zone for zone in hours if hours[zone] >= end).tolist()), end - start)
        for start, end in itertools.pairwise(sorted({0.0, *hours.values()}))
    )
