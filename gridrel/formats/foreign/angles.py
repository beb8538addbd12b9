"""What the angles of an imported AC network call for: slacks that hold theirs, and a look at the phase shifts."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import networkx as nx

from gridrel.formats.foreign.aggregation import first_joined
from gridrel.formats.foreign.omissions import Omissions
from gridrel.model.bases import Component
from gridrel.model.components import ACBus, ACLine, Generator

# Vector groups differ by steps of 30°.
_CLOCK_HOUR_DEGREE = 29.5


def with_slack_angles(
    components: Sequence[Component], slacks: Collection[str], angle_of_bus: Mapping[str, float], omissions: Omissions
) -> list[Component]:
    """Give the slacks their angles in each synchronous area where having no schedule is not enough.

    That is an area with slacks on several buses, or whose slacks have no capacity by which to share its mismatch.
    """
    buses = [c for c in components if isinstance(c, ACBus)]
    lines = [(line.from_bus, line.to_bus) for line in _synchronous(components)]
    area_of = first_joined((bus.name for bus in buses), lines)
    units = [c for c in components if isinstance(c, Generator)]
    running: defaultdict[str, list[Generator]] = defaultdict(list)
    for unit in units:
        if unit.in_service and unit.name in slacks:
            running[area_of[unit.bus]].append(unit)
    held = {
        area
        for area, found in running.items()
        if len({unit.bus for unit in found}) > 1 or not any(unit.max_p_mw for unit in found)
    }
    loaded = {area_of[bus.name] for bus in buses if bus.load_mw}
    supplied = {area_of[unit.bus] for unit in units if unit.in_service and unit.max_p_mw}
    omissions.assume(
        "slack of an AC area that has none: all its generators, by capacity", len((loaded & supplied) - set(running))
    )
    return [
        dataclasses.replace(c, slack_angle_degree=angle_of_bus.get(c.bus, 0.0))
        if isinstance(c, Generator) and c.name in slacks and area_of[c.bus] in held
        else c
        for c in components
    ]


def count_clashing_shifts(components: Sequence[Component], omissions: Omissions) -> None:
    """Count the loops around which the fixed shifts add up to a step between vector groups, or more."""
    lines = [line for line in _synchronous(components) if line.min_shift_degree is None]
    if not any(line.shift_degree for line in lines):
        return
    graph = nx.DiGraph()
    for line in lines:
        graph.add_edge(line.from_bus, line.to_bus, shift=line.shift_degree)
        graph.add_edge(line.to_bus, line.from_bus, shift=-line.shift_degree)
    idle_angle: dict[str, float] = {}
    for near, far in nx.dfs_edges(graph):
        idle_angle[far] = idle_angle.setdefault(near, 0.0) - graph[near][far]["shift"]
    around = (idle_angle[line.from_bus] - idle_angle[line.to_bus] - line.shift_degree for line in lines)
    omissions.doubt(
        "AC loop whose phase shifts add up to 30° or more, which drives a large flow around it",
        sum(abs(degree) > _CLOCK_HOUR_DEGREE for degree in around),
    )


def _synchronous(components: Sequence[Component]) -> list[ACLine]:
    return [c for c in components if isinstance(c, ACLine) and c.in_service and c.x_pu is not None]
