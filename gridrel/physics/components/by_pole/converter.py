"""Converters between a pole and the neutral, or between the two poles."""

from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.by_pole.circuit import across, port_bounds, port_limit
from gridrel.physics.components.converter import Converters
from gridrel.physics.components.kind import Bounds, Limit, Point
from gridrel.physics.conditions import Conditions

U = "converter_u_pu"


class PoleConverters(Converters):
    """Their losses and limits are those of a balanced converter, with the voltage across each as its ``u``."""

    variables = (*Converters.variables, U)
    per_unit_equations = ("converter_voltage",)

    def converter_voltage(self, m: Any, converter: Any, k: int) -> Any:
        """The voltage across it, halved if it spans both poles."""
        return across(self.network, m, k) - m.converter_u_pu[converter.name]

    def _u(self, m: Any, converter: Any) -> Any:
        return m.converter_u_pu[converter.name]

    def u(self, point: Point) -> Floats:
        return point[U]

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        return super().bounds(conditions, live) | {U: port_bounds(self.network, self.dc_bus, live)}

    def bounded_at_bus(self) -> dict[str, str]:
        return {U: "dc_bus"}

    def point(self, conditions: Conditions, solved: Point) -> Point:
        return super().point(conditions, solved) | {U: np.where(conditions.converter > 0, solved[U], np.nan)}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        return [*super().limits(conditions, point), port_limit(self.network, "u_pu", U, self.dc_bus, point[U])]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        wiring, buses = self.network.wiring, self.network.dc_buses
        mw_per_ka = np.where(wiring.sign[: len(self)] != 0, buses.kv[self.dc_bus], buses.mw_per_ka[self.dc_bus])
        i_ka = point["converter_p_dc_mw"] / np.where(conditions.converter > 0, point[U], 1.0) / mw_per_ka
        return super().table(conditions, point) | {"u_pu": point[U], "i_ka": i_ka}
