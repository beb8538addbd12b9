"""The grid: components in a networkx graph."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, Self

import networkx as nx
import pandas as pd

from gridrel.accents import as_known
from gridrel.errors import InputError, UnknownNameError, raise_faults, require_positive, suggestion
from gridrel.model import graph as store
from gridrel.model.bases import Component, Line, fields_of
from gridrel.model.components import KINDS, ACBus, CommonOutage, Generator, bus_fields, noun
from gridrel.model.profiles import HOURLY, profile_table, step_minutes_of
from gridrel.model.validation import duplicate, grid_faults, respelled
from gridrel.results import page_fragment


class Grid:
    """An HVDC grid with its AC connections.

    Components can be added in any order: the names by which they refer to one another are checked by
    :meth:`validate`, which every study calls.

    >>> import gridrel as gr
    >>> grid = gr.Grid("town").add(gr.ACBus("A", load_mw=80), gr.Generator("G", bus="A", max_p_mw=100))
    >>> grid.update("A", load_mw=90)
    <Grid 'town': 1 AC bus, 1 generator; 90 MW of load, 100 MW of generation>
    >>> grid["G"].max_p_mw
    100.0
    """

    def __init__(
        self,
        name: str = "",
        *,
        description: str = "",
        hours_per_year: float = 8760,
        profiles: Any = None,
        profile_step_minutes: float | None = None,
    ) -> None:
        self._graph = store.empty_graph()
        self.name = name
        self.description = description
        self.hours_per_year = hours_per_year
        self.profiles = profiles
        if profile_step_minutes is not None:
            self.profile_step_minutes = profile_step_minutes
            if (shown := step_minutes_of(profiles)) not in (None, self.profile_step_minutes):
                raise InputError(
                    f"profile_step_minutes is {profile_step_minutes:g}, "
                    f"but the times of the profiles are {shown:g} minutes apart"
                )

    @property
    def graph(self) -> nx.MultiGraph:
        """The store itself, not a copy: an edit made through networkx is an edit of the grid."""
        return self._graph

    @property
    def name(self) -> str:
        """The grid's title."""
        return str(self._graph.graph.get("name", ""))

    @name.setter
    def name(self, name: str) -> None:
        self._graph.graph["name"] = _text("name", name)

    @property
    def description(self) -> str:
        """Where the numbers come from, and which are assumed."""
        return str(self._graph.graph.get("description", ""))

    @description.setter
    def description(self, description: str) -> None:
        self._graph.graph["description"] = _text("description", description)

    @property
    def hours_per_year(self) -> float:
        """The hours by which probabilities and mean powers become yearly indices."""
        return require_positive("hours_per_year", self._graph.graph.get("hours_per_year", 8760))

    @hours_per_year.setter
    def hours_per_year(self, hours: float) -> None:
        self._graph.graph["hours_per_year"] = require_positive("hours_per_year", hours)

    @property
    def profiles(self) -> pd.DataFrame:
        """Multipliers, a column a profile. Assign a DataFrame, or a mapping of names to arrays.

        An index of times sets :attr:`profile_step_minutes`, and any other leaves it as it is.
        """
        return self._graph.graph["profiles"] if "profiles" in self._graph.graph else profile_table(None)

    @profiles.setter
    def profiles(self, profiles: Any) -> None:
        self._graph.graph["profiles"] = profile_table(profiles)
        if (step := step_minutes_of(profiles)) is not None:
            self.profile_step_minutes = step

    @property
    def profile_step_minutes(self) -> float:
        """How long each row of the profiles lasts."""
        return require_positive("profile_step_minutes", self._graph.graph.get("profile_step_minutes", HOURLY))

    @profile_step_minutes.setter
    def profile_step_minutes(self, minutes: float) -> None:
        self._graph.graph["profile_step_minutes"] = require_positive("profile_step_minutes", minutes)

    @classmethod
    def from_graph(cls, graph: nx.MultiGraph) -> Self:
        """Return a checked grid from a graph, such as a copy of ``grid.graph`` edited with networkx."""
        if not isinstance(graph, nx.MultiGraph) or graph.is_directed():
            raise InputError(f"a grid's graph must be a networkx MultiGraph, not a {type(graph).__name__}")
        settings = ("name", "description", "hours_per_year", "profiles", "profile_step_minutes")
        grid = cls(**{key: graph.graph[key] for key in settings if key in graph.graph})
        return grid.add(*_components_in(graph, grid.profiles.columns))

    def add(self, *components: Component) -> Self:
        """Add components, or none of them if a name is taken. Returns the grid, for chaining."""
        taken: dict[str, str] = {}
        faults = []
        for component in components:
            if not isinstance(component, tuple(KINDS.values())):
                raise InputError(f"add takes components, not {component!r}; unpack a list as add(*components)")
            ends = (component.from_bus, component.to_bus) if isinstance(component, Line) else None
            overwrites = ends is not None and self._graph.has_edge(*ends, key=component.name)
            if record := store.find(self._graph, component.name, thorough=overwrites):
                faults.append(duplicate(component, str(record[2].get("kind"))))
            elif component.name in taken:
                faults.append(duplicate(component, taken[component.name]))
            taken[component.name] = component.kind
        raise_faults(faults)
        for component in components:
            self._graph.graph.get("order", {}).pop(component.name, None)
            store.insert(self._graph, component)
        return self

    def update(self, name: str, /, **fields: Any) -> Self:
        """Change a component's fields. A new ``name`` is followed by all that refers to the old one."""
        record = self._record(name)
        changed = store.component_of(self._graph, record, fields)
        if changed.name != (was := str(record[0])):
            return self._rebuild(changed if old.name == was else _renaming(old, was, changed.name) for old in self)
        store.erase(self._graph, record)
        store.insert(self._graph, changed)
        return self

    def remove(self, *names: str) -> Self:
        """Remove components. A bus takes with it what is attached to it, and common outages forget them all."""
        named = [self._record(name) for name in names]
        attached = [other for record in named for other in store.attached_to(self._graph, record)]
        gone = {record[0]: record for record in (*attached, *named)}
        for record in gone.values():
            store.erase(self._graph, record)
        for outage, attributes in list(self._graph.nodes.items()):
            if attributes.get("kind") == "common_outage":
                attributes["components"] = tuple(name for name in attributes.get("components", ()) if name not in gone)
                if not attributes["components"]:
                    self._graph.remove_node(outage)
        return self

    def copy(self) -> Self:
        """Return an independent copy."""
        twin = type(self)()
        twin._graph = self._graph.copy()
        twin._graph.graph.update(order=dict(self._graph.graph.get("order", {})), profiles=self.profiles.copy())
        return twin

    __copy__ = copy

    def validate(self) -> None:
        """Raise one InputError that lists every fault of the grid, if it has any."""
        self._checked()

    def table(self, kind: str) -> pd.DataFrame:
        """Return the components of one kind, such as ``"dc_line"``, a row each. The table is a copy."""
        if kind not in KINDS:
            hint = suggestion(kind, KINDS) or f"; the kinds are {', '.join(KINDS)}"
            raise UnknownNameError(f"there is no kind of component called {kind!r}{hint}")
        records = (record for record in store.records(self._graph) if record[2].get("kind") == kind)
        rows = [store.component_of(self._graph, record)._values() for record in records]
        return pd.DataFrame(rows, columns=[field.name for field in fields_of(KINDS[kind])]).set_index("name")

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the table of each kind that the grid has."""
        return {kind: table for kind in KINDS if len(table := self.table(kind))}

    def __getitem__(self, name: str) -> Any:
        """Return the component with this name. It is frozen: change it with :meth:`update`."""
        return store.component_of(self._graph, self._record(name))

    def __contains__(self, name: object) -> bool:
        return self._found(name) is not None

    def __iter__(self) -> Iterator[Component]:
        return iter([store.component_of(self._graph, record) for record in store.records(self._graph)])

    def __len__(self) -> int:
        return len(store.records(self._graph))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return NotImplemented
        mine, theirs = (
            (grid.name, grid.description, grid.hours_per_year, grid.profile_step_minutes, set(grid))
            for grid in (self, other)
        )
        return mine == theirs and self.profiles.to_dict("list") == other.profiles.to_dict("list")

    def __repr__(self) -> str:
        return f"<Grid {self.name!r}: {self._contents()}>"

    def _repr_html_(self) -> str:
        tables = {kind: table.dropna(axis="columns", how="all") for kind, table in self.tables().items()}
        return page_fragment(f"{self.name or 'Grid'}: {self._contents()}\n{self.description}", tables)

    def _contents(self) -> str:
        counts = Counter(str(attributes.get("kind")) for _, _, attributes in store.records(self._graph))
        parts = [f"{n} {noun(kind, plural=n != 1)}" for kind in KINDS if (n := counts[kind])]
        if not parts:
            return "empty"
        try:
            components = list(self)
        except InputError:
            return f"{', '.join(parts)}; has faults"
        load = sum(bus.load_mw for bus in components if isinstance(bus, ACBus))
        supply = sum(unit.max_p_mw for unit in components if isinstance(unit, Generator) and unit.in_service)
        return f"{', '.join(parts)}; {load:,.0f} MW of load, {supply:,.0f} MW of generation"

    def _checked(self) -> list[Component]:
        """Return the components of a grid that has no fault."""
        return _components_in(self._graph, profile_table(self.profiles, copy=False).columns)

    def _found(self, name: object) -> store.Record | None:
        if not isinstance(name, str):
            return None
        record = store.find(self._graph, name)
        if record is None and not name.isascii():
            return store.find(self._graph, as_known(name, [str(known) for known, _, _ in store.records(self._graph)]))
        return record

    def _record(self, name: str) -> store.Record:
        record = self._found(name)
        if record is None:
            names = (str(known) for known, _, _ in store.records(self._graph))
            raise UnknownNameError(f"the grid has no component called {name!r}{suggestion(name, names)}")
        return record

    def _rebuild(self, components: Iterable[Component]) -> Self:
        # Built aside first, so that a fault leaves this grid as it was.
        rebuilt = Grid().add(*components).graph
        settings = self._graph.graph | {"order": rebuilt.graph["order"]}
        self._graph.clear()
        self._graph.update(edges=rebuilt.edges(keys=True, data=True), nodes=rebuilt.nodes(data=True))
        self._graph.graph.update(settings)
        return self


def checked_components(grid: Grid) -> list[Component]:
    """Return the components of what a user gave as a grid, if it is one and has no fault."""
    if not isinstance(grid, Grid):
        raise InputError(f"a grid is needed, not {repr(grid)[:60]}; gridrel.load reads a file or a bundled name")
    return grid._checked()


def _text(field: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{field} must be text, not {value!r}")
    return value


def _components_in(graph: nx.MultiGraph, profiles: Iterable[str]) -> list[Component]:
    components, rejected = [], {}
    faults: list[str] = []
    for record in store.records(graph):
        try:
            components.append(store.component_of(graph, record))
        except InputError as error:
            faults += error.faults
            rejected[str(record[0])] = str(record[2].get("kind"))
    names, profiles = {component.name for component in components}, list(profiles)
    if between := [fault for _, fault in grid_faults(components, profiles, rejected)]:
        # A name that is not found may only have its accents spelled in another way.
        components = [
            dataclasses.replace(old, **changes) if (changes := respelled(old.kind, vars(old), names, profiles)) else old
            for old in components
        ]
        between = [fault for _, fault in grid_faults(components, profiles, rejected)]
    raise_faults(faults + between)
    return components


def _renaming(component: Component, old: str, new: str) -> Component:
    if isinstance(component, CommonOutage):
        members = [new if member == old else member for member in component.components]
        return dataclasses.replace(component, components=members)
    moved = {field: new for field in bus_fields(type(component)) if getattr(component, field) == old}
    return dataclasses.replace(component, **moved) if moved else component
