"""Common outages."""

from gridrel.arrays import Floats
from gridrel.physics.components.kind import Kind, Point
from gridrel.physics.conditions import Conditions


class CommonOutages(Kind):
    """They have no equations: each limits the components that it names to its own capacity."""

    name = cause = "common_outage"

    def _compile(self) -> None:
        column = self.network.column
        self.taken_out = {column[o.name]: [column[name] for name in o.components] for o in self.members if o.in_service}
        """The columns of a state that each one limits, by its own column."""

    def table(self, conditions: Conditions, point: Point) -> dict[str, Floats]:
        return {}
