"""AC/DC converters, and the law of their losses."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.kind import Bounds, Kind, Limit, Point, fixed
from gridrel.physics.conditions import Conditions

ONE_WAY_CURRENTS = ("forward_current_mw", "backward_current_mw")


def loss_mw(a: Any, b: Any, c: Any, rating: Any, current: Any, magnitude: Any) -> Any:
    """Return the losses (eq. 2), of arrays or of Pyomo's variables. ``magnitude`` is that of the current."""
    return a * rating + b * magnitude + c / rating * current * current


def loss_slope(b: Floats, c: Floats, rating: Floats, current: Floats) -> Floats:
    """Return the slope of :func:`loss_mw` with the current."""
    return b * np.sign(current) + 2 * c * current / rating


def current_at(a: Any, b: Any, c: Any, rating: Any, p_ac: Any, v: Any) -> tuple[Any, Any]:
    """Return the current at which ``p_ac = v · current + losses``, and its slope with the voltage.

    This root of :func:`loss_mw` stays exact as ``c`` goes to zero. It takes arrays, and compiles for numbers.
    """
    net = p_ac - a * rating
    linear = v + b * np.sign(net)
    root = np.sqrt(linear * linear + 4 * c * net / rating)
    current = 2 * net / (linear + root)
    return current, -current / root


class ConverterArrays(NamedTuple):
    """The converters as compiled code takes them. The limits by direction are shares of the rating."""

    ac_bus: Ints
    dc_bus: Ints
    rating: Floats
    loss_a: Floats
    loss_b: Floats
    loss_c: Floats
    rectifies: Flags
    inverts: Flags
    max_rectifier: Floats
    max_inverter: Floats


class Converters(Kind):
    """Power is positive into the DC grid."""

    name = cause = "converter"
    variables: tuple[str, ...] = (*ONE_WAY_CURRENTS, "converter_p_ac_mw")
    given = ("converter_capacity", "no_load_share")
    bounded_by: ClassVar = {
        "converter_p_ac_mw": ("max_inverter_mw rating_mw", "max_rectifier_mw rating_mw"),
        "forward_current_mw": ("direction", "direction"),
        "backward_current_mw": ("", "direction"),
    }
    power_equations = ("converter_balance",)

    def _compile(self) -> None:
        self.ac_bus, self.dc_bus, self.rating = self.buses["ac_bus"], self.buses["dc_bus"], self.values("rating_mw")
        self.losses = self.values("loss_a_pu"), self.values("loss_b_pu"), self.values("loss_c_pu")
        self.loss_a, self.loss_b, _ = self.losses
        self.rectifies, self.inverts = ~self.where("direction", "inverter"), ~self.where("direction", "rectifier")
        self.max_rectifier = np.fmin(self.values("max_rectifier_mw"), self.rating)
        self.max_inverter = np.fmin(self.values("max_inverter_mw"), self.rating)
        self._emergency = self.values("emergency_rating_pu")
        shares = self.max_rectifier / self.rating, self.max_inverter / self.rating
        self.arrays = ConverterArrays(
            self.ac_bus, self.dc_bus, self.rating, *self.losses, self.rectifies, self.inverts, *shares
        )

    def limit_for(self, p_ac: Floats) -> Floats:
        """Return the limit of each whole converter in the direction of this power."""
        return np.where(p_ac > 0, self.max_rectifier, self.max_inverter)

    def short_term_range(self, capacity: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most AC power right after a fault. Idle, a converter takes its no-load loss."""
        idle, raised = self.loss_a * self.rating, self._emergency
        low = np.where(self.inverts, -raised * self.max_inverter, idle)
        return capacity * low, capacity * np.where(self.rectifies, raised * self.max_rectifier, idle)

    def loss_at(self, rating: Floats, current: Floats) -> Floats:
        """Return the losses of converters that have this much of their rating left."""
        return np.asarray(
            loss_mw(*self.losses, np.where(rating > 0, rating, 1.0), current, np.abs(current)) * (rating > 0)
        )

    def inflow(self, m: Any, name: str, field: str) -> Any:
        return m.converter_capacity[name] * (_current(m, name) if field == "dc_bus" else -m.converter_p_ac_mw[name])

    def converter_balance(self, m: Any, converter: Any, _: int) -> Any:
        """Eqs. 2 to 4. The sum of the two one-way currents stands for the current's magnitude."""
        name, current = converter.name, _current(m, converter.name)
        losses = converter.loss_a_pu * m.no_load_share[name], converter.loss_b_pu, converter.loss_c_pu
        loss = loss_mw(*losses, converter.rating_mw, current, m.forward_current_mw[name] + m.backward_current_mw[name])
        return self._u(m, converter) * current + loss - m.converter_p_ac_mw[name]

    def _u(self, m: Any, converter: Any) -> Any:
        return m.v_pu[converter.dc_bus]

    def u(self, point: Point) -> Floats:
        """Return the voltage of each converter at an operating point."""
        return point["v_pu"][..., self.dc_bus]

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        # Never reached within the rating; it only shuts out the loss equation's second root.
        current = live * self.rating * (2 / self.network.dc_buses.min_v[self.dc_bus])
        # Without a loss in |i|, the forward current alone serves both directions.
        signed = self.loss_b == 0
        return {
            "forward_current_mw": (-current * (signed & self.inverts), current * self.rectifies, 0.0),
            "backward_current_mw": (0.0, current * (~signed & self.inverts), 0.0),
            "converter_p_ac_mw": (-self.max_inverter * live, self.max_rectifier * live, 0.0),
            "converter_capacity": fixed(conditions.converter),
            "no_load_share": fixed(1.0),
        }

    def always_zero(self) -> dict[str, Any]:
        return {"backward_current_mw": (self.loss_b == 0) | ~self.inverts}

    def point(self, conditions: Conditions, solved: Point) -> Point:
        current = conditions.converter * (solved["forward_current_mw"] - solved["backward_current_mw"])
        return {
            "converter_p_dc_mw": current * self.u(solved),
            "converter_p_ac_mw": conditions.converter * solved["converter_p_ac_mw"],
        }

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        p_dc = np.where(conditions.converter > 0, point["converter_p_dc_mw"], np.nan)
        p_ac = point["converter_p_ac_mw"]
        directions = np.where(self.inverts, -np.inf, 0), np.where(self.rectifies, np.inf, 0)
        return [
            self._rating(conditions, "p_ac_mw", ("converter_p_ac_mw",), p_ac, self.limit_for(p_ac)),
            Limit("p_dc_mw", ONE_WAY_CURRENTS, p_dc, *directions),
        ]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        p_dc, p_ac = point["converter_p_dc_mw"], point["converter_p_ac_mw"]
        return {"p_dc_mw": p_dc, "p_ac_mw": p_ac, "loss_mw": p_ac - p_dc}


def _current(m: Any, converter: str) -> Any:
    return m.forward_current_mw[converter] - m.backward_current_mw[converter]
