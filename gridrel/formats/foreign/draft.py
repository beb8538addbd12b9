"""A grid in the making, and the stand-ins for what other tools have and gridrel has not."""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Iterable

from gridrel.errors import InputError
from gridrel.formats.foreign.aggregation import merge_areas
from gridrel.formats.foreign.import_options import ImportOptions
from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.rows import Names
from gridrel.formats.native.document import MAX_COMPONENTS
from gridrel.model.components import ACBus, ACLine, Component, Converter, DCBus, DCLine, Generator
from gridrel.model.grid import Grid

NEVER_FAILS = 0.0
"""The unavailability of a stand-in, which is no real equipment."""

UNKNOWN_LENGTH_KM = 1.0
NO_LENGTH = "length of a DC line: 1 km, so give its failure rate per year and not per 100 km"

# A link has no resistance, so its voltage changes no power.
_LINK_KV = 500.0
# A converter's loss law holds only while more power in gives more power out.
_LARGEST_LOSS = 0.25


def no_limit_mw(powers: Iterable[object]) -> float:
    """Return a rating that never binds: twice the sum of these powers, rounded up to one digit."""
    sizes = (abs(power) for power in powers if isinstance(power, int | float))
    twice = max(2.0 * sum(size for size in sizes if size < 1e12), 1.0)
    step = 10.0 ** math.floor(math.log10(twice))
    return step * math.ceil(twice / step)


@dataclasses.dataclass(frozen=True)
class Link:
    """A point-to-point link between AC buses that delivers ``p − loss_mw − loss_share · p`` of ``p``."""

    name: str
    sender: str
    receiver: str
    p_mw: float
    rating_mw: float
    loss_mw: float
    loss_share: float
    reversible: bool
    in_service: bool


class Draft:
    """Collects an import's components, and counts what does not carry over exactly."""

    def __init__(self, options: ImportOptions, omissions: Omissions, names: Names, unlimited_mw: float) -> None:
        self.omissions = omissions
        self.names = names
        self.unlimited_mw = unlimited_mw
        self._options = options
        self._components: list[Component] = []
        self._load_mw: defaultdict[str, float] = defaultdict(float)

    def add(self, *components: Component) -> None:
        """Add components as they are."""
        self._components += components
        if len(self._components) > MAX_COMPONENTS:
            raise InputError(f"the grid is over the limit of {MAX_COMPONENTS:,} components")

    def finite(self, limit_mw: float, what: str) -> float:
        """Return a limit, or one that never binds in place of infinity."""
        if limit_mw < math.inf:
            return limit_mw
        self.omissions.assume(f"{what}: {self.unlimited_mw:,.0f} MW, which stands for no limit")
        return self.unlimited_mw

    def converter_rating(self, limit_mw: float, resistance: float) -> float:
        """Return a converter's limit, or a stand-in. ``resistance`` is its loss in MW per MW squared."""
        if limit_mw == math.inf and resistance * self.unlimited_mw > _LARGEST_LOSS:
            self.omissions.assume("rating of a converter: the power at which it would lose a quarter")
            return _LARGEST_LOSS / resistance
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
        self, name: str, bus: str, *, max_p_mw: float, min_p_mw: float, p_mw: float | None, in_service: bool
    ) -> None:
        """Add a unit. One without a schedule is a slack, and one that can only consume is a load."""
        consumption = -min(p_mw or 0.0, max_p_mw, 0.0)
        if max_p_mw <= 0 and (consumption or min_p_mw < 0):
            self.omissions.approximate("generator that only consumes: a load of its scheduled power")
            self._load_mw[bus] += consumption * in_service
            return
        self.omissions.drop("scheduled consumption of a generator", consumption > 0)
        self.omissions.drop("ability of a generator to consume", min_p_mw < 0)
        if not self._options.keep_min_p:
            self.omissions.drop(what := "minimum output of a generator", min_p_mw > 0)
            self.omissions.advise(what, "keep_min_p", "keeps it")
            min_p_mw = 0.0
        self.add(
            Generator(
                name,
                bus=bus,
                max_p_mw=self.finite(max_p_mw, "highest output of a generator"),
                min_p_mw=max(min_p_mw, 0.0),
                p_mw=None if p_mw is None else max(p_mw, 0.0),
                in_service=in_service,
            )
        )

    def add_infinite_bus(self, name: str, bus: str, *, in_service: bool = True) -> None:
        """Add a source that has no limit and never fails."""
        supply = self.finite(math.inf, "supply of an external grid that never fails")
        self.add(Generator(name, bus=bus, max_p_mw=supply, in_service=in_service, unavailability=NEVER_FAILS))

    def add_ac_line(
        self,
        name: str,
        ends: tuple[str, str],
        *,
        x_pu: float | None,
        rating_mw: float,
        in_service: bool,
        length_km: float | None = None,
    ) -> None:
        """Add an AC branch. A rating of 0 means no limit."""
        if ends[0] == ends[1]:
            self.omissions.drop("AC branch with both ends on one bus")
            return
        self.add(
            ACLine(
                name,
                from_bus=ends[0],
                to_bus=ends[1],
                x_pu=x_pu,
                rating_mw=rating_mw or None,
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

    def add_link(self, link: Link) -> None:
        """Add a link as two converters and a DC line without resistance, which bears the link's name."""
        if link.rating_mw == 0:
            self.omissions.drop("dcline with a limit of 0 MW")
            return
        self.omissions.approximate("dcline: two converters and a DC line without resistance")
        self.omissions.assume(NO_LENGTH)
        rating = self.finite(link.rating_mw, "rating of a dcline")
        start, end, sending, receiving = (
            self.names.new(f"{link.name}.{part}") for part in ("dc1", "dc2", "conv1", "conv2")
        )
        station = functools.partial(Converter, rating_mw=rating, in_service=link.in_service)
        self.add(
            DCBus(start, vn_kv=_LINK_KV),
            # At exactly 1 pu the loss in proportion to the current is in proportion to the power.
            DCBus(end, vn_kv=_LINK_KV, min_v_pu=1, max_v_pu=1),
            DCLine(
                link.name,
                from_bus=start,
                to_bus=end,
                length_km=UNKNOWN_LENGTH_KM,
                r_ohm_per_km=0,
                in_service=link.in_service,
            ),
            station(
                sending,
                ac_bus=link.sender,
                dc_bus=start,
                direction="both" if link.reversible else "rectifier",
                control="power",
                p_set_mw=link.p_mw,
            ),
            station(
                receiving,
                ac_bus=link.receiver,
                dc_bus=end,
                direction="both" if link.reversible else "inverter",
                loss_a_pu=link.loss_mw / rating,
                loss_b_pu=link.loss_share,
                control="voltage",
            ),
        )

    def finish(self, title: str, source: str) -> Grid:
        """Return the checked grid, and list the omissions in its description and in one warning."""
        self.omissions.approximate("name used more than once: table and index added", self.names.renamed)
        grid = Grid(title).add(*map(self._loaded, self._components))
        grid.validate()
        if self._options.aggregate_ac:
            grid = merge_areas(grid, self.omissions)
        grid.description = self.omissions.report(f"Imported from {source}, which has no outage data.")
        return grid

    def _loaded(self, component: Component) -> Component:
        if isinstance(component, ACBus) and component.name in self._load_mw:
            return dataclasses.replace(component, load_mw=self._load_mw[component.name])
        return component
