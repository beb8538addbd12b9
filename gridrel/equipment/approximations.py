"""The classical (λ, r) equivalents. They are approximations, good while λr is small against a year."""

import math
from collections.abc import Sequence

from gridrel.equipment.fields import quoted
from gridrel.equipment.groups import many_blocks
from gridrel.equipment.levels import RATE_HOURS
from gridrel.equipment.parts import Unit
from gridrel.errors import located, raise_faults


def approximate_series(name: str, parts: Sequence[Unit]) -> Unit:
    """Return the one unit with λ = Σ λᵢ and r = Σ λᵢrᵢ / λ.

    This is exact only if nothing fails while a part is out. ``Series`` lets it, and gives a little more
    unavailability.

    >>> breaker = Unit("breaker", failure_rate_per_year=1, repair_hours=50)
    >>> valve = Unit("valve", failure_rate_per_year=3, repair_hours=10)
    >>> both = approximate_series("both", [breaker, valve])
    >>> both.failure_rate_per_year, both.repair_hours
    (4.0, 20.0)

    Reference: "An equivalent reliability model for multi-terminal VSC-HVDC", eqs. 1 and 2.
    """
    units = _units(name, parts)
    rate = math.fsum(unit._failures_per_year for unit in units)
    hours_down = math.fsum(unit._failures_per_year * unit.repair_hours for unit in units)
    return Unit(name, failure_rate_per_year=rate, repair_hours=hours_down / rate if rate else units[0].repair_hours)


def approximate_parallel(name: str, parts: Sequence[Unit]) -> Unit:
    """Return the one unit that is down when all the parts are: 1/r = Σ 1/rᵢ and λr = Π λᵢrᵢ, in years.

    For two parts that is λ = λ₁λ₂(r₁ + r₂). Any one part is taken to carry all the power, as in the exact
    ``KOutOfN(name, parts, k=1)``.

    >>> line = Unit("line", failure_rate_per_year=2, repair_hours=10.95)
    >>> both = approximate_parallel("both", [line, line])
    >>> round(both.failure_rate_per_year, 9), round(both.repair_hours, 9)
    (0.01, 5.475)

    Reference: "An equivalent reliability model for multi-terminal VSC-HVDC", eqs. 3 and 4.
    """
    units = _units(name, parts)
    repair_hours = 1 / math.fsum(1 / unit.repair_hours for unit in units)
    down = math.prod(unit._failures_per_year * unit.repair_hours / RATE_HOURS for unit in units)
    return Unit(name, failure_rate_per_year=down * RATE_HOURS / repair_hours, repair_hours=repair_hours)


def _units(name: str, parts: Sequence[Unit]) -> Sequence[Unit]:
    with located(f"block {quoted(name)}"):
        raise_faults(
            f"the (λ, r) equivalents take only a Unit that fails to 0, and {part.name!r} is not one"
            for part in dict.fromkeys(many_blocks("parts", parts))
            if not isinstance(part, Unit) or part.failed_capacity
        )
    return parts
