"""How components lie in the networkx graph that stores them.

A component's fields are the attributes of its node or edge. The buses that it joins are given by edges alone,
so that relabelling or removing nodes with networkx does what it appears to do.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import networkx as nx

from gridrel.errors import InputError, suggestion
from gridrel.model.bases import Component, Line
from gridrel.model.components import KINDS, Converter, bus_fields
from gridrel.model.fields import STATION_MARK

VIRTUAL = "virtual_ac_bus"
CONNECTION = "connection"

Record = tuple[Any, Any, Mapping[str, Any]]
"""A component as stored: its name, its two ends if it is an edge, and its attributes."""


_INSERTED = WeakKeyDictionary[nx.MultiGraph, dict[str, Component]]()
"""What was put into each graph. Checking is slow, and needless for a record that nobody has edited since."""


def empty_graph() -> nx.MultiGraph:
    """Return a graph with no components. ``order`` keeps their order, and each line's ends for look-up."""
    return nx.MultiGraph(order={})


def insert(graph: nx.MultiGraph, component: Component) -> None:
    """Store a component. A bus that it names and that is not there yet appears as a node with no kind."""
    attributes = {"kind": component.kind, **component._values()}
    name = attributes.pop("name")
    graph.graph.setdefault("order", {})[name] = None
    _INSERTED.setdefault(graph, {})[name] = component
    if isinstance(component, Line):
        graph.add_edge(component.from_bus, component.to_bus, key=name, **attributes)
        graph.graph["order"][name] = (component.from_bus, component.to_bus)
    else:
        buses = {role: attributes.pop(role) for role in bus_fields(type(component))}
        graph.add_node(name, **attributes)
        if isinstance(component, Converter):
            station = f"{component.ac_bus} {STATION_MARK} {component.dc_bus}"
            graph.add_node(station, kind=VIRTUAL)
            graph.add_edge(component.ac_bus, station, key="station", kind=CONNECTION)
            buses["ac_bus"] = station
        for role, bus in buses.items():
            graph.add_edge(name, bus, key=role, kind=CONNECTION)


def erase(graph: nx.MultiGraph, record: Record) -> None:
    """Take a component out. What is attached to a bus stays, and names a bus that is not there."""
    name, ends, attributes = record
    if ends:
        graph.remove_edge(*ends, key=name)
        _prune(graph, list(ends))
    elif attributes["kind"] in ("ac_bus", "dc_bus"):
        graph.nodes[name].clear()
        _prune(graph, [name])
    else:
        neighbours = list(graph[name])
        graph.remove_node(name)
        _prune(graph, neighbours)


def _prune(graph: nx.MultiGraph, nodes: list[Hashable]) -> None:
    """Drop the virtual buses and the placeholders that nothing uses any more."""
    for node in nodes:
        if node not in graph:
            continue
        kind, neighbours = graph.nodes[node].get("kind"), list(graph[node])
        if (kind is None and not neighbours) or (kind == VIRTUAL and not _converters_at(graph, node)):
            graph.remove_node(node)
            _prune(graph, neighbours)


def _converters_at(graph: nx.MultiGraph, station: Hashable) -> list[Hashable]:
    return [node for node in graph[station] if "ac_bus" in graph[station][node]]


def find(graph: nx.MultiGraph, name: object, *, thorough: bool = True) -> Record | None:
    """Return the record with this name. Only a thorough search finds a line added through networkx."""
    if name in graph and graph.nodes[name].get("kind") not in (None, VIRTUAL):
        return name, None, graph.nodes[name]
    ends = graph.graph.get("order", {}).get(name)
    if ends and graph.has_edge(*ends, key=name):
        return name, ends, graph.edges[(*ends, name)]
    return next((record for record in records(graph) if record[0] == name), None) if thorough else None


def records(graph: nx.MultiGraph) -> list[Record]:
    """Return every component's record, in the order in which they were added."""
    found: list[Record] = [
        (name, None, attributes)
        for name, attributes in graph.nodes.items()
        if attributes.get("kind") != VIRTUAL and (attributes or not _is_named(graph, name))
    ]
    for one, other, key, attributes in graph.edges(keys=True, data=True):
        if attributes.get("kind") != CONNECTION:
            found.append((key, (one, other), attributes))
    position = {name: number for number, name in enumerate(graph.graph.get("order", ()))}
    return sorted(found, key=lambda record: position.get(record[0], len(position)))


def _is_named(graph: nx.MultiGraph, node: Hashable) -> bool:
    """Say whether a bare node stands for a missing bus, which whatever names it will report."""
    return bool(graph.degree(node))


def component_of(graph: nx.MultiGraph, record: Record, changes: Mapping[str, Any] | None = None) -> Component:
    """Return a record as a checked component, with any changes to its fields."""
    name, ends, attributes = record
    fields = {str(key): value for key, value in attributes.items()}
    kind = fields.pop("kind", None)
    if not isinstance(kind, str) or kind not in KINDS or issubclass(KINDS[kind], Line) != bool(ends):
        allowed = [known for known, cls in KINDS.items() if issubclass(cls, Line) == bool(ends)]
        place = f"edge {name!r} from {ends[0]!r} to {ends[1]!r}" if ends else f"node {name!r}"
        raise InputError(f"{place}: kind must be one of {', '.join(allowed)}, not {kind!r}{suggestion(kind, allowed)}")
    if ends and not isinstance(name, str):
        raise InputError(f"{kind} from {ends[0]!r} to {ends[1]!r}: give the edge its name as key='...'")
    if fields.pop("name", name) != name:
        raise InputError(f"{kind} {name!r}: its name is its key in the graph, and not the attribute name")
    for role, bus in _line_ends(fields, ends) if ends else _connections(graph, name):
        stated = fields.get(role, bus)
        # A line keeps its ends as attributes for their direction; relabelling leaves those stale.
        if stated != bus and (not ends or stated in graph):
            raise InputError(f"{kind} {name!r}: {role} is {stated!r}, but its edge goes to {bus!r}")
        fields[role] = bus
    fields = {"name": name, **fields, **(changes or {})}
    stored = _INSERTED.get(graph, {}).get(name)
    return stored if type(stored) is KINDS[kind] and _has_just(stored, fields) else KINDS[kind](**fields)


def _has_just(component: Component, fields: Mapping[str, Any]) -> bool:
    """Say whether these are the component's own values. Equal ones will not do, since True equals 1."""
    own = vars(component)
    return own.keys() == fields.keys() and all(
        value is own[key] or (type(value) is str and value == own[key]) for key, value in fields.items()
    )


def attached_to(graph: nx.MultiGraph, record: Record) -> list[Record]:
    """Return what would name a missing bus if this record were erased."""
    name, ends, attributes = record
    if ends or attributes.get("kind") not in ("ac_bus", "dc_bus"):
        return []
    found: list[Record] = []
    for _, other, key, edge in graph.edges(name, keys=True, data=True):
        if edge.get("kind") != CONNECTION:
            found.append((key, (name, other), edge))
        else:
            nodes = _converters_at(graph, other) if graph.nodes[other].get("kind") == VIRTUAL else [other]
            found += [(node, None, graph.nodes[node]) for node in nodes]
    return found


def _line_ends(fields: Mapping[str, Any], ends: tuple[Hashable, Hashable]) -> Iterator[tuple[str, Hashable]]:
    backwards = fields.get("from_bus") == ends[1] or fields.get("to_bus") == ends[0]
    return zip(("from_bus", "to_bus"), ends[::-1] if backwards else ends, strict=True)


def _connections(graph: nx.MultiGraph, name: Hashable) -> Iterator[tuple[str, Hashable]]:
    roles = bus_fields(KINDS[graph.nodes[name]["kind"]])
    if not roles:
        return
    for _, neighbour, role in graph.edges(name, keys=True):
        if role not in roles:
            continue
        if graph.nodes[neighbour].get("kind") == VIRTUAL:
            yield from ((role, bus) for bus in graph[neighbour] if "station" in graph[neighbour][bus])
        else:
            yield role, neighbour
