"""What the kinds of component inherit: a name, outage data, and two ends."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, ClassVar

from pydantic import InstanceOf

from gridrel.equipment.block import Block
from gridrel.model.fields import Name, NonNegative, Share, declared, spec

OUTAGE_FIELDS = (
    "failure_rate_per_year",
    "failure_rate_per_100km_year",
    "unavailability",
    "repair_hours",
    "outage_model",
)


@declared
class Component:
    """Anything in a grid that has a name."""

    kind: ClassVar[str]
    _noun: ClassVar[str]
    name: Name = spec("Unique across the grid", kw_only=False, role="label")

    def _faults(self) -> Iterator[str]:
        """Yield what is wrong between fields that are each valid alone."""
        yield from ()

    def _at_emergency_rating(self) -> dict[str, Any]:
        """Return the fields that make its short-term limits the normal ones, and change nothing else."""
        return {}

    def _raised(self, factor: float, *limits: str) -> dict[str, Any]:
        if factor == 1:
            return {}
        raised = {field: limit * factor for field in limits if (limit := getattr(self, field)) is not None}
        return raised | {"emergency_rating_pu": 1.0}

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields_of(type(self))}

    def _stated(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults."""
        return {
            field.name: value
            for field in fields_of(type(self))
            if (value := getattr(self, field.name)) != field.default
        }

    def __repr__(self) -> str:
        stated = [
            f"{key}=<{type(value).__name__} {value.name!r}>" if isinstance(value, Block) else f"{key}={value!r}"
            for key, value in self._stated().items()
            if key != "name"
        ]
        return f"{type(self).__name__}({', '.join([repr(self.name), *stated])})"


@declared
class Fallible(Component):
    """A component that can be out. Without outage data it never fails in a probabilistic study."""

    in_service: bool = spec("False keeps it out in every state", default=True)
    failure_rate_per_year: NonNegative | None = spec("Failures in a year of operation", default=None, role="outage")
    repair_hours: NonNegative | None = spec("Mean time to repair", default=None, role="outage")
    unavailability: Share | None = spec("Share of the time out, instead of a failure rate", default=None, role="outage")
    outage_model: InstanceOf[Block] | None = spec(
        "An equipment model, instead of all other outage data", default=None, role="outage"
    )

    def _failure_rate(self) -> float | None:
        return self.failure_rate_per_year

    def _faults(self) -> Iterator[str]:
        rate = self._failure_rate()
        ways = {
            "a failure rate": rate,
            "unavailability": self.unavailability,
            "outage_model": self.outage_model,
        }
        given = [way for way, value in ways.items() if value is not None]
        if len(given) > 1:
            yield f"give outage data in one way only, not both {given[0]} and {given[1]}"
        elif rate and self.repair_hours is None:
            yield "repair_hours is missing: a failure rate needs it"
        elif self.repair_hours == 0 and (rate or self.unavailability):
            yield "repair_hours must be greater than 0 on a component that fails"
        elif self.repair_hours and rate is None and self.unavailability is None:
            yield "repair_hours needs failure_rate_per_year or unavailability beside it"


@declared
class Line(Fallible):
    """A component that is an edge of the graph."""

    from_bus: Name = spec("")
    to_bus: Name = spec("")
    length_km: NonNegative | None = spec("Route length", default=None, role="outage")
    failure_rate_per_100km_year: NonNegative | None = spec("Adds to failure_rate_per_year", default=None, role="outage")

    def _failure_rate(self) -> float | None:
        if self.failure_rate_per_100km_year is None:
            return self.failure_rate_per_year
        along_route = self.failure_rate_per_100km_year * (self.length_km or 0.0) / 100
        return along_route + (self.failure_rate_per_year or 0.0)

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        yield from same_ends(self.from_bus, self.to_bus)
        if self.failure_rate_per_100km_year is not None and self.length_km is None:
            yield "length_km is missing: failure_rate_per_100km_year needs it"


def fields_of(cls: type[Component]) -> tuple["dataclasses.Field[Any]", ...]:
    """Return a kind's fields as people list them: required, optional, then outage data."""
    hashable: type = cls
    return _fields(hashable)


@functools.cache
def _fields(cls: type) -> tuple["dataclasses.Field[Any]", ...]:
    last = ("in_service", *OUTAGE_FIELDS)

    def rank(field: "dataclasses.Field[Any]") -> tuple[int, bool]:
        return last.index(field.name) if field.name in last else -1, field.default is not dataclasses.MISSING

    return tuple(sorted((field for field in dataclasses.fields(cls) if field.metadata), key=rank))


def same_ends(from_bus: str, to_bus: str) -> Iterator[str]:
    """Yield the fault of a branch that leads back to its own bus."""
    if from_bus == to_bus:
        yield f"from_bus and to_bus are both {from_bus!r}"
