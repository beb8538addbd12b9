"""DC/DC converters."""

from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.branch import BranchKind
from gridrel.physics.components.kind import Bounds, Limit, Point, fixed, within
from gridrel.physics.conditions import Conditions

_TERMINALS = ("dcdc_p_from_mw", "dcdc_p_to_mw")


class DCDCConverters(BranchKind):
    """An ideal ratio, then a resistance. A dead one has no ratio."""

    name, cause, flow = "dcdc", "converter", "dcdc_current_mw"
    variables: tuple[str, ...] = (flow, "dcdc_input_current_mw", *_TERMINALS, "dcdc_ratio")
    given = ("dcdc_capacity",)
    bounded_by: ClassVar = {"dcdc_ratio": ("min_ratio", "max_ratio")} | dict.fromkeys(_TERMINALS, ("rating_mw",) * 2)
    power_equations = ("dcdc_ideal_current", "dcdc_from_power", "dcdc_to_power")
    per_unit_equations: tuple[str, ...] = ("dcdc_voltage",)

    def _compile(self) -> None:
        super()._compile()
        self.impedance = self.values("r_ohm") / self.network.dc_buses.base_ohm_mw[self.to_bus]
        self.limit = self.values("rating_mw")
        self._min_ratio, self._max_ratio = self.values("min_ratio"), self.values("max_ratio")

    def flow_limit(self) -> Floats:
        max_v, may_stay_at_1 = self.network.dc_buses.max_v, (self._min_ratio <= 1) & (self._max_ratio >= 1)
        return np.where(may_stay_at_1, self.limit / np.maximum(max_v[self.from_bus], max_v[self.to_bus]), -1.0)

    def set_points(self) -> tuple[Floats, Floats]:
        return self.values("ratio"), np.where(self.where("control", "power"), self.values("p_set_mw"), np.nan)

    def inflow(self, m: Any, name: str, field: str) -> Any:
        current = m.dcdc_current_mw[name] if field == "to_bus" else -m.dcdc_input_current_mw[name]
        return m.dcdc_capacity[name] * current

    def dcdc_voltage(self, m: Any, dcdc: Any, k: int) -> Any:
        """The ideal ratio, then the drop over the resistance (eq. 13)."""
        drop = self.impedance.item(k) * m.dcdc_current_mw[dcdc.name]
        return m.dcdc_ratio[dcdc.name] * self._u(m, dcdc, "from_bus") - self._u(m, dcdc, "to_bus") - drop

    def dcdc_ideal_current(self, m: Any, dcdc: Any, _: int) -> Any:
        """The ideal ratio keeps the power, so it scales the current the other way."""
        return m.dcdc_ratio[dcdc.name] * m.dcdc_current_mw[dcdc.name] - m.dcdc_input_current_mw[dcdc.name]

    def dcdc_from_power(self, m: Any, dcdc: Any, _: int) -> Any:
        """The power taken at ``from_bus``, which the rating limits."""
        return self._u(m, dcdc, "from_bus") * m.dcdc_input_current_mw[dcdc.name] - m.dcdc_p_from_mw[dcdc.name]

    def dcdc_to_power(self, m: Any, dcdc: Any, _: int) -> Any:
        """The power delivered at ``to_bus``, which the rating limits."""
        return self._u(m, dcdc, "to_bus") * m.dcdc_current_mw[dcdc.name] - m.dcdc_p_to_mw[dcdc.name]

    def _u(self, m: Any, dcdc: Any, side: str) -> Any:
        return m.v_pu[getattr(dcdc, side)]

    def u(self, point: Point, side: str) -> Floats:
        """Return the voltages at an operating point, on the side of ``from_bus`` or of ``to_bus``."""
        return point["v_pu"][..., self.buses[side]]

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        return {
            **dict.fromkeys((self.flow, "dcdc_input_current_mw"), within(np.inf, live)),
            **dict.fromkeys(_TERMINALS, within(self.limit, live)),
            "dcdc_ratio": (live * self._min_ratio, live * self._max_ratio, 1.0),
            "dcdc_capacity": fixed(conditions.capacity[self.name]),
        }

    def point(self, conditions: Conditions, solved: Point) -> Point:
        ratio = np.where(conditions.capacity[self.name] > 0, solved["dcdc_ratio"], np.nan)
        return super().point(conditions, solved) | {"dcdc_ratio": ratio}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        return [
            self._rating(conditions, "p_mw", _TERMINALS, np.abs(self._powers(point)).max(axis=0), self.limit),
            Limit("ratio", ("dcdc_ratio",), point["dcdc_ratio"], self._min_ratio, self._max_ratio, 1e-6),
        ]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        p_from, p_to = self._powers(point)
        return {"p_from_mw": p_from, "p_to_mw": p_to, "loss_mw": p_from - p_to, "ratio": point["dcdc_ratio"]}

    def _powers(self, point: Point) -> list[Floats]:
        inner_v, to_v = self.u(point, "from_bus") * point["dcdc_ratio"], self.u(point, "to_bus")
        return [np.nan_to_num(v) * point[self.flow] for v in (inner_v, to_v)]
