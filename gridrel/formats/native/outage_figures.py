"""Outage data as handbooks give it: MTTF, MTBF, availability and repair rates, often with more figures than it takes.

With λ in failures a year of operation, MTTF = 8760 / λ, MTBF = MTTF + MTTR and unavailability = MTTR / MTBF.
"""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from gridrel.equipment.levels import RATE_HOURS
from gridrel.errors import InputError, is_number
from gridrel.keys import STAND_INS
from gridrel.model.fields import IF_PER_CENT

_RATE, _REPAIR, _SHARE = "failure_rate_per_year", "repair_hours", "unavailability"
_FIGURES = (_RATE, _REPAIR, _SHARE, *STAND_INS)
_AGREE_WITHIN, _ROUNDED_WITHIN = 0.01, 0.25


def with_outage_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a row's values with its outage data given in one way. Figures that say the same must agree."""
    given = {key: values[key] for key in _FIGURES if key in values}
    if not given.keys() & STAND_INS.keys() and not {_RATE, _SHARE} <= given.keys():
        return dict(values)
    _check_ranges(given)
    others = {key: value for key, value in values.items() if key not in given}
    fields = _fields(given)
    if "failure_rate_per_100km_year" in others and {_SHARE, "availability"} & given.keys():
        raise InputError("give outage data in one way only, not both a failure rate per 100 km and unavailability")
    return others | {key: value for key, value in fields.items() if value is not None}


def _check_ranges(given: Mapping[str, Any]) -> None:
    for key, value in given.items():
        never_ends = key in ("mttf_hours", "mtbf_hours") and value == math.inf
        if not is_number(value) or not (0 <= value < math.inf or never_ends):
            raise InputError(f"{key} must be a number of at least 0, not {value!r}")
        if key.endswith("availability") and value > 1:
            raise InputError(f"{key} must be from 0 to 1, not {value:g}; {IF_PER_CENT}")
    if 0 < given.get("availability", 0) <= 0.01:
        share = 100 * given["availability"]
        raise InputError(f"availability is {share:g} %; if {100 * share:g} % is meant, write that")


def _fields(given: Mapping[str, float]) -> dict[str, float | None]:
    share, repair, rate = given.get(_SHARE), given.get(_REPAIR), given.get(_RATE)
    if "availability" in given:
        share = _agreed(_SHARE, share, float(1 - Decimal(repr(given["availability"]))), "availability")
    if repairs := given.get("repair_rate_per_year"):
        repair = _agreed(_REPAIR, repair, RATE_HOURS / repairs, "the repair rate")
    times = [given[key] for key in ("mttf_hours", "mtbf_hours") if key in given]
    if 0 in times:
        # Tables such as RTS-GMLC's have zeros throughout for what never fails.
        if any(times) or rate or share or 0 not in (share, repair):
            raise InputError("an MTTF or MTBF must be above 0; unavailability 0 says that it never fails")
        return {_SHARE: 0.0}
    if "mttf_hours" in given:
        rate = _agreed(_RATE, rate, RATE_HOURS / given["mttf_hours"], "the MTTF")
    if "mtbf_hours" in given:
        rate, repair = _by_mtbf(given["mtbf_hours"], rate, repair, share)
    if rate is None or share is None:
        return {_RATE: rate, _REPAIR: repair, _SHARE: share}
    if repair is None and rate and 0 < share < 1:
        return {_RATE: rate, _REPAIR: RATE_HOURS / rate * share / (1 - share)}
    if repair is None and (rate or share):
        raise InputError(f"a failure rate of {rate:g} a year does not go with an unavailability of {share:g}")
    down_hours = rate * (repair or 0.0)
    _agreed(_SHARE, share, down_hours / (RATE_HOURS + down_hours), "the failure rate or MTTF with the repair time")
    return {_RATE: rate, _REPAIR: repair} if rate else {_SHARE: 0.0}


def _by_mtbf(mtbf: float, rate: float | None, repair: float | None, share: float | None) -> tuple[float, float | None]:
    """Return the failure rate and the repair time."""
    if mtbf == math.inf:
        return _agreed(_RATE, rate, 0.0, "the MTBF"), repair
    if repair is None and share is None:
        raise InputError("repair_hours is missing: an MTBF needs it")
    repair = mtbf * (share or 0.0) if repair is None else repair
    if mtbf <= repair:
        raise InputError(f"the MTBF ({mtbf:g} h) must be above the repair time ({repair:g} h), which is part of it")
    return _agreed(_RATE, rate, RATE_HOURS / (mtbf - repair), "the MTBF less the repair time"), repair


def _agreed(key: str, stated: float | None, implied: float, source: str) -> float:
    """Return what other figures imply, if the stated one is that, give or take its rounding."""
    if stated is None or math.isclose(stated, implied, rel_tol=_AGREE_WITHIN):
        return implied if stated is None else stated
    last_digit = 10.0 ** int(Decimal(repr(stated)).normalize().as_tuple().exponent)
    if abs(stated - implied) <= min(last_digit / 2, _ROUNDED_WITHIN * stated):
        return implied
    raise InputError(f"{key} is {stated:.5g}, but by {source} it is {implied:.5g}; mend one, or leave it out")
