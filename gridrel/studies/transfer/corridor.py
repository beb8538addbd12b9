"""A grid made over so that the load it sheds is the capacity that is out between two of its AC buses."""

import dataclasses
from collections import Counter
from collections.abc import Sequence

import networkx as nx
import numpy as np

from gridrel.arrays import Floats
from gridrel.errors import InputError, UnknownNameError, raise_faults
from gridrel.model.components import Generator
from gridrel.model.grid import Grid
from gridrel.model.outages import Outage
from gridrel.physics.evaluator import Evaluator
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.state_space import StateSpace, space_of
from gridrel.studies.core.unsolved import why_infeasible
from gridrel.studies.sequential.clocks import side_by_side
from gridrel.studies.sequential.maintenance import Window, outside_the_year, schedules_of, windows_for
from gridrel.studies.sequential.profile_years import Years


def corridor_of(grid: Grid, whole: Network, source: str, sink: str) -> Network:
    """Return the network with one endless generator at the source, and one load: all that can reach the sink."""
    bare = grid.copy().remove(*whole.generators.names)
    for bus in whole.ac_buses.names:
        bare.update(bus, load_mw=0, profile=None)
    bare.profiles, limits = None, whole.ac_branches.limit
    beyond_reach = 2 * float(whole.converters.rating.sum() + limits[np.isfinite(limits)].sum()) + 1
    name = next(name for tries in range(len(grid) + 1) if (name := "source" + "'" * tries) not in grid)
    bare.add(Generator(name, bus=source, max_p_mw=2 * beyond_reach))
    between = f"from {source!r} to {sink!r}"
    if sink not in nx.node_connected_component(bare.graph, source):
        raise InputError(f"nothing joins {source!r} and {sink!r}")
    network = Network(bare.update(sink, load_mw=beyond_reach))
    intact = Evaluator(network).evaluate(network.state()[None])
    if intact.unsolved[0]:
        raise InputError(
            f"the capacity {between} could not be found, even with nothing out.{why_infeasible(network, {}, None)}"
        )
    if not intact.sheds[0]:
        raise InputError(f"nothing limits the transfer {between}: give the AC lines between them a rating_mw")
    if (capacity := round(beyond_reach - float(intact.total[0]), 3)) <= SHED_THRESHOLD_MW:
        raise InputError(f"no power can go {between}, even with nothing out: look at direction and in_service")
    return Network(bare.update(sink, load_mw=capacity))


def planned_states(network: Network, whole: Network, maintenance: Sequence[Window]) -> list[tuple[Floats, float]]:
    """Return each state that the maintenance alone brings about, with its share of the year.

    A generator's windows are accepted, and change nothing.
    """
    windows, year = windows_for(maintenance, whole.column), network.hours_per_year
    unknown = (f"maintenance: {whole.why_unknown(w.name)}" for w in windows if w.name not in whole.column)
    raise_faults(dict.fromkeys(unknown), error=UnknownNameError)
    raise_faults(outside_the_year(windows, year))
    schedules = schedules_of([window for window in windows if window.name in network.column])
    if not schedules:
        return [(network.state(), 1.0)]
    one_year = Years(range(1), np.zeros(1, dtype=np.int64), np.array([year]))
    _, start, levels = side_by_side([schedule.changes(one_year) for schedule in schedules.values()])
    hours = Counter[tuple[int, ...]]()
    for row, length in zip(levels.tolist(), np.diff(np.clip(start, 0, year)), strict=False):
        hours[tuple(row)] += length
    return [
        (
            network.state(
                {name: own.capacity[level] for (name, own), level in zip(schedules.items(), row, strict=True)}
            ),
            length / year,
        )
        for row, length in hours.items()
        if length > 0
    ]


def space_during(network: Network, planned: Floats) -> StateSpace:
    """Return the states while some maintenance lasts. It leaves its share of whatever the failures leave."""
    outages, off = space_of(network).outages, Outage(np.zeros(1), np.ones(1), np.zeros((1, 1)))
    altered = {
        column: dataclasses.replace(outages[column], capacity=outages[column].capacity * left) if left else off
        for column, left in enumerate(planned.tolist())
        if left < 1
    }
    return StateSpace(network, altered)
