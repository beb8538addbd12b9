"""DC lines."""

import math
from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.components.branch import LineKind
from gridrel.physics.components.kind import Limit, Point
from gridrel.physics.conditions import Conditions


class DCLines(LineKind):
    """The resistance may be zero."""

    name, cause, flow = "dc_line", "line", "line_current_mw"
    variables: tuple[str, ...] = (flow,)
    given = ("dc_line_capacity",)
    bounded_by: ClassVar[dict[str, tuple[str, str]]] = {flow: ("max_i_ka", "max_i_ka")}
    per_unit_equations: tuple[str, ...] = ("ohms_law",)

    def _compile(self) -> None:
        super()._compile()
        buses = self.network.dc_buses
        self._mw_per_ka = buses.mw_per_ka[self.to_bus]
        self.impedance = self.values("length_km") * self.values("r_ohm_per_km") / buses.base_ohm_mw[self.to_bus]
        self.limit = self.values("max_i_ka", math.inf) * self._mw_per_ka

    def ohms_law(self, m: Any, line: Any, k: int) -> Any:
        """The voltage drop along the line."""
        return m.v_pu[line.from_bus] - m.v_pu[line.to_bus] - self.impedance.item(k) * m.line_current_mw[line.name]

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        i_ka, max_i_ka = point[self.flow] / self._mw_per_ka, self.limit / self._mw_per_ka
        return [self._rating(conditions, "i_ka", self.variables, i_ka, max_i_ka)._replace(tolerance=1e-6)]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        current, live = point[self.flow], conditions.capacity[self.name] > 0
        p_from, p_to = (np.where(live, point["v_pu"][:, end], 0.0) * current for end in (self.from_bus, self.to_bus))
        return {"p_from_mw": p_from, "p_to_mw": p_to, "loss_mw": p_from - p_to, "i_ka": current / self._mw_per_ka}
