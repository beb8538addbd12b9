"""DC/DC converters in a grid with poles."""

from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.by_pole.circuit import across, port_bounds, port_limit
from gridrel.physics.components.dcdc import DCDCConverters
from gridrel.physics.components.kind import Bounds, Limit, Point
from gridrel.physics.conditions import Conditions

SIDES = {"from_bus": "dcdc_u_from_pu", "to_bus": "dcdc_u_to_pu"}


class PoleDCDCConverters(DCDCConverters):
    """Each side spans the two poles of its bus. The sides are isolated: power crosses, and no current does."""

    variables = (*DCDCConverters.variables, *SIDES.values())
    per_unit_equations = (*DCDCConverters.per_unit_equations, "dcdc_from_voltage", "dcdc_to_voltage")

    def dcdc_from_voltage(self, m: Any, dcdc: Any, k: int) -> Any:
        """Half the voltage between the poles of ``from_bus``."""
        return across(self.network, m, self.network.wiring.converters + k) - self._u(m, dcdc, "from_bus")

    def dcdc_to_voltage(self, m: Any, dcdc: Any, k: int) -> Any:
        """The same at ``to_bus``."""
        return across(self.network, m, self.network.wiring.converters + len(self) + k) - self._u(m, dcdc, "to_bus")

    def _u(self, m: Any, dcdc: Any, side: str) -> Any:
        return m.component(SIDES[side])[dcdc.name]

    def u(self, point: Point, side: str) -> Floats:
        return point[SIDES[side]]

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        own = {name: port_bounds(self.network, self.buses[side], live) for side, name in SIDES.items()}
        return super().bounds(conditions, live) | own

    def bounded_at_bus(self) -> dict[str, str]:
        return {name: side for side, name in SIDES.items()}

    def point(self, conditions: Conditions, solved: Point) -> Point:
        own = {name: np.where(conditions.capacity[self.name] > 0, solved[name], np.nan) for name in SIDES.values()}
        return super().point(conditions, solved) | own

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        own = (
            port_limit(self.network, name.removeprefix("dcdc_"), name, self.buses[side], point[name])
            for side, name in SIDES.items()
        )
        return [*super().limits(conditions, point), *own]
