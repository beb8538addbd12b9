"""The pro-rata dispatch of Xie et al. (2017), which the preliminary analysis of a grid with poles tries."""

from typing import NamedTuple

from gridrel.arrays import Floats, Ints
from gridrel.physics.components.converter import ConverterArrays
from gridrel.physics.numerics.kernel import subroutine

TOLERANCE_MW = 5e-4
"""How closely a trial operating point must balance and keep its limits."""


class Balance(NamedTuple):
    """Totals of each AC island, at its label: the load to serve, the range of its output, and its converters."""

    served: Floats
    least: Floats
    most: Floats
    can_import: Floats
    can_export: Floats


class Dispatch(NamedTuple):
    """Scratch space by AC bus. ``export`` is at the labels of AC islands, and the rest at those of islands."""

    export: Floats
    level: Floats
    loss: Floats
    missing: Floats
    slope: Floats
    low: Floats
    high: Floats


@subroutine
def find_level(balance: Balance, row: int, island: Ints, scratch: Dispatch) -> bool:
    """Find the level of output, the same throughout an island (eq. 17), at which its exports cover its losses."""
    export, level, loss, missing, slope, low, high = scratch
    for bus in range(len(export)):
        low[bus], high[bus] = 0.0, 1.0
    for _ in range(40):
        for bus in range(len(export)):
            missing[bus], slope[bus] = loss[bus], 0.0
        for bus in range(len(export)):
            span = balance.most[row, bus] - balance.least[row, bus]
            wanted = balance.least[row, bus] + level[island[bus]] * span - balance.served[row, bus]
            export[bus] = min(max(wanted, -balance.can_import[row, bus]), balance.can_export[row, bus])
            missing[island[bus]] -= export[bus]
            slope[island[bus]] += span if export[bus] == wanted else 0.0
        met = True
        for bus in range(len(export)):
            if not abs(missing[bus]) < TOLERANCE_MW / 100:
                met = False
                # Newton's step on a piecewise linear function, kept inside a bracket.
                (low if missing[bus] > 0 else high)[bus] = level[bus]
                if high[bus] - low[bus] < 1e-9:
                    return False
                guess = min(level[bus] + missing[bus] / slope[bus], 1.0)
                inside = low[bus] < guess < high[bus] or guess == high[bus] == 1.0
                level[bus] = guess if inside else (low[bus] + high[bus]) / 2
        if met:
            return True
    return False


@subroutine
def limit_for(converters: ConverterArrays, k: int, p_ac: float) -> float:
    """Return the limit of a whole converter in the direction of this power."""
    limit: float = converters.rating[k] * (converters.max_rectifier[k] if p_ac > 0 else converters.max_inverter[k])
    return limit


@subroutine
def pro_rata(converters: ConverterArrays, k: int, balance: Balance, row: int, ac: int, export: float) -> float:
    """Return a whole converter's share of its AC island's export."""
    ratings: float = balance.can_export[row, ac] if export > 0 else balance.can_import[row, ac]
    return export * limit_for(converters, k, export) / max(ratings, 1e-9)


@subroutine
def is_allowed(converters: ConverterArrays, k: int, capacity: float, p_ac: float, current: float) -> bool:
    """Check a working converter against its limits and its direction."""
    met: bool = abs(p_ac) <= capacity * limit_for(converters, k, p_ac) + TOLERANCE_MW
    met &= converters.rectifies[k] or current <= TOLERANCE_MW
    met &= converters.inverts[k] or current >= -TOLERANCE_MW
    return met
