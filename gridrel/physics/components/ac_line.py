"""AC lines."""

import math
from typing import Any

from gridrel.arrays import Floats
from gridrel.model.components import AC_BASE_MVA
from gridrel.physics.components.branch import LineKind
from gridrel.physics.components.kind import Limit, Point
from gridrel.physics.conditions import Conditions


class ACLines(LineKind):
    """Lossless lines, and controllable ties."""

    name, cause, flow = "ac_line", "line", "ac_line_p_mw"
    variables, given = (flow,), ("ac_line_capacity",)
    per_unit_equations = ("ac_line_angle",)

    def _compile(self) -> None:
        super()._compile()
        self.impedance, self.limit = self.values("x_pu") / AC_BASE_MVA, self.values("rating_mw", math.inf)

    def ac_line_angle(self, m: Any, line: Any, k: int) -> Any:
        """The linear angle equation. A controllable tie has none."""
        if line.x_pu is None:
            return None
        drop = self.impedance.item(k) * m.ac_line_p_mw[line.name]
        return m.angle_rad[line.from_bus] - m.angle_rad[line.to_bus] - drop

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        return [self._rating(conditions, "p_mw", self.variables, point[self.flow], self.limit)]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        return {"p_from_mw": point[self.flow]}
