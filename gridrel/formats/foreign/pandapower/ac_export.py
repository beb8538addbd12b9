"""The AC side of an exported network."""

import itertools
import math
from typing import Any

import networkx as nx

from gridrel.formats.foreign.omissions import Omissions
from gridrel.formats.foreign.pandapower.snapshot import Snapshot
from gridrel.model.components import AC_BASE_MVA

AC_KV = 400.0
"""A grid has no AC voltages, and in pu any one serves."""

_TIE_X_PU = 1e-3
_LEAST_X_PU = 1e-7


def geodata(bus: Any) -> tuple[float, float] | None:
    """Return a bus's position as pandapower takes it."""
    return None if bus.x is None or bus.y is None else (bus.x, bus.y)


def _shifts(line: Any) -> bool:
    return bool(line.shift_degree or line.min_shift_degree or line.max_shift_degree)


class ACExport:
    """Writes AC buses, loads, generators and lines, each table in the grid's order."""

    def __init__(self, pandapower: Any, net: Any, snapshot: Snapshot, omissions: Omissions) -> None:
        self._pp = pandapower
        self._net = net
        self._snapshot = snapshot
        self._omissions = omissions
        self.index = {bus.name: number for number, bus in enumerate(snapshot.of_kind["ac_bus"])}

    def write(self, *, after_shedding: bool) -> None:
        """Add every AC element."""
        self._buses(after_shedding)
        self._generators()
        self._lines()

    def _buses(self, after_shedding: bool) -> None:
        buses = self._snapshot.of_kind["ac_bus"]
        if not buses:
            return
        self._pp.create_buses(self._net, len(buses), AC_KV, name=list(self.index))
        self._net.bus["geo"] = [
            point and f'{{"coordinates": [{point[0]}, {point[1]}], "type": "Point"}}' for point in map(geodata, buses)
        ]
        self._omissions.ignore(f"AC bus put at {AC_KV:g} kV", len(buses))
        if names := [bus.name for bus in buses if bus.load_mw]:
            shed = [self._snapshot.value(name, "shed_mw") * after_shedding for name in names]
            served = [self._snapshot.value(name, "load_mw") - lost for name, lost in zip(names, shed, strict=True)]
            self._pp.create_loads(self._net, [self.index[name] for name in names], served, name=names)

    def _generators(self) -> None:
        snapshot = self._snapshot
        for unit in filter(snapshot.holds_angle, snapshot.of_kind["generator"]):
            self._add_ext_grid(unit)
        units = [unit for unit in snapshot.of_kind["generator"] if not snapshot.holds_angle(unit)]
        if not units:
            return
        self._omissions.drop("slack_angle_degree of a generator", sum(u.slack_angle_degree is not None for u in units))
        slacks = snapshot.slack_generators()
        live = [snapshot.capacity[unit.name] > 0 and snapshot.ac_island[unit.bus] in slacks for unit in units]
        highest = [snapshot.value(u.name, "max_p_mw") if on else u.max_p_mw for u, on in zip(units, live, strict=True)]
        self._pp.create_gens(
            self._net,
            [self.index[unit.bus] for unit in units],
            [snapshot.value(unit.name, "p_mw", unit.p_mw or 0.0) for unit in units],
            name=[unit.name for unit in units],
            max_p_mw=highest,
            min_p_mw=[self._lowest_mw(unit, p_mw) for unit, p_mw in zip(units, highest, strict=True)],
            slack=[slacks.get(snapshot.ac_island[unit.bus]) is unit for unit in units],
            controllable=True,
            in_service=live,
        )

    def _add_ext_grid(self, unit: Any) -> None:
        highest = self._snapshot.value(unit.name, "max_p_mw")
        self._pp.create_ext_grid(
            self._net,
            self.index[unit.bus],
            va_degree=unit.slack_angle_degree,
            name=unit.name,
            max_p_mw=highest,
            min_p_mw=self._lowest_mw(unit, highest),
        )

    def _lowest_mw(self, unit: Any, highest_mw: float) -> float:
        self._omissions.drop("min_p_mw of a unit that can consume", bool(unit.min_p_mw and unit.max_consumption_mw))
        lowest_mw = -unit.max_consumption_mw or unit.min_p_mw
        return float(min(lowest_mw * (self._snapshot.capacity[unit.name] or 1), highest_mw))

    def _lines(self) -> None:
        in_loops = self._ties_in_loops()
        for tie in in_loops.values():
            self._add_dcline(tie)
        lines = [line for line in self._snapshot.of_kind["ac_line"] if line.name not in in_loops]
        for shifter in filter(_shifts, lines):
            self._add_trafo(shifter)
        lines = list(itertools.filterfalse(_shifts, lines))
        if not lines:
            return
        shares = [self._snapshot.capacity[line.name] or 1.0 for line in lines]
        self._pp.create_lines_from_parameters(
            self._net,
            [self.index[line.from_bus] for line in lines],
            [self.index[line.to_bus] for line in lines],
            length_km=[line.length_km or 1.0 for line in lines],
            r_ohm_per_km=0.0,
            x_ohm_per_km=[self._x_ohm_per_km(line) / share for line, share in zip(lines, shares, strict=True)],
            c_nf_per_km=0.0,
            max_i_ka=[
                share * (line.rating_mw or math.nan) / (math.sqrt(3) * AC_KV)
                for line, share in zip(lines, shares, strict=True)
            ],
            name=[line.name for line in lines],
            in_service=[self._snapshot.capacity[line.name] > 0 for line in lines],
        )

    def _add_trafo(self, line: Any) -> None:
        """Add a phase shifter at its present angle. A ``max_loading_percent`` of 0 is no limit."""
        share, sn_mva = self._snapshot.capacity[line.name], line.rating_mw or AC_BASE_MVA
        self._omissions.drop("range of a phase shifter", line.min_shift_degree != line.max_shift_degree)
        self._pp.create_transformer_from_parameters(
            self._net,
            self.index[line.from_bus],
            self.index[line.to_bus],
            sn_mva=sn_mva * (share or 1),
            vn_hv_kv=AC_KV,
            vn_lv_kv=AC_KV,
            vkr_percent=0.0,
            vk_percent=100 * line.x_pu * sn_mva / AC_BASE_MVA,
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=self._snapshot.value(line.name, "shift_degree", line.shift_degree),
            max_loading_percent=100.0 if line.rating_mw else 0.0,
            name=line.name,
            in_service=share > 0,
        )

    def _x_ohm_per_km(self, line: Any) -> float:
        self._omissions.approximate(f"controllable tie: a line of {_TIE_X_PU:g} pu", line.x_pu is None)
        self._omissions.approximate(f"AC line without reactance: {_LEAST_X_PU:g} pu", line.x_pu == 0)
        self._omissions.ignore("AC line made 1 km long", not line.length_km)
        x_pu = _TIE_X_PU if line.x_pu is None else line.x_pu or _LEAST_X_PU
        return float(x_pu * AC_KV**2 / AC_BASE_MVA / (line.length_km or 1.0))

    def _ties_in_loops(self) -> dict[str, Any]:
        """Return the ties that close a loop. The flow of any other follows from the balance alone."""
        joined, closing = nx.utils.UnionFind(), {}
        # Buses that hold their angles are joined through the reference that they share.
        joined.union(*(unit.bus for unit in self._snapshot.of_kind["generator"] if self._snapshot.holds_angle(unit)))
        for line in sorted(self._snapshot.of_kind["ac_line"], key=lambda line: line.x_pu is None):
            if self._snapshot.capacity[line.name]:
                if line.x_pu is None and joined[line.from_bus] == joined[line.to_bus]:
                    closing[line.name] = line
                joined.union(line.from_bus, line.to_bus)
        return closing

    def _add_dcline(self, tie: Any) -> None:
        self._omissions.approximate("controllable tie in a loop: a lossless dcline at its present flow")
        self._pp.create_dcline(
            self._net,
            self.index[tie.from_bus],
            self.index[tie.to_bus],
            p_mw=self._snapshot.value(tie.name, "p_from_mw"),
            loss_percent=0.0,
            loss_mw=0.0,
            vm_from_pu=1.0,
            vm_to_pu=1.0,
            max_p_mw=self._snapshot.capacity[tie.name] * (tie.rating_mw or math.nan),
            name=tie.name,
        )
