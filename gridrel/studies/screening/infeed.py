"""Loss of infeed: what each AC island loses at once, its limit, and how often it loses at least each amount."""

import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridrel.arrays import Floats, Ints
from gridrel.physics.flow.power_flow import Flows
from gridrel.physics.islands import capacities
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.numerics.groups import sum_by


def infeed_loss_mw(network: Network, before: Flows, rows: Ints, after: Flows) -> Floats:
    """Return the infeed that each AC island has lost since these ``rows`` of the flows ``before``, at its first bus.

    By the island's balance, that is what its remaining generators must pick up, plus the load left unserved.
    """
    capacity, island = before.conditions.capacity["generator"][rows], after.conditions.ac_island
    remaining = after.conditions.capacity["generator"] / np.where(capacity > 0, capacity, 1.0)
    picked_up = after.point["generator_p_mw"] - remaining * before.point["generator_p_mw"][rows]
    unserved = after.point["shed_mw"] - before.point["shed_mw"][rows]
    size = island.shape[1]
    return sum_by(island[:, network.generators.bus], picked_up, size) + sum_by(island, unserved, size)


def infeed_limits_mw(network: Network, ac_island: Ints) -> list[dict[str, float]]:
    """Return, for each state, the limit of each AC island that has one, by its first bus.

    The parts of an area that a fault splits all keep its limit, whichever of them has the bus that states it.
    """
    area, limit = _areas(network)
    buses = np.flatnonzero(np.isfinite(limit[area]))
    found = (buses[is_first].tolist() for is_first in ac_island[:, buses] == buses)
    return [{network.ac_buses.names[bus]: limit.item(area[bus]) for bus in first} for first in found]


def sudden_losses(network: Network, buses: Ints, loss_mw: Floats, per_year: Floats, whole_mw: bool) -> Floats:
    """Return rows of an intact AC island, an amount that it loses, and the events a year in which it does.

    ``loss_mw`` has a column for each of the ``buses``. An island that a fault splits counts with its part that loses
    most. With ``whole_mw`` the amounts are rounded down, though not to below a limit that they exceed.
    """
    area, limit = _areas(network)
    rows, columns = np.nonzero((loss_mw > SHED_THRESHOLD_MW) & (per_year != 0)[:, None])
    cells, cell = np.unique(rows * len(area) + area[buses[columns]], return_inverse=True)
    amount = np.zeros(len(cells))
    np.maximum.at(amount, cell, loss_mw[rows, columns].round(2))
    rows, areas = np.divmod(cells, len(area))
    if whole_mw:
        just_over = np.minimum(amount, limit[areas] + 2 * SHED_THRESHOLD_MW)
        amount = np.where(amount > limit[areas], np.maximum(np.floor(amount), just_over), np.floor(amount))
    return _merged(np.column_stack([areas, amount, per_year[rows]])[amount > 0])


def exceedance(network: Network, losses: Iterable[Floats]) -> pd.DataFrame:
    """Return how often a year each AC island loses at least each amount, from the largest down."""
    area, amount, per_year = _merged(np.concatenate(list(losses))).T
    area, order = area.astype(np.int64), np.lexsort((-amount, area))
    table = pd.DataFrame(
        {
            "area": pd.Series([network.ac_buses.names[bus] for bus in area[order]], dtype=object),
            "infeed_loss_mw": amount[order],
            "events_per_year": per_year[order],
            "limit_mw": np.where(np.isfinite(limit := _areas(network)[1][area[order]]), limit, np.nan),
        }
    )
    return table.assign(events_per_year=table.groupby("area")["events_per_year"].cumsum(skipna=False))


@functools.lru_cache(maxsize=4)
def _areas(network: Network) -> tuple[Ints, Floats]:
    """Return the intact AC island of each bus, and at the first bus of each the least limit that is stated in it."""
    area = network.ac_branches.islands(capacities(network, np.ones((1, len(network.names)))))[0]
    limit = np.full(len(area), np.inf)
    np.minimum.at(limit, area, network.ac_buses.values("max_infeed_loss_mw", np.inf))
    return area, limit


def _merged(losses: Floats) -> Floats:
    # As complex numbers, the pairs sort many times as fast as they do as rows.
    distinct, row = np.unique(losses[:, 0] + 1j * losses[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag, np.bincount(row, losses[:, 2], len(distinct))])
