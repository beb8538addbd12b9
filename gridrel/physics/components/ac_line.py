"""AC lines."""

import math
from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.model.components import AC_BASE_MVA
from gridrel.physics.components.branch import LineKind
from gridrel.physics.components.kind import Bounds, Limit, Point
from gridrel.physics.conditions import Conditions

SHIFT = "ac_line_shift_degree"


class ACLines(LineKind):
    """Lossless lines, phase shifters, and controllable ties. Only a grid with phase shifts has their variable."""

    name, cause, flow = "ac_line", "line", "ac_line_p_mw"
    variables: tuple[str, ...] = (flow,)
    given = ("ac_line_capacity",)
    bounded_by: ClassVar = {
        flow: ("rating_mw", "rating_mw"),
        SHIFT: ("min_shift_degree shift_degree", "max_shift_degree shift_degree"),
    }
    per_unit_equations = ("ac_line_angle",)

    def _compile(self) -> None:
        super()._compile()
        self.impedance, self.limit = self.values("x_pu") / AC_BASE_MVA, self.values("rating_mw", math.inf)
        self._shift = self.values("shift_degree")
        self._min_shift = np.fmin(self.values("min_shift_degree"), self._shift)
        self._max_shift = np.fmax(self.values("max_shift_degree"), self._shift)
        self._shifts = (self._min_shift != 0) | (self._max_shift != 0)
        if self._shifts.any():
            self.variables = (*self.variables, SHIFT)

    def offset(self) -> Floats:
        return np.radians(self._shift)

    def offset_range(self) -> Floats:
        return np.radians([self._min_shift, self._max_shift])

    def set_points(self) -> tuple[Floats, Floats]:
        return np.ones(len(self)), self.values("p_set_mw")

    def ac_line_angle(self, m: Any, line: Any, k: int) -> Any:
        """The linear angle equation. A controllable tie has none."""
        if line.x_pu is None:
            return None
        drop = self.impedance.item(k) * m.ac_line_p_mw[line.name]
        if self._shifts[k]:
            drop += math.radians(1) * m.ac_line_shift_degree[line.name]
        return m.angle_rad[line.from_bus] - m.angle_rad[line.to_bus] - drop

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        bounds = super().bounds(conditions, live)
        if self._shifts.any():
            bounds[SHIFT] = self._min_shift * live, self._max_shift * live, self._shift
        return bounds

    def always_zero(self) -> dict[str, Any]:
        return {SHIFT: ~self._shifts} if self._shifts.any() else {}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        found = [self._rating(conditions, "p_mw", (self.flow,), point[self.flow], self.limit)]
        if self._shifts.any():
            shift = self._shift_at(conditions, point)
            found.append(Limit("shift_degree", (SHIFT,), shift, self._min_shift, self._max_shift, 1e-4))
        return found

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        shift = {"shift_degree": self._shift_at(conditions, point)} if self._shifts.any() else {}
        return {"p_from_mw": point[self.flow], **shift}

    def _shift_at(self, conditions: Conditions, point: Point) -> Floats:
        """A power flow leaves the shifts as they are stated."""
        shift = np.where(self._min_shift < self._max_shift, point.get(SHIFT, self._shift), self._shift)
        return np.where(conditions.capacity[self.name] > 0, np.clip(shift, self._min_shift, self._max_shift), np.nan)
