"""DC buses."""

from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.kind import Bounds, Kind, Limit, Point
from gridrel.physics.conditions import Conditions


class DCBuses(Kind):
    """A dead bus has no voltage."""

    name = cause = "dc_bus"
    variables: tuple[str, ...] = ("v_pu",)
    bounded_by: ClassVar[dict[str, tuple[str, str]]] = {"v_pu": ("min_v_pu", "max_v_pu")}
    power_equations: tuple[str, ...] = ("dc_bus_balance",)

    def _compile(self) -> None:
        self.min_v, self.max_v, self.kv = self.values("min_v_pu"), self.values("max_v_pu"), self.values("vn_kv")
        self.mw_per_ka = self.kv * self.values("poles")
        self.base_ohm_mw = self.mw_per_ka * self.kv

    def dc_bus_balance(self, m: Any, bus: Any, _: int) -> Any:
        """Kirchhoff's current law: eq. 19, divided by the bus voltage."""
        return self.network.inflow(m, bus.name)

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        return {"v_pu": (live * self.min_v, live * self.max_v, 0.3 * self.min_v + 0.7 * self.max_v)}

    def point(self, conditions: Conditions, solved: Point) -> Point:
        return {"v_pu": np.where(conditions.dc_island >= 0, solved["v_pu"], np.nan)}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        return [Limit("v_pu", self.variables, point["v_pu"], self.min_v, self.max_v, 1e-6)]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        return {"v_pu": point["v_pu"], "v_kv": point["v_pu"] * self.kv}
