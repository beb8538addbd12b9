"""DC lines of one conductor, or of a pair that fails together."""

from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.by_pole.circuit import NODE_VOLTAGES, current_bounds, drop
from gridrel.physics.components.dc_line import DCLines
from gridrel.physics.components.kind import Bounds, Limit, Point
from gridrel.physics.conditions import Conditions

_PAIR = "pair_current_mw"


class PoleLines(DCLines):
    """A current has its own sign, so that of a negative pole runs against the power. A pair has a second current."""

    bounded_by: ClassVar = dict.fromkeys((DCLines.flow, _PAIR), ("max_i_ka", "max_i_ka"))

    def _compile(self) -> None:
        super()._compile()
        wiring = self._wiring = self.network.wiring
        own = wiring.sorts["line"]
        self._mw_per_ka, self.impedance, self.limit = wiring.mw_per_ka[own], wiring.resistance[own], wiring.limit[own]
        self._second = wiring.of_members("pair", np.arange(len(wiring.one)))
        if wiring.is_pair.any():
            self.variables, self.per_unit_equations = (self.flow, _PAIR), ("ohms_law", "pair_ohms_law")

    def ohms_law(self, m: Any, line: Any, k: int) -> Any:
        """The voltage drop along the conductor, which of a pair is the positive one."""
        return drop(self.network, m, k, m.line_current_mw[line.name])

    def pair_ohms_law(self, m: Any, line: Any, k: int) -> Any:
        """That along a pair's negative conductor."""
        return drop(self.network, m, self._second[k], m.pair_current_mw[line.name]) if self._wiring.is_pair[k] else None

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        currents = {self.flow: "line", _PAIR: "pair"}
        own = {name: current_bounds(self.network, conditions, currents[name]) for name in self.variables}
        return super().bounds(conditions, live) | own

    def always_zero(self) -> dict[str, Any]:
        return {_PAIR: ~self._wiring.is_pair} if _PAIR in self.variables else {}

    def active(self, conditions: Conditions, live: Flags) -> dict[str, Flags]:
        lawful = self._wiring.under_ohms_law(conditions.conductor > 0)
        sorts = zip(self.per_unit_equations, ("line", "pair"), strict=False)
        return {name: self._wiring.of_members(sort, lawful) for name, sort in sorts}

    def point(self, conditions: Conditions, solved: Point) -> Point:
        return {name: conditions.capacity[self.name] * solved[name] for name in self.variables}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        larger = np.max([np.abs(point[name]) for name in self.variables], axis=0)
        return super().limits(conditions, {self.flow: larger})

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        wiring, v = self._wiring, np.nan_to_num(np.hstack([point[name] for name in NODE_VOLTAGES]))
        own, second = point[self.flow], point.get(_PAIR, 0.0)
        p_from, p_to = (
            v[:, end[wiring.sorts["line"]]] * own + v[:, end[self._second]] * second
            for end in (wiring.one, wiring.other)
        )
        columns = {"p_from_mw": p_from, "p_to_mw": p_to, "loss_mw": p_from - p_to, "i_ka": own / self._mw_per_ka}
        if _PAIR in self.variables:
            columns["i_negative_ka"] = np.where(wiring.is_pair, second / self._mw_per_ka, np.nan)
        return columns
