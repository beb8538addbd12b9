"""Generators."""

from typing import Any, ClassVar

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.kind import Bounds, Kind, Limit, Point
from gridrel.physics.conditions import Conditions


class Generators(Kind):
    """Their capacity and their profiles enter through the range of output in the conditions."""

    name = cause = "generator"
    variables = ("generator_p_mw",)
    bounded_by: ClassVar = {"generator_p_mw": ("min_p_mw", "max_p_mw")}

    def _compile(self) -> None:
        self.bus, self.profile = self.buses["bus"], self.positions("profile", self.network.profile_position)
        self.max_p, self.min_p = self.values("max_p_mw"), self.values("min_p_mw")
        self.schedule = self.values("p_mw")
        self.slack_angle = np.radians(self.values("slack_angle_degree"))
        self.is_slack = ~np.isnan(self.slack_angle) & (self.values("in_service") > 0)
        self.max_consumption = self.values("max_consumption_mw")
        self.must_take = self.values("must_take") > 0
        self.is_free = np.isnan(self.schedule) & ~self.must_take
        """Whether a power flow moves it to suit the others."""

    def marked(self) -> Flags | None:
        """Return the must-take generators, or None if the grid has none."""
        return self.must_take if self.must_take.any() else None

    def available(self, hours: Ints) -> Floats:
        """Return what each could put out at these hours, if it did not fail."""
        return self.output_range(self.network.in_service[self.network.columns[self.name]], hours)[1]

    def output_range(self, capacity: Floats, hours: Ints) -> tuple[Floats, Floats]:
        """Return the least and the most output in each state. The minimum gives way to a lower maximum."""
        max_p = capacity * self.max_p * self.network.multipliers[hours].take(self.profile, axis=1)
        return np.minimum(capacity * self.min_p, max_p), max_p

    def range_in_a_flow(self, conditions: Conditions, dispatched: Floats) -> tuple[Floats, Floats]:
        """Return how far each may be moved. A schedule outside its limits is the user's, and is not corrected."""
        consumes = (self.max_consumption > 0) & (self.max_p > 0) & ((dispatched < 0) | (conditions.min_p == 0))
        low = np.where(consumes, -conditions.capacity[self.name] * self.max_consumption, conditions.min_p)
        stated = np.where(np.isnan(self.schedule), np.nan, dispatched)
        return np.fmin(low, stated), np.fmax(conditions.max_p, stated)

    def intake(self, capacity: Floats, hours: Ints) -> Floats:
        """Return what the units that cannot generate at all are scheduled to consume."""
        scheduled = np.fmax(-self.schedule, 0.0) * (self.max_p == 0)
        return np.asarray(capacity * scheduled * self.network.multipliers[hours].take(self.profile, axis=1))

    def inflow(self, m: Any, name: str, field: str) -> Any:
        return m.generator_p_mw[name]

    def bounds(self, conditions: Conditions, live: Flags) -> dict[str, Bounds]:
        # Twice what the loads and converters could ever take: a stand-in for an infinite bus would swamp the rest.
        outlet = conditions.load.sum(axis=1) + (conditions.converter * self.network.converters.rating).sum(axis=1)
        min_p, max_p = conditions.min_p, np.minimum(conditions.max_p, conditions.min_p + 2 * outlet[:, None])
        return {"generator_p_mw": (min_p * live, max_p * live, (min_p + max_p) / 2)}

    def limits(self, conditions: Conditions, point: Point) -> list[Limit]:
        output = np.where((conditions.supply > 0) | (point["generator_p_mw"] < 0), point["generator_p_mw"], np.nan)
        consumes = (output < 0) & (self.max_consumption > 0)
        least = np.where(consumes, -conditions.capacity[self.name] * self.max_consumption, conditions.min_p)
        return [Limit("p_mw", self.variables, output, least, conditions.max_p, is_rating=True)]

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        return {"p_mw": point["generator_p_mw"], "max_p_mw": conditions.max_p}
