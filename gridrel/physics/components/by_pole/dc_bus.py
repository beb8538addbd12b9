"""DC buses of three nodes, with their earths and the ties of return transfer."""

import functools
from collections import defaultdict
from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.components.by_pole.circuit import NODE_VOLTAGES, current_bounds, drop
from gridrel.physics.components.dc_bus import DCBuses
from gridrel.physics.components.kind import Bounds, Limit, Point
from gridrel.physics.components.wiring import NEGATIVE, NEUTRAL, POSITIVE
from gridrel.physics.conditions import Conditions

_BALANCES = ("positive_balance", "neutral_balance", "negative_balance")
_SORTS = ("earth", "positive_tie", "negative_tie")


class PoleBuses(DCBuses):
    """The lowest voltage is asked of the converters, since a pole without any may be near earth, as a return."""

    bounded_by: ClassVar = {
        "v_positive_pu": ("min_v_pu", "max_v_pu"),
        "v_neutral_pu": ("max_neutral_v_pu", "max_neutral_v_pu"),
        "v_negative_pu": ("max_v_pu", "max_v_pu"),
        "earth_current_mw": ("max_earth_ka", "max_earth_ka"),
    }
    power_equations = _BALANCES

    def _compile(self) -> None:
        super()._compile()
        wiring = self._wiring = self.network.wiring
        self.max_neutral = self.values("max_neutral_v_pu")
        numbers = 1 + np.arange(len(wiring.one))
        self._conductor = {sort: own - 1 for sort in _SORTS if (own := wiring.of_members(sort, numbers)).any()}
        """For the sorts that the grid has, the conductor of each bus, or -1."""
        self.variables = (*NODE_VOLTAGES, *(f"{sort}_current_mw" for sort in self._conductor))
        self.per_unit_equations = (*(f"{sort}_law" for sort in self._conductor), "even_poles")

    def positive_balance(self, m: Any, _: Any, k: int) -> Any:
        """Kirchhoff's current law on the positive pole, or at a balanced bus."""
        return self._inflow(m, POSITIVE, k)

    def neutral_balance(self, m: Any, _: Any, k: int) -> Any:
        """The same at the neutral."""
        return self._inflow(m, NEUTRAL, k)

    def negative_balance(self, m: Any, _: Any, k: int) -> Any:
        """The same on the negative pole."""
        return self._inflow(m, NEGATIVE, k)

    def earth_law(self, m: Any, bus: Any, k: int) -> Any:
        """Ohm's law from the neutral to earth."""
        return self._law(m, "earth", bus, k)

    def positive_tie_law(self, m: Any, bus: Any, k: int) -> Any:
        """Under return transfer, the positive pole is at the neutral's voltage."""
        return self._law(m, "positive_tie", bus, k)

    def negative_tie_law(self, m: Any, bus: Any, k: int) -> Any:
        """Or else the negative pole is."""
        return self._law(m, "negative_tie", bus, k)

    def even_poles(self, m: Any, bus: Any, k: int) -> Any:
        """The poles share the voltage evenly. A dispatch asks that where a power flow does; load shedding never."""
        positive, neutral, negative = (m.component(name)[bus.name] for name in NODE_VOLTAGES)
        return positive + negative - 2 * neutral if self._wiring.is_split[k] else None

    def _law(self, m: Any, sort: str, bus: Any, k: int) -> Any:
        conductor = self._conductor[sort][k]
        return None if conductor < 0 else drop(self.network, m, conductor, m.component(f"{sort}_current_mw")[bus.name])

    def _inflow(self, m: Any, terminal: int, bus: int) -> Any:
        return sum(share * current(m) for share, current in self._meeting[terminal * len(self) + bus])

    @functools.cached_property
    def _meeting(self) -> dict[int, list[tuple[float, Any]]]:
        """By node, the share of each current that flows into it, and how to find that current in the model."""
        wiring, kinds, meeting = self._wiring, self.network.kinds, defaultdict(list)
        for sort, span in wiring.sorts.items():
            kind = self if sort in _SORTS else kinds["dc_line"]
            for member, one, other in zip(wiring.member[span], wiring.one[span], wiring.other[span], strict=True):
                current = functools.partial(_in_conductor, sort=sort, name=kind.names[member])
                meeting[one].append((-1.0, current))
                meeting[other].append((1.0, current))
        sides = ("converter", "dc_bus"), ("dcdc", "from_bus"), ("dcdc", "to_bus")
        ports = [
            functools.partial(kinds[kind].inflow, name=name, field=field)
            for kind, field in sides
            for name in kinds[kind].names
        ]
        for current, high, low, weight in zip(ports, wiring.high, wiring.low, wiring.weight.tolist(), strict=True):
            meeting[high].append((weight, current))
            meeting[low].append((-weight, current))
        return meeting

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        positive, neutral, negative = self._wiring.at_terminals(conditions.circuit >= 0)
        lowest, start = np.where(self._wiring.is_split, -self.max_v, self.min_v), 0.3 * self.min_v + 0.7 * self.max_v
        return {
            "v_positive_pu": (positive * lowest, positive * self.max_v, start * (conditions.given_up != 1)),
            "v_neutral_pu": (neutral * -self.max_neutral, neutral * self.max_neutral, 0.0),
            "v_negative_pu": (negative * -self.max_v, negative * self.max_v, -start * (conditions.given_up != -1)),
            **{f"{sort}_current_mw": current_bounds(self.network, conditions, sort) for sort in self._conductor},
        }

    def always_zero(self) -> dict[str, Any]:
        balanced = dict.fromkeys(NODE_VOLTAGES[1:], ~self._wiring.is_split)
        return balanced | {f"{sort}_current_mw": own < 0 for sort, own in self._conductor.items()}

    def active(self, conditions: Conditions, live: Flags) -> dict[str, Flags]:
        wiring, closed = self._wiring, conditions.conductor > 0
        # Without an earth, the balance of one node follows from all the others.
        balanced = (conditions.circuit >= 0) & ~wiring.floating(closed, conditions.circuit)
        lawful = wiring.under_ohms_law(closed)
        laws = {f"{sort}_law": wiring.of_members(sort, lawful) for sort in self._conductor}
        return dict(zip(_BALANCES, wiring.at_terminals(balanced), strict=True)) | laws | {"even_poles": live & False}

    def point(self, conditions: Conditions, solved: Point) -> Point:
        live = self._wiring.at_terminals(conditions.circuit >= 0)
        point = {name: np.where(own, solved[name], np.nan) for name, own in zip(NODE_VOLTAGES, live, strict=True)}
        poles = (
            np.where(conditions.given_up == 1, np.nan, point["v_positive_pu"]),
            np.where(conditions.given_up == -1, np.nan, -point["v_negative_pu"]),
        )
        # The mean of the poles that are energised.
        return point | {"v_pu": (np.fmin(*poles) + np.fmax(*poles)) / 2}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        split, earth_ka = self._wiring.is_split, self._earth_ka(conditions, point)
        limits = [
            Limit("v_pu", NODE_VOLTAGES[:1], np.where(split, np.nan, point["v_pu"]), self.min_v, self.max_v, 1e-6)
        ]
        for name, most in zip(NODE_VOLTAGES, (self.max_v, self.max_neutral, self.max_v), strict=True):
            limits.append(Limit(name, (name,), np.where(split, np.abs(point[name]), np.nan), -np.inf, most, 1e-6))
        if "earth" in self._conductor:
            most = self.values("max_earth_ka", np.inf)
            limits.append(Limit("earth_ka", ("earth_current_mw",), np.abs(earth_ka), -np.inf, most, 1e-6))
        return limits

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        kv = np.where(self._wiring.is_split, self.kv, np.nan)
        to_earth = {name.replace("_pu", "_kv"): point[name] * kv for name in NODE_VOLTAGES}
        columns = to_earth | {"earth_ka": self._earth_ka(conditions, point)}
        # To the millivolt and the milliampere, or an idle neutral would show the solver's noise.
        return super().table(conditions, point) | {name: column.round(6) + 0.0 for name, column in columns.items()}

    def _earth_ka(self, conditions: Conditions, point: Point) -> Floats:
        closed = self._wiring.of_members("earth", conditions.conductor > 0)
        return np.where(closed, point.get("earth_current_mw", 0.0) / self.kv, np.nan)


def _in_conductor(m: Any, sort: str, name: str) -> Any:
    current = m.component(f"{sort}_current_mw")[name]
    return current if sort in _SORTS else m.dc_line_capacity[name] * current
