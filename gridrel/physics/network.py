"""A grid compiled into arrays, and its states as rows of remaining capacity."""

import copy
import dataclasses
import functools
import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from gridrel.accents import as_known
from gridrel.arrays import Floats, Ints
from gridrel.errors import (
    GridrelWarning,
    InputError,
    UnknownNameError,
    raise_faults,
    require_choice,
    require_count,
    require_number,
    suggestion,
)
from gridrel.model.bases import Fallible
from gridrel.model.components import KINDS, bus_fields, fallible_kinds
from gridrel.model.grid import Grid, checked_components
from gridrel.model.plausibility import doubts
from gridrel.model.poles import split_buses
from gridrel.model.profiles import profile_table
from gridrel.physics.components import PHYSICS
from gridrel.physics.components.ac_bus import ACBuses
from gridrel.physics.components.branch import Branches
from gridrel.physics.components.by_pole import PHYSICS_BY_POLE
from gridrel.physics.components.common_outage import CommonOutages
from gridrel.physics.components.converter import Converters
from gridrel.physics.components.dc_bus import DCBuses
from gridrel.physics.components.dcdc import DCDCConverters
from gridrel.physics.components.generator import Generators
from gridrel.physics.components.kind import Kind
from gridrel.physics.components.wiring import Wiring
from gridrel.wording import remark, some_of

Out = str | Iterable[str] | Mapping[str, float]
"""An outage: the names of what is out, or each name with the share of its capacity that is left."""

Ratings = Literal["normal", "emergency"]
"""The limits that hold after redispatch."""

STATED = -1
"""The hour at which every load and generator has its stated MW."""

SHED_THRESHOLD_MW = 0.01
"""A state sheds when its total is over this."""


class Network:
    """A checked grid as arrays, which no study changes.

    ``kinds`` has the physics of each kind, and ``of_kind`` its components. A state has a column for each of the
    ``components`` that can be out, in the order of ``names``. A negative capacity is that of what protection
    keeps out for now.
    """

    def __init__(self, grid: Grid) -> None:
        self.contents, profiles = checked_components(grid), profile_table(grid.profiles, copy=False)
        modelled = [physics.name for physics in PHYSICS]
        raise_faults(
            f"{c.kind} {c.name!r}: no study supports this kind" for c in self.contents if c.kind not in modelled
        )
        for doubt in doubts(self.contents, profiles, grid.profile_step_minutes):
            # From this one line, so that Python shows it once however many studies follow.
            warnings.warn(doubt, GridrelWarning, stacklevel=1)
        self.hours_per_year = grid.hours_per_year
        self.of_kind: dict[str, list[Any]] = {kind: [c for c in self.contents if c.kind == kind] for kind in KINDS}
        self.components: list[Fallible] = []
        self.columns: dict[str, slice] = {}
        for kind in filter(modelled.__contains__, fallible_kinds()):
            self.columns[kind] = slice(len(self.components), len(self.components) + len(self.of_kind[kind]))
            self.components += self.of_kind[kind]
        self.names = [component.name for component in self.components]
        self.column = {name: number for number, name in enumerate(self.names)}
        self.in_service = np.array([component.in_service for component in self.components], dtype=np.float64)
        self.bus_position = {bus.name: n for kind in ("dc_bus", "ac_bus") for n, bus in enumerate(self.of_kind[kind])}

        followed = sorted({name for c in self.contents if (name := getattr(c, "profile", None))})
        self.profile_position = {name: number for number, name in enumerate(followed)}
        self.hours = len(profiles) if followed else 0
        self.step_hours = grid.profile_step_minutes / 60 if followed else 1.0
        """How long a row of the profiles lasts. Whatever that is, the code calls a row an hour."""
        # A last row and a last column of ones serve the index -1: the stated hour, and no profile.
        self.multipliers = np.ones((self.hours + 1, len(followed) + 1))
        for name, at in self.profile_position.items():
            self.multipliers[:-1, at] = profiles[name]
        self.restores = any(bus.restore_hours for bus in self.of_kind["dc_bus"])
        """Whether any zone takes time to come back."""
        self._split = split_buses(self.contents)
        self.has_poles = bool(self._split)
        """Whether any DC bus is three nodes, so that the DC side goes by its ``wiring``."""
        self._compile()

    def _compile(self) -> None:
        kinds: dict[str, Any] = {}
        for balanced in PHYSICS:
            physics = PHYSICS_BY_POLE.get(balanced.name, balanced) if self.has_poles else balanced
            kinds[physics.name] = physics(self, self.of_kind[physics.name])
            # The others need the DC buses' voltages, so those come first.
            self.dc_buses: DCBuses = kinds["dc_bus"]
        self.kinds: dict[str, Kind] = kinds
        self.ac_buses: ACBuses = kinds["ac_bus"]
        self.generators: Generators = kinds["generator"]
        self.converters: Converters = kinds["converter"]
        self.dcdcs: DCDCConverters = kinds["dcdc"]
        self.common_outages: CommonOutages = kinds["common_outage"]
        self.ac_branches = Branches(kinds.values(), self.ac_buses)
        self.dc_branches = Branches(kinds.values(), self.dc_buses)

    @functools.cached_property
    def wiring(self) -> Wiring:
        """The DC side as nodes, conductors and ports."""
        return Wiring(self.of_kind, self.bus_position, self._split)

    def with_members(self, **members: list[Any]) -> "Network":
        """Return a network in which some kinds have other members. It is for the physics: a state keeps its columns."""
        twin = copy.copy(self)
        twin.of_kind = self.of_kind | members
        for cached in ("_attached", "short_term", "wiring"):
            vars(twin).pop(cached, None)
        twin._compile()
        return twin

    def updated(self, changes: Mapping[str, Mapping[str, Any]]) -> "Network":
        """Return a network in which some components, by name, have other limits, loads or set points."""
        members = {
            kind: [dataclasses.replace(c, **changes[c.name]) if changes.get(c.name) else c for c in members]
            for kind, members in self.of_kind.items()
        }
        twin = self.with_members(**members)
        twin.contents = list(itertools.chain(*members.values()))
        return twin

    @functools.cached_property
    def short_term(self) -> "Network":
        """The network whose normal ratings are this one's emergency ratings: itself, if it has none."""
        changes = {component.name: component._at_emergency_rating() for component in self.contents}
        return self.updated(changes) if any(changes.values()) else self

    def at_ratings(self, ratings: Ratings) -> "Network":
        """Return the network whose limits are those that a user asks for."""
        require_choice("ratings", ratings, ("normal", "emergency"))
        if ratings == "emergency" and self.short_term is self:
            remark("Nothing has an emergency_rating_pu above 1, so the emergency ratings are the normal ones.", 3)
        return self if ratings == "normal" else self.short_term

    def inflow(self, m: Any, bus: str) -> Any:
        """Return all that flows into a bus in the Pyomo model."""
        return sum(self.kinds[c.kind].inflow(m, c.name, field) for c, field in self._attached[bus])

    @functools.cached_property
    def _attached(self) -> dict[str, list[tuple[Any, str]]]:
        attached = defaultdict(list)
        for kind, members in self.of_kind.items():
            for field, member in itertools.product(bus_fields(KINDS[kind]), members):
                attached[getattr(member, field)].append((member, field))
        return attached

    def state(self, out: Out = ()) -> Floats:
        """Return the state in which only ``out`` has lost capacity."""
        if not isinstance(out, Iterable):
            raise InputError(f"out must be a list of names, or a mapping from name to capacity left, not {out!r}")
        left = out if isinstance(out, Mapping) else dict.fromkeys([out] if isinstance(out, str) else out, 0.0)
        left = {as_known(name, self.column): share for name, share in left.items()}
        unknown = (f"out: {self.why_unknown(name)}" for name in left if name not in self.column)
        raise_faults(unknown, error=UnknownNameError)
        state = np.ones(len(self.names))
        for name, share in left.items():
            what = f"out: the capacity left to {name!r}"
            state[self.column[name]] = require_number(what, share, "from 0 to 1", lambda share: 0 <= share <= 1)
        return state

    def out(self, state: Floats) -> dict[str, float]:
        """Return the capacity left to each component that has lost some."""
        return {self.names[column]: max(float(state[column]), 0.0) + 0.0 for column in np.flatnonzero(state < 1)}

    def hour(self, hour: int | None) -> int:
        """Return a user's hour, checked against the profiles."""
        if hour is None:
            return STATED
        if not self.hours:
            raise InputError(f"hour {hour} was asked for, but no load or generator follows a profile")
        if require_count("hour", hour, least=0) >= self.hours:
            raise InputError(f"hour must be from 0 to {self.hours - 1}, as the profiles have {self.hours} rows")
        return int(hour)

    def when(self, hour: int) -> str:
        """Word a row of the profiles, so that nobody takes that of a quarter of an hour for an hour."""
        return f"hour {hour}" if self.step_hours == 1 else f"row {hour} of the {self.step_hours * 60:g}-minute profiles"

    def load_mw(self, hours: Ints) -> Floats:
        """Return the load of each AC bus, a row for each of ``hours``."""
        return self.ac_buses.load * self.multipliers[hours].take(self.ac_buses.profile, axis=1)

    def every_hour(self) -> Ints:
        """Return the hours that a study averages over: the profiles' rows, or the stated MW alone."""
        return np.arange(self.hours) if self.hours else np.array([STATED])

    def hardest_hours(self) -> Ints:
        """Return the rows of the profiles, from the most load for their generation down."""
        hours, units = self.every_hour(), self.generators
        supply = self.multipliers[hours][:, units.profile] @ units.max_p
        return np.argsort(supply - self.load_mw(hours).sum(axis=1), kind="stable")

    def why_unknown(self, name: object) -> str:
        """Say why a name has no column in a state."""
        if name in self.ac_buses.names:
            return f"{name!r} is an AC bus, which cannot fail; name the equipment at it instead"
        return f"the grid has no component called {name!r}{suggestion(name, self.names)}"

    def column_of(self, name: str, place: str) -> int:
        """Return the column of a component that the user named in ``place``."""
        name = as_known(name, self.column)
        if name not in self.column:
            raise UnknownNameError(f"{place}: {self.why_unknown(name)}")
        return self.column[name]

    def ac_bus_named(self, bus: object, place: str = "bus") -> int:
        """Return the position of the AC bus that a user named in ``place``."""
        bus = as_known(bus, self.bus_position) if isinstance(bus, str) else bus
        if not isinstance(bus, str) or bus not in self.ac_buses.names:
            others = "; load is shed at AC buses" if place == "bus" else f"; it has {some_of(self.ac_buses.names, 8)}"
            hint = others if bus in self.names else suggestion(bus, self.ac_buses.names)
            raise UnknownNameError(f"{place}: the grid has no AC bus called {bus!r}{hint}")
        return self.bus_position[bus]
