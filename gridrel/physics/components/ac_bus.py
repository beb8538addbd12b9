"""AC buses, with their loads."""

from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.kind import Bounds, Kind, Point, fixed, within
from gridrel.physics.conditions import Conditions
from gridrel.physics.numerics.groups import sum_by


class ACBuses(Kind):
    """They cannot fail. The first bus of each synchronous area is the reference of its angles."""

    name = "ac_bus"
    variables, given = ("shed_mw", "angle_rad"), ("load_mw",)
    bounded_by: ClassVar = {"shed_mw": ("load_mw", "")}
    power_equations = ("ac_bus_balance",)

    def _compile(self) -> None:
        self.load, self.cost = self.values("load_mw"), self.values("shed_cost")
        self.profile = self.positions("profile", self.network.profile_position)

    def ac_bus_balance(self, m: Any, bus: Any, _: int) -> Any:
        """Eqs. 1, 9 and 10: the converters of the bus's virtual buses together take its surplus."""
        return self.network.inflow(m, bus.name) + m.shed_mw[bus.name] - m.load_mw[bus.name]

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        branches, load = self.network.ac_branches, conditions.load
        closed = (branches.capacity(conditions.capacity) > 0) & live[:, branches.from_bus]
        area = branches.joined_by(closed & ~np.isnan(branches.impedance))
        return {
            "shed_mw": (load * ~live, load, 0.0),
            "angle_rad": within(np.inf, area != np.arange(len(self))),
            "load_mw": fixed(load),
        }

    def always_zero(self) -> dict[str, Any]:
        return {"shed_mw": self.load == 0, "angle_rad": np.isnan(self.network.ac_branches.impedance).all()}

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        return {
            "load_mw": conditions.load,
            "shed_mw": point["shed_mw"],
            "generation_mw": sum_by(self.network.generators.bus, point["generator_p_mw"], len(self)),
            "to_dc_mw": sum_by(self.network.converters.ac_bus, point["converter_p_ac_mw"], len(self)),
        }
