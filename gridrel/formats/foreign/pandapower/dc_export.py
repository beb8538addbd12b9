"""The DC side of an exported network."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.pandapower.ac_export import AC_KV, geodata
from gridrel.formats.foreign.pandapower.dc_grid import LIMIT_COLUMNS
from gridrel.formats.foreign.pandapower.snapshot import Joint, Snapshot, voltage_roles
from gridrel.formats.foreign.rows import Names

# pandapower divides by every resistance. This one, in MW per MW squared, loses 1 kW at 1,000 MW.
_LEAST_RESISTANCE = 1e-9
_COUPLING_X_PU = 0.1
_TERMINAL_X_PU = 0.01
# pandapower starts a voltage holder with its terminal at the set point and its valves at 1 pu. The false
# power between the two must neither turn the AC angle far, nor swamp a converter that has to pass it on.
_FIRST_STEP_RAD = 0.1
_FIRST_STEP_PU = 2.0
_HOLDS_SOONER = {"voltage": 0, "droop": 1, None: 2, "power": 3}
_DCDC_RANK = 4


class Vsc(NamedTuple):
    """A converter, or half of a DC/DC converter. ``resistance`` is its loss in MW per MW squared."""

    name: str
    ac_bus: int
    ac_island: Hashable
    dc_bus: str
    in_service: bool
    rating_mw: float
    resistance: float
    no_load_mw: float
    p_dc_mw: float
    v_set_pu: float = 1.0
    direction: str = "both"
    rank: int = _DCDC_RANK
    limits_by_direction: tuple[tuple[str, float], ...] = ()


class DCExport:
    """Writes DC buses, lines and converters, each table in the grid's order."""

    def __init__(self, pandapower: Any, net: Any, snapshot: Snapshot, omissions: Omissions) -> None:
        self._pp = pandapower
        self._net = net
        self._snapshot = snapshot
        self._omissions = omissions
        self._buses = {bus.name: bus for bus in snapshot.of_kind["dc_bus"]}
        self._names = Names([*snapshot.ac_island, *snapshot.capacity])
        self._index = {name: number for number, name in enumerate(self._buses)}
        self.dcdc_of_half: dict[str, str] = {}

    def write(self, ac_index: Mapping[str, int]) -> None:
        """Add every DC element."""
        snapshot = self._snapshot
        for bus in self._buses.values():
            self._add_bus(bus)
        for line in snapshot.of_kind["dc_line"]:
            self._add_line(line)
        units = [self._station(converter, ac_index) for converter in snapshot.of_kind["converter"]]
        units += self._dcdc_halves()
        joints = [
            Joint(unit.name, unit.ac_island, snapshot.dc_island[unit.dc_bus], (unit.rank, -unit.rating_mw))
            for unit in units
            if unit.in_service
        ]
        supplied = list(snapshot.slack_generators())
        roles = voltage_roles(joints, supplied)
        sharing = Counter(unit.ac_bus for unit in units)
        for unit in units:
            if roles[unit.name] == "dc" and unit.ac_island not in supplied:
                unit = self._damped(unit)
            needs_own_bus = roles[unit.name] == "ac" and sharing[unit.ac_bus] > 1
            self._add_vsc(self._on_own_bus(unit) if needs_own_bus else unit, roles[unit.name])
        kept = {"voltage": "dc", "power": ""}
        self._omissions.approximate(
            "control of a converter: it holds its present power or voltage",
            sum(
                kept.get(c.control) != roles[c.name] or c.p_set_side == "ac"
                for c in snapshot.of_kind["converter"]
                if snapshot.capacity[c.name]
            ),
        )

    def _add_bus(self, bus: Any) -> None:
        self._pp.create_bus_dc(
            self._net,
            bus.vn_kv,
            name=bus.name,
            geodata=geodata(bus),
            in_service=self._snapshot.capacity[bus.name] > 0,
            min_vm_pu=bus.min_v_pu,
            max_vm_pu=bus.max_v_pu,
            poles=bus.poles,
        )

    def _add_line(self, line: Any) -> None:
        """Add a line whose poles are parallel circuits, since a ``line_dc`` carries U × I."""
        bus, share = self._buses[line.from_bus], self._snapshot.capacity[line.name]
        r_ohm, least_ohm = line.r_ohm_per_km * line.length_km, _LEAST_RESISTANCE * bus.poles * bus.vn_kv**2
        self._omissions.approximate("DC line without resistance: it loses 1 kW at 1,000 MW", r_ohm < least_ohm)
        self._omissions.assume("length of a DC line of 0 km: 1 km", not line.length_km)
        length_km = line.length_km or 1.0
        self._pp.create_line_dc_from_parameters(
            self._net,
            self._index[line.from_bus],
            self._index[line.to_bus],
            length_km=length_km,
            r_ohm_per_km=max(r_ohm, least_ohm) / length_km / (share or 1),
            max_i_ka=(line.max_i_ka or math.nan) * (share or 1),
            parallel=bus.poles,
            name=line.name,
            type="cs" if line.construction == "cable" else "ol",
            in_service=share > 0,
        )

    def _station(self, converter: Any, ac_index: Mapping[str, int]) -> Vsc:
        snapshot, name = self._snapshot, converter.name
        share = snapshot.capacity[name] or 1
        rating = converter.rating_mw * share
        resistance, no_load_mw = converter.loss_c_pu / rating, converter.loss_a_pu * rating
        p_dc_mw = snapshot.value(name, "p_dc_mw", converter.p_set_mw or 0.0)
        if snapshot.is_solved and snapshot.capacity[name]:
            u = snapshot.value(converter.dc_bus, "v_pu")
            no_load_mw = max(_shunt_mw(snapshot.value(name, "p_ac_mw"), p_dc_mw, u, resistance), 0.0)
        self._omissions.approximate(
            "loss_a_pu and loss_b_pu of a converter: pl_dc_mw, exact at this operating point only",
            bool(converter.loss_a_pu or converter.loss_b_pu),
        )
        self._omissions.approximate(
            "converter that is switched off or out in this state: out of service",
            converter.in_service and not snapshot.capacity[name],
        )
        self._omissions.approximate("MMC or LCC: a vsc", converter.technology != "vsc")
        return Vsc(
            name,
            ac_index[converter.ac_bus],
            snapshot.ac_island[converter.ac_bus],
            converter.dc_bus,
            snapshot.capacity[name] > 0,
            rating,
            resistance,
            no_load_mw,
            p_dc_mw,
            converter.v_set_pu,
            converter.direction,
            _HOLDS_SOONER[converter.control],
            tuple((field, limit * share) for field in LIMIT_COLUMNS if (limit := getattr(converter, field))),
        )

    def _dcdc_halves(self) -> Iterator[Vsc]:
        snapshot = self._snapshot
        for dcdc in snapshot.of_kind["dcdc"]:
            self._omissions.approximate("DC/DC converter: two vsc around an AC bus, without its ratio limits")
            share, far = snapshot.capacity[dcdc.name], self._buses[dcdc.to_bus]
            middle = self._pp.create_bus(self._net, AC_KV, name=dcdc.name)
            resistance = dcdc.r_ohm / (far.poles * far.vn_kv**2) / (share or 1)
            for end, bus, loss, p_dc_mw in (
                ("from", dcdc.from_bus, 0.0, -snapshot.value(dcdc.name, "p_from_mw")),
                ("to", dcdc.to_bus, resistance, snapshot.value(dcdc.name, "p_to_mw")),
            ):
                name, rating = self._names.new(f"{dcdc.name}.{end}"), dcdc.rating_mw * (share or 1)
                self.dcdc_of_half[name] = dcdc.name
                yield Vsc(name, middle, dcdc.name, bus, share > 0, rating, loss, 0.0, p_dc_mw)

    def _damped(self, unit: Vsc) -> Vsc:
        """Give a voltage holder enough resistance to converge, with the same loss at its present power."""
        u = self._snapshot.value(unit.dc_bus, "v_pu", unit.v_set_pu)
        resistance = abs(u - 1) / (_FIRST_STEP_PU * unit.rating_mw)
        if resistance <= unit.resistance:
            return unit
        self._omissions.approximate("vsc that holds a voltage from a passive AC bus: more r_dc_ohm, less pl_dc_mw")
        through_mw = unit.p_dc_mw + unit.no_load_mw * u**2
        p_ac_mw = through_mw + unit.resistance * (through_mw / u) ** 2
        return unit._replace(resistance=resistance, no_load_mw=_shunt_mw(p_ac_mw, unit.p_dc_mw, u, resistance))

    def _on_own_bus(self, unit: Vsc) -> Vsc:
        """Move a converter behind a short line: pandapower refuses two AC control modes on one bus."""
        self._omissions.assume("vsc that is an AC slack beside another vsc: its own bus, behind a short line")
        bus = self._pp.create_bus(self._net, AC_KV, name=self._names.new(f"{unit.name}.bus"))
        self._pp.create_line_from_parameters(
            self._net,
            unit.ac_bus,
            bus,
            length_km=1.0,
            r_ohm_per_km=0.0,
            x_ohm_per_km=_TERMINAL_X_PU * AC_KV**2 / unit.rating_mw,
            c_nf_per_km=0.0,
            max_i_ka=math.nan,
            name=self._names.new(f"{unit.name}.line"),
        )
        return unit._replace(ac_bus=bus)

    def _add_vsc(self, unit: Vsc, role: str) -> None:
        self._omissions.assume(f"reactance of a vsc: at most {_COUPLING_X_PU:g} pu of its rating")
        v_pu = self._snapshot.value(unit.dc_bus, "v_pu", unit.v_set_pu)
        resistance, reactance = max(unit.resistance, _LEAST_RESISTANCE), _COUPLING_X_PU / unit.rating_mw
        if role == "dc" and v_pu != 1:
            reactance = min(reactance, _FIRST_STEP_RAD * resistance / abs(v_pu - 1))
        self._pp.create_vsc(
            self._net,
            unit.ac_bus,
            self._index[unit.dc_bus],
            r_ohm=0.0,
            x_ohm=reactance * AC_KV**2,
            r_dc_ohm=resistance * self._buses[unit.dc_bus].vn_kv ** 2,
            pl_dc_mw=unit.no_load_mw,
            control_mode_ac="slack" if role == "ac" else "q_mvar",
            control_value_ac=1.0 if role == "ac" else 0.0,
            control_mode_dc="vm_pu" if role == "dc" else "p_mw",
            control_value_dc=v_pu if role == "dc" else 0.0 - unit.p_dc_mw,
            name=unit.name,
            in_service=unit.in_service,
            rating_mw=unit.rating_mw,
            direction=unit.direction,
            **dict(unit.limits_by_direction),
        )


def _shunt_mw(p_ac_mw: float, p_dc_mw: float, u: float, resistance: float) -> float:
    """Return the ``pl_dc_mw`` that gives these powers: a shunt at the DC terminal, behind ``r_dc_ohm``."""
    through_mw = 2 * p_ac_mw / (1 + math.sqrt(max(1 + 4 * resistance * p_ac_mw / u**2, 0)))
    return round((through_mw - p_dc_mw) / u**2, 9)
