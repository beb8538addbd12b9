"""Which hours of the profiles a simulated year runs through."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.errors import InputError
from gridrel.physics.network import Network
from gridrel.studies.core.state_space import HOUR_STREAM, uniforms

MOMENT = 1e-6
"""Hours. A year runs from a moment before its start to a moment after its end, to see cut events."""

_LENGTH_TOLERANCE = 0.01
_MOST_ROWS_A_YEAR = 10_000_000


class Years(NamedTuple):
    """Consecutive simulated years. ``first_hour`` is a row of the profiles, which wrap round at their end.

    ``length`` is in hours.
    """

    numbers: range
    first_hour: Ints
    length: Floats


def years_of(network: Network, seed: int, numbers: range) -> Years:
    """Give each simulated year one of the profiles' years.

    The pick is random, so that the years are independent and their standard error is honest. Its chance goes
    with the length, so that every hour has the weight that it has in the other methods.
    """
    if not network.hours:
        count = len(numbers)
        return Years(numbers, np.zeros(count, dtype=np.int64), np.full(count, network.hours_per_year))
    edges = profile_years(network)
    hours = uniforms(seed, HOUR_STREAM, numbers.start, len(numbers)) * edges[-1]
    picked = np.searchsorted(edges, hours, side="right") - 1
    return Years(numbers, edges[picked] % network.hours, np.diff(edges)[picked] * network.step_hours)


def profile_years(network: Network) -> Ints:
    """Return, as rows, the edges of the fewest years that whole rounds of the profiles fill, each to within 1 %."""
    year = max(network.hours_per_year / network.step_hours, 1.0)
    if year > _MOST_ROWS_A_YEAR:
        raise InputError(
            f"a year has {year:,.0f} rows of these profiles, and a sequential simulation takes "
            f"{_MOST_ROWS_A_YEAR:,} at most; average them over a longer time step"
        )
    for count in itertools.count(1):
        hours = max(1, round(count * year / network.hours)) * network.hours
        if abs(hours / count - year) <= _LENGTH_TOLERANCE * year:
            break
    # Years start at midnight, so that maintenance keeps its time of day.
    day = round(24 / network.step_hours)
    if not math.isclose(day * network.step_hours, 24) or network.hours % day or _LENGTH_TOLERANCE * year < day:
        day = 1
    return np.arange(count + 1) * (hours // day) // count * day
