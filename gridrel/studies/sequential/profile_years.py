"""Which hours of the profiles a simulated year runs through."""

import itertools
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.network import Network
from gridrel.studies.core.state_space import HOUR_STREAM, uniforms

MOMENT = 1e-6
"""Hours. A year runs from a moment before its start to a moment after its end, to see cut events."""

_LENGTH_TOLERANCE = 0.01


class Years(NamedTuple):
    """Consecutive simulated years. ``first_hour`` is a row of the profiles, which wrap round at their end."""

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
    return Years(numbers, edges[picked] % network.hours, np.diff(edges)[picked].astype(np.float64))


def profile_years(network: Network) -> Ints:
    """Return the edges of the fewest years that whole rounds of the profiles fill, each to within 1 %."""
    year = max(network.hours_per_year, 1.0)
    for count in itertools.count(1):
        hours = max(1, round(count * year / network.hours)) * network.hours
        if abs(hours / count - year) <= _LENGTH_TOLERANCE * year:
            break
    # Years start at midnight, so that maintenance keeps its time of day.
    day = 24 if network.hours % 24 == 0 and _LENGTH_TOLERANCE * year >= 24 else 1
    return np.arange(count + 1) * (hours // day) // count * day
