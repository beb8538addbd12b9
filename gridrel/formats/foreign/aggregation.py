"""Each synchronous area as one AC bus, the view of Xie et al. (2017)."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any, TypeVar

import networkx as nx
import pandas as pd

from gridrel.errors import raise_faults
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.rows import Names
from gridrel.model.bases import Component
from gridrel.model.components import ACBus, ACLine, CommonOutage, Converter, Generator, bus_fields
from gridrel.model.grid import Grid
from gridrel.model.outages import outage_of
from gridrel.model.understood import BALANCED_GRID, BY_POLE, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood

_Node = TypeVar("_Node")
_UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE)


def aggregate_ac(grid: Grid) -> Grid:
    """Return a new grid in which the AC buses that lines in service join are one bus, with all their load.

    The limits and outages of those lines are lost, which a warning and the description say.

    >>> import warnings
    >>> import gridrel as gr
    >>> grid = gr.Grid().add(
    ...     gr.ACBus("A", load_mw=30), gr.ACBus("B", load_mw=50), gr.ACLine("AB", from_bus="A", to_bus="B")
    ... )
    >>> with warnings.catch_warnings(action="ignore"):
    ...     list(aggregate_ac(grid))
    [ACBus('area_A', load_mw=80.0)]
    """
    omissions = Omissions()
    merged = merge_areas(grid, omissions)
    if len(merged) < len(grid):
        listing = omissions.report("Each synchronous area was aggregated to one AC bus.")
        merged.description = f"{grid.description}\n{listing}".lstrip()
    return merged


def first_joined(nodes: Iterable[_Node], edges: Iterable[tuple[_Node, _Node]]) -> dict[_Node, _Node]:
    """Return, for each node, the first node of its connected part."""
    parts = nx.utils.UnionFind()
    for edge in edges:
        parts.union(*edge)
    first: dict[_Node, _Node] = {}
    return {node: first.setdefault(parts[node], node) for node in nodes}


def merge_areas(grid: Grid, omissions: Omissions) -> Grid:
    """Return the aggregated grid, and count what it lacks."""
    components = grid._checked()
    _UNDERSTOOD.require(components, "the aggregation of AC areas")
    area_of = _islands(components, "ac_bus")
    raise_faults(_embedded_dc_grids(components, area_of))

    areas: defaultdict[str, list[ACBus]] = defaultdict(list)
    for bus in components:
        if isinstance(bus, ACBus):
            areas[area_of[bus.name]].append(bus)
    names, profiles = Names(component.name for component in components), grid.profiles.copy()
    buses = {first: _one_bus(members, names, profiles, omissions) for first, members in areas.items()}
    new_name = {bus: buses[first].name for bus, first in area_of.items()}

    inside = [c for c in components if isinstance(c, ACLine) and area_of[c.from_bus] == area_of[c.to_bus]]
    omissions.drop("AC line inside an area, with its limit", len(inside))
    omissions.drop("outage data of such a line", sum(outage_of(line).can_fail for line in inside))
    gone = {line.name for line in inside}
    kept = [c for c in components if c.name not in gone and not isinstance(c, ACBus)]
    merged = Grid(
        grid.name,
        description=grid.description,
        hours_per_year=grid.hours_per_year,
        profiles=profiles,
        profile_step_minutes=grid.profile_step_minutes,
    )
    return merged.add(*buses.values(), *_one_angle_a_bus(_reconnected(kept, new_name, gone, omissions)))


def _one_angle_a_bus(components: Iterable[Component]) -> Iterator[Component]:
    """Give the slacks that now share a bus the angle of the first."""
    angle_of_bus: dict[str, float] = {}
    for unit in components:
        if isinstance(unit, Generator) and unit.slack_angle_degree is not None:
            angle = angle_of_bus.setdefault(unit.bus, unit.slack_angle_degree)
            yield dataclasses.replace(unit, slack_angle_degree=angle)
        else:
            yield unit


def _islands(components: Sequence[Any], bus_kind: str) -> dict[str, str]:
    branches = (c for c in components if bus_fields(type(c)).get("to_bus") == bus_kind and c.in_service)
    buses = (c.name for c in components if c.kind == bus_kind)
    return first_joined(buses, ((c.from_bus, c.to_bus) for c in branches))


def _embedded_dc_grids(components: Sequence[Component], area_of: Mapping[str, str]) -> Iterator[str]:
    dc_grid_of = _islands(components, "dc_bus")
    reached: defaultdict[str, set[str]] = defaultdict(set)
    for converter in components:
        if isinstance(converter, Converter) and converter.in_service:
            reached[dc_grid_of[converter.dc_bus]].add(converter.ac_bus)
    for dc_bus, ac_buses in reached.items():
        if len(ac_buses) > 1 and len({area_of[bus] for bus in ac_buses}) == 1:
            yield (
                f"cannot aggregate the AC network: the DC grid at {dc_bus!r} lies inside one synchronous "
                f"area ({', '.join(map(repr, sorted(ac_buses)))}). With that area as one AC bus it would "
                "carry nothing, and its outages would not matter; keep the AC network instead"
            )


def _one_bus(members: Sequence[ACBus], names: Names, profiles: pd.DataFrame, omissions: Omissions) -> ACBus:
    """Return an area's bus. Where its loads follow different profiles, add their mix to ``profiles``."""
    if len(members) == 1:
        return members[0]
    omissions.approximate("AC bus: merged with the rest of its synchronous area", len(members))
    name = names.new(f"area_{members[0].name}")
    loaded = [bus for bus in members if bus.load_mw] or members[:1]
    load_mw = sum(bus.load_mw for bus in loaded)
    profile, shed_cost = loaded[0].profile, loaded[0].shed_cost
    if any(bus.profile != profile for bus in loaded):
        profile = Names(profiles).new(name)
        profiles[profile] = sum(
            bus.load_mw / load_mw * (profiles[bus.profile] if bus.profile else 1.0) for bus in loaded
        )
    if any(bus.shed_cost != shed_cost for bus in loaded):
        omissions.approximate("area with several values of shed_cost: their mean, weighted by load")
        shed_cost = sum(bus.load_mw * bus.shed_cost for bus in loaded) / load_mw
    x, y = _mean([bus.x for bus in members]), _mean([bus.y for bus in members])
    least = min((bus.max_infeed_loss_mw for bus in members if bus.max_infeed_loss_mw is not None), default=None)
    return ACBus(name, load_mw=load_mw, shed_cost=shed_cost, profile=profile, max_infeed_loss_mw=least, x=x, y=y)


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _reconnected(
    components: Iterable[Component], new_name: Mapping[str, str], gone: set[str], omissions: Omissions
) -> Iterator[Component]:
    for component in components:
        if not isinstance(component, CommonOutage):
            fields = [field for field, kind in bus_fields(type(component)).items() if kind == "ac_bus"]
            moved = {field: new_name[getattr(component, field)] for field in fields}
            yield dataclasses.replace(component, **moved)
        elif members := [name for name in component.components if name not in gone]:
            yield dataclasses.replace(component, components=members)
        else:
            omissions.drop("common outage of such lines only")
