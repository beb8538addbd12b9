"""The probability of each amount of shed: the capacity outage table, and the shed distribution."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.arrays import Floats
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.studies.core.assessment import shed_distribution, shed_histogram
from gridrel.studies.core.estimate import Spread

MOST_TABLE_ROWS = 1000


class Amounts(NamedTuple):
    """Amounts of shed, each with an estimate of its probability and the part of that which is ``certain``.

    ``unplaced`` is a probability that was visited, but may belong to any amount.
    """

    shed_mw: Floats
    probability: Floats
    certain: Floats
    unplaced: float = 0.0


def shed_tables(
    network: Network, parts: Iterable[Amounts], unknown: float, notes: list[str]
) -> dict[str, pd.DataFrame]:
    """Return both tables. Amounts are to 0.01 MW, or rounded up to keep the capacity outage table short.

    ``unknown`` is the probability of the unvisited and unsolved states. Any doubt beyond that goes in ``notes``.
    """
    histogram = shed_histogram(network, np.zeros(0), np.zeros(0))
    step, coarsened, steps, sums = SHED_THRESHOLD_MW, 0, np.zeros(0), np.zeros((2, 0))
    unplaced = 0.0
    for part in parts:
        unplaced += part.unplaced
        histogram += shed_histogram(network, part.shed_mw, part.probability)
        steps = np.concatenate([steps, np.ceil(np.rint(part.shed_mw / SHED_THRESHOLD_MW) / 10**coarsened)])
        steps, sums = _merged(steps, np.hstack([sums, [part.probability, part.certain]]))
        while len(steps) > MOST_TABLE_ROWS:
            step, coarsened, (steps, sums) = step * 10, coarsened + 1, _merged(np.ceil(steps / 10), sums)
    if coarsened:
        notes.append(
            f"In the capacity outage table, shed is rounded up to a multiple of {step:g} MW. So a row's cumulative "
            "probability is that of shedding more than the multiple before it."
        )
    if unplaced > unknown:
        notes.append(
            "The islands can shed too many amounts together to list them all. In the capacity outage table and the "
            f"shed distribution, a probability of {unplaced:.2g} is placed by estimate. No index rests on that."
        )
    columns = {"shed_mw": np.round(steps * step, 2)}
    cumulative = sums[:, ::-1].cumsum(axis=1)[:, ::-1]
    for name, (estimate, least) in {"probability": sums, "cumulative_probability": cumulative}.items():
        columns |= bounded_probability(estimate, least, least + unknown + unplaced).columns(name)
    return {"shed_distribution": shed_distribution(network, histogram), "capacity_outage_table": pd.DataFrame(columns)}


def bounded_probability(value: Floats, least: Floats, most: Floats) -> Spread:
    """Return probabilities within their bounds, and none over 1."""
    lower, upper = np.minimum(least, 1.0), np.minimum(most, 1.0)
    return Spread(np.clip(value, lower, upper), None, lower, upper)


def _merged(steps: Floats, sums: Floats) -> tuple[Floats, Floats]:
    distinct, row = np.unique(steps, return_inverse=True)
    return distinct, np.array([np.bincount(row, each, len(distinct)) for each in sums])
