"""A grid in the making, and the stand-ins for what other tools have and gridrel has not."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from gridrel.errors import InputError
from gridrel.formats.foreign.aggregation import merge_areas
from gridrel.formats.foreign.angles import count_clashing_shifts, with_slack_angles
from gridrel.formats.foreign.import_options import ImportOptions
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.placeholders import is_placeholder, is_placeholder_power
from gridrel.formats.foreign.rows import Names
from gridrel.formats.native.document import MAX_COMPONENTS
from gridrel.model.bases import Component
from gridrel.model.components import ONE_WATT_MW, ACBus, ACLine, Converter, Generator
from gridrel.model.grid import Grid

NEVER_FAILS = 0.0
"""The unavailability of a stand-in, which is no real equipment."""

UNKNOWN_LENGTH_KM = 1.0
NO_LENGTH = "length of a DC line: 1 km, so give its failure rate per year and not per 100 km"

LARGEST_LOSS = 0.25
"""A converter's loss law holds only while more power in gives more power out."""

_SHIFTER_X_PU = 1e-5


def no_limit_mw(powers: Iterable[object]) -> float:
    """Return a rating that never binds: twice the sum of these powers, rounded up to one digit."""
    sizes = (abs(power) for power in powers if isinstance(power, int | float))
    twice = max(2.0 * sum(size for size in sizes if size < 1e12), 1.0)
    step = 10.0 ** math.floor(math.log10(twice))
    return step * math.ceil(twice / step)


class Draft:
    """Collects an import's components, and counts what does not carry over exactly."""

    def __init__(self, options: ImportOptions, omissions: Omissions, names: Names, unlimited_mw: float) -> None:
        self.omissions = omissions
        self.names = names
        self.unlimited_mw = unlimited_mw
        self.lifts_placeholders = options.lift_placeholders
        self._options = options
        self.components: list[Component] = []
        self._load_mw: defaultdict[str, float] = defaultdict(float)
        self._changes: dict[str, dict[str, Any]] = {}
        self._slacks: set[str] = set()
        self.angle_of_bus: dict[str, float] = {}

    def add(self, *components: Component) -> None:
        """Add components as they are."""
        self.components += components
        if len(self.components) > MAX_COMPONENTS:
            raise InputError(f"the grid is over the limit of {MAX_COMPONENTS:,} components")

    def update(self, name: str, **fields: Any) -> None:
        """Change a component that was added, once it is finished."""
        self._changes[name] = fields

    def rating(self, stated: float, unit: str = "MW", mw_per_unit: float = 1.0) -> float:
        """Return a rating in MW, or infinity for a placeholder that is to be lifted. Placeholders are counted."""
        limit_mw = stated * mw_per_unit
        if is_placeholder(stated):
            what = f"placeholder rating of {stated:,.9g} {unit}"
        elif is_placeholder(limit_mw):
            what = f"placeholder rating of {limit_mw:,.9g} MW"
        else:
            return limit_mw
        can_bind = limit_mw < self.unlimited_mw
        if self.lifts_placeholders:
            (self.omissions.assume if can_bind else self.omissions.ignore)(f"{what}, lifted")
            return math.inf
        what += ", kept as a limit" if can_bind else ", too high to bind"
        (self.omissions.doubt if can_bind else self.omissions.ignore)(what)
        self.omissions.advise(what, "lift_placeholders", "lifts it")
        return limit_mw

    def finite(self, limit_mw: float, what: str) -> float:
        """Return a limit, or one that never binds in place of infinity."""
        if limit_mw < math.inf:
            return limit_mw
        self.omissions.assume(f"{what}: {self.unlimited_mw:,.0f} MW, which stands for no limit")
        return self.unlimited_mw

    def converter_rating(self, limit_mw: float, resistance: float) -> float:
        """Return a converter's limit, or a stand-in. ``resistance`` is its loss in MW per MW squared."""
        if limit_mw == math.inf and resistance * self.unlimited_mw > LARGEST_LOSS:
            self.omissions.assume("rating of a converter: the power at which it would lose a quarter")
            return LARGEST_LOSS / resistance
        return self.finite(limit_mw, "rating of a converter")

    def add_load(self, label: str, bus: str, p_mw: float) -> None:
        """Add to a bus's load. A negative load is a generator."""
        if p_mw >= 0:
            self._load_mw[bus] += p_mw
            return
        self.omissions.approximate("negative load: a generator that never fails")
        name = self.names.new(f"{label}.infeed")
        self.add(Generator(name, bus=bus, max_p_mw=-p_mw, p_mw=-p_mw, unavailability=NEVER_FAILS))

    def add_generator(
        self,
        name: str,
        bus: str,
        *,
        max_p_mw: float,
        min_p_mw: float,
        p_mw: float | None,
        in_service: bool,
    ) -> None:
        """Add a unit. One without a schedule is a slack, and a negative schedule or lowest output lets it consume."""
        consumption_mw = -min(min_p_mw if min_p_mw < 0 else p_mw or 0.0, 0.0)
        self.omissions.approximate(
            "unit that can consume: it does so in a power flow only, and what it takes is not load that can be shed",
            0 < consumption_mw < math.inf or (p_mw or 0.0) < 0,
        )
        if not self._options.keep_min_p:
            self.omissions.drop(what := "minimum output of a generator", min_p_mw > 0)
            self.omissions.advise(what, "keep_min_p", "keeps it")
            min_p_mw = 0.0
        if max_p_mw != p_mw and is_placeholder_power(max_p_mw):
            max_p_mw = self.rating(max_p_mw)
        if max_p_mw <= 0 < (p_mw or 0.0):
            self.omissions.doubt("unit scheduled above a highest output of 0: it runs in a power flow only")
            max_p_mw = ONE_WATT_MW
        if p_mw is None:
            self._slacks.add(name)
        self.add(
            Generator(
                name,
                bus=bus,
                max_p_mw=self.finite(max(max_p_mw, 0.0), "highest output of a generator"),
                min_p_mw=max(min_p_mw, 0.0),
                p_mw=p_mw,
                max_consumption_mw=self._intake_mw(consumption_mw),
                in_service=in_service,
            )
        )

    def add_infinite_bus(self, name: str, bus: str, *, min_p_mw: float = -math.inf, in_service: bool = True) -> None:
        """Add a slack that can supply any power and never fails."""
        self._slacks.add(name)
        self.omissions.drop("minimum output of an external grid without a maximum", min_p_mw > 0)
        self.add(
            Generator(
                name,
                bus=bus,
                max_p_mw=self.finite(math.inf, "supply of an external grid that never fails"),
                max_consumption_mw=self._intake_mw(-min_p_mw),
                in_service=in_service,
                unavailability=NEVER_FAILS,
            )
        )

    def _intake_mw(self, limit_mw: float) -> float:
        return self.unlimited_mw if limit_mw == math.inf else max(0.0, limit_mw)

    def add_ac_line(
        self,
        name: str,
        ends: tuple[str, str],
        *,
        x_pu: float | None,
        rating_mw: float,
        in_service: bool,
        length_km: float | None = None,
        shift_degree: float = 0.0,
        shift_range: tuple[float, float] | None = None,
        emergency_rating_pu: float = 1.0,
    ) -> None:
        """Add an AC branch. A rating of 0 means no limit."""
        if ends[0] == ends[1]:
            self.omissions.drop("AC branch with both ends on one bus")
            return
        if x_pu == 0 and (shift_degree or shift_range):
            self.omissions.assume(f"reactance of a phase shifter that has none: {_SHIFTER_X_PU:g} pu")
            x_pu = _SHIFTER_X_PU
        low, high = shift_range or (None, None)
        self.add(
            ACLine(
                name,
                from_bus=ends[0],
                to_bus=ends[1],
                x_pu=x_pu,
                rating_mw=rating_mw or None,
                emergency_rating_pu=emergency_rating_pu,
                shift_degree=shift_degree,
                min_shift_degree=low,
                max_shift_degree=high,
                length_km=length_km,
                in_service=in_service,
            )
        )

    def add_dc_load(self, name: str, dc_bus: str, p_mw: float) -> None:
        """Add a load on a DC bus, or a source of fixed power if it is negative."""
        if p_mw < 0:
            bus = self.add_dc_terminal(name, dc_bus, rating_mw=-p_mw, p_set_mw=-p_mw)
            unit = self.names.new(f"{name}.infeed")
            self.add(Generator(unit, bus=bus, max_p_mw=-p_mw, unavailability=NEVER_FAILS))
        elif p_mw > 0:
            # Twice the load leaves room for a profile.
            self._load_mw[self.add_dc_terminal(name, dc_bus, rating_mw=2 * p_mw, p_set_mw=-p_mw)] += p_mw

    def add_dc_terminal(
        self, name: str, dc_bus: str, *, rating_mw: float, p_set_mw: float | None, v_set_pu: float = 1.0
    ) -> str:
        """Return a new AC bus behind an ideal converter, which holds a given power or else the voltage."""
        self.omissions.approximate(
            "load or source on a DC bus: its own AC bus, behind a lossless converter that never fails"
        )
        self.add(
            ACBus(name),
            Converter(
                self.names.new(f"{name}.conv"),
                ac_bus=name,
                dc_bus=dc_bus,
                rating_mw=rating_mw,
                control="voltage" if p_set_mw is None else "power",
                p_set_mw=p_set_mw,
                v_set_pu=v_set_pu,
                unavailability=NEVER_FAILS,
            ),
        )
        return name

    def finish(self, title: str, source: str) -> Grid:
        """Return the checked grid, and list the omissions in its description and in one warning."""
        self.omissions.ignore("repeated name, given its table and index", self.names.renamed)
        components = list(map(self._finished, self.components))
        grid = Grid(title).add(*with_slack_angles(components, self._slacks, self.angle_of_bus, self.omissions))
        grid.validate()
        if self._options.aggregate_ac:
            grid = merge_areas(grid, self.omissions)
        else:
            count_clashing_shifts(components, self.omissions)
        grid.description = self.omissions.report(f"Imported from {source}.")
        return grid

    def _finished(self, component: Component) -> Component:
        if isinstance(component, ACBus) and component.name in self._load_mw:
            return dataclasses.replace(component, load_mw=self._load_mw[component.name])
        return dataclasses.replace(component, **fields) if (fields := self._changes.get(component.name)) else component
