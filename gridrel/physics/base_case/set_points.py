"""The schedules and set points under which the power flow is at a given operating point."""

from collections import defaultdict
from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.errors import GridrelError
from gridrel.physics.components.ac_line import SHIFT
from gridrel.physics.components.kind import Point
from gridrel.physics.flow.power_flow import Flows, flows_of, violations
from gridrel.physics.flow.regions import Regions
from gridrel.physics.network import STATED, Network
from gridrel.physics.numerics.groups import first_highest
from gridrel.wording import some_of

Changes = dict[str, dict[str, Any]]
"""New values of fields, by the name of their component."""

_SAME_MW = 0.01
_MW_DECIMALS, _PU_DECIMALS = 6, 12


def set_points_for(network: Network, hour: int, stated: Flows, point: Point) -> tuple[Changes, list[str]]:
    """Return the least changes to the controls that give the point, and the names of what had to stop regulating.

    ``stated`` is the power flow before, which says what each converter does.
    """
    writer = _Writer(network, hour, stated, {name: values[0] for name, values in point.items()})
    for step in (writer.set_points, writer.shares, writer.demote_converters, writer.demote_slacks, writer.demote_dcdcs):
        step()
        if writer.is_reproduced():
            return dict(writer.changes), writer.demoted
    off = [limit["component"] for limit in writer.broken] or writer.differing()
    raise GridrelError(f"a feasible operating point exists, but the controls cannot hold it at {some_of(off)}")


class _Writer:
    """Each step changes more than the one before, and is taken only if the power flow is not yet at the point."""

    def __init__(self, network: Network, hour: int, stated: Flows, point: Point) -> None:
        self._network, self._hour, self._stated, self._point = network, hour, stated, point
        self._flows = stated
        self.changes: Changes = defaultdict(dict)
        self.demoted: list[str] = []
        self.broken: list[dict[str, Any]] = []

    def set_points(self) -> None:
        """Give the loads, the generators, the converters and the phase shifters their values."""
        network, point = self._network, self._point
        if self._hour != STATED:
            self._freeze()
        for bus in np.flatnonzero(point["shed_mw"]):
            served = self._stated.conditions.load[0, bus] - point["shed_mw"][bus]
            self.changes[network.ac_buses.names[bus]]["load_mw"] = max(_mw(served), 0.0)
        units = network.generators
        share_by_angles = "angle_rad" in point and len(set(units.bus[units.is_slack].tolist())) > 1
        for at, unit in self._working("generator"):
            if not units.is_slack[at]:
                self._schedule(at)
            elif share_by_angles:
                self.changes[unit.name]["slack_angle_degree"] = _pu(np.degrees(point["angle_rad"][units.bus[at]]))
        for at, converter in self._working("converter"):
            self.changes[converter.name] |= self._control(at, converter)
        for at, dcdc in self._working("dcdc"):
            took_over = self._stated.controls.branch_took_over[0, network.dc_branches.names.index(dcdc.name)]
            if dcdc.control == "ratio" or took_over:
                self.changes[dcdc.name]["ratio"] = _pu(point["dcdc_ratio"][at])
            if dcdc.control == "power":
                self.changes[dcdc.name]["p_set_mw"] = self._delivered_mw(at)
        for at, line in self._working("ac_line"):
            if line.min_shift_degree is not None and SHIFT in point:
                shift = np.clip(_pu(point[SHIFT][at]), line.min_shift_degree, line.max_shift_degree)
                self.changes[line.name]["shift_degree"] = float(shift)

    def shares(self) -> None:
        """Ties, and the converters of an AC island without generators, share power by a rule unless told otherwise."""
        for at, line in self._working("ac_line"):
            if line.x_pu is None:
                self.changes[line.name]["p_set_mw"] = _mw(self._point["ac_line_p_mw"][at])
        for at, converter in self._working("converter"):
            if self._stated.controls.follows_ac[0, at]:
                self.changes[converter.name] |= self._fixed_power(at)

    def demote_converters(self) -> None:
        """Of those that hold a voltage together and do not share as needed, only the largest goes on with that."""
        converters, controls = self._network.converters, self._flows.controls
        region = Regions.under(self._network, controls).converter[0].region
        differing = self._differs("converter_p_ac_mw") & controls.holds_voltage
        together = controls.holds_voltage & np.isin(region, region[differing])
        for at in _all_but_largest(together, converters.rating, region):
            self.changes[converters.names[at]] |= self._fixed_power(at)
            self.demoted.append(converters.names[at])

    def demote_slacks(self) -> None:
        """Likewise for the slacks of an AC island."""
        units = self._network.generators
        differing = self._differs("generator_p_mw") & units.is_slack
        for at in _all_but_largest(differing, units.max_p, self._flows.conditions.ac_island[:, units.bus]):
            self._schedule(at)
            self.changes[units.names[at]]["slack_angle_degree"] = None
            self.demoted.append(units.names[at])

    def demote_dcdcs(self) -> None:
        """Ratios do not divide a current among DC/DC converters without resistance."""
        for at, dcdc in self._working("dcdc"):
            if dcdc.control == "ratio" and self._differs("dcdc_current_mw")[0, at]:
                self.changes[dcdc.name] |= {"control": "power", "p_set_mw": self._delivered_mw(at)}
                self.demoted.append(dcdc.name)

    def is_reproduced(self) -> bool:
        """Solve the power flow under the changes so far."""
        changed = self._network.updated(self.changes)
        self._flows = flows_of(changed, np.ones((1, len(changed.names))), np.array([STATED]))
        self.broken = violations(changed, self._flows)[0]
        return bool(self._flows.converged[0]) and not self.broken and not self.differing()

    def differing(self) -> list[str]:
        """Return the converters and the generators that the last power flow has elsewhere."""
        kinds = (self._network.converters, "converter_p_ac_mw"), (self._network.generators, "generator_p_mw")
        return [kind.names[at] for kind, quantity in kinds for at in np.flatnonzero(self._differs(quantity))]

    def _differs(self, quantity: str) -> Flags:
        return ~(np.abs(self._flows.point[quantity] - self._point[quantity]) <= _SAME_MW)

    def _control(self, at: int, converter: Any) -> dict[str, Any]:
        controls = self._stated.controls
        v_pu, p_mw = (
            self._network.converters.u(self._point)[at],
            self._point[f"converter_p_{converter.p_set_side}_mw"][at],
        )
        voltage, power = {"v_set_pu": _pu(v_pu)}, {"p_set_mw": _mw(p_mw)}
        if converter.control == "voltage":
            return voltage
        if controls.follows_ac[0, at]:
            return {}
        if controls.holds_voltage[0, at]:
            return voltage | (power if converter.control else {"control": "voltage"})
        if converter.control == "droop":
            by_its_law = (converter.p_set_mw or 0.0) - controls.droop[0, at] * (v_pu - converter.v_set_pu)
            return {} if abs(by_its_law - p_mw) < 10**-_MW_DECIMALS else voltage | power
        return power if converter.control else self._fixed_power(at)

    def _delivered_mw(self, dcdc: int) -> float:
        return _mw(self._point["dcdc_current_mw"][dcdc] * self._network.dcdcs.u(self._point, "to_bus")[dcdc])

    def _fixed_power(self, converter: int) -> dict[str, Any]:
        """On the AC side, or a change in its losses would push it or its generators past a limit that they are at."""
        return {"control": "power", "p_set_side": "ac", "p_set_mw": _mw(self._point["converter_p_ac_mw"][converter])}

    def _schedule(self, at: int) -> None:
        units = self._network.generators
        p_mw = max(_mw(self._point["generator_p_mw"][at]), -units.max_consumption[at]) + 0.0
        self.changes[units.names[at]]["p_mw"] = float(p_mw)

    def _freeze(self) -> None:
        """Put the hour's multipliers into the stated MW."""
        network = self._network
        for part in (c for c in network.contents if getattr(c, "profile", None)):
            fields, own = self.changes[part.name], vars(part)
            multiplier = network.multipliers.item(self._hour, network.profile_position[own["profile"]])
            fields |= {key: own[key] * multiplier for key in ("load_mw", "max_p_mw", "p_mw") if own.get(key)}
            fields["profile"] = None
            if "max_p_mw" in fields:
                fields["min_p_mw"] = min(own["min_p_mw"], fields["max_p_mw"])

    def _working(self, kind: str) -> list[tuple[int, Any]]:
        members = self._network.kinds[kind].members
        return [(at, members[at]) for at in np.flatnonzero(self._stated.conditions.capacity[kind][0]).tolist()]


def _all_but_largest(among: Flags, size: Floats, groups: Ints) -> list[int]:
    largest = first_highest(size[None], among, groups, int(groups.max(initial=0)) + 1)
    return np.flatnonzero(among & ~largest).tolist()


def _mw(power: float) -> float:
    return round(float(power), _MW_DECIMALS) + 0.0


def _pu(value: float) -> float:
    return round(float(value), _PU_DECIMALS) + 0.0
