"""What the power flow says about the moment right after each fault of a batch."""

from typing import Any

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.power_flow import Flows, flows_of, takeovers, violations
from gridrel.physics.network import SHED_THRESHOLD_MW, Network
from gridrel.physics.numerics.groups import of_group, sum_by
from gridrel.studies.contingency.contingencies import by_name


def after_fault(network: Network, states: Floats, hour: int, intact: Flows) -> dict[str, Any]:
    """Return the columns that come from the power flow. ``intact`` is the flow before the fault."""
    flows = flows_of(network, states, np.full(len(states), hour))
    loss = _infeed_loss_mw(network, intact, flows)
    known = flows.converged & intact.converged
    by_island = by_name(network.ac_buses.names, loss, SHED_THRESHOLD_MW)
    largest = np.where(loss > SHED_THRESHOLD_MW, loss, 0.0).max(axis=1, initial=0.0)
    return {
        "converged": flows.converged,
        "violations": [tuple(broken) for broken in violations(network, flows)],
        "islanded": _islanded(network, intact.conditions, flows.conditions),
        "takeover": takeovers(network, flows),
        "max_infeed_loss_mw": np.where(known, largest, np.nan),
        "infeed_loss_mw": [losses if ok else None for losses, ok in zip(by_island, known, strict=True)],
    }


def _infeed_loss_mw(network: Network, before: Flows, after: Flows) -> Floats:
    """Return the infeed that each AC island has lost, at its first bus.

    By the island's balance, that is what its remaining generators must pick up, plus the load left unserved.
    """
    capacity, island = before.conditions.capacity["generator"], after.conditions.ac_island
    remaining = after.conditions.capacity["generator"] / np.where(capacity > 0, capacity, 1.0)
    picked_up = after.point["generator_p_mw"] - remaining * before.point["generator_p_mw"]
    unserved = after.point["shed_mw"] - before.point["shed_mw"]
    size = island.shape[1]
    return sum_by(island[:, network.generators.bus], picked_up, size) + sum_by(island, unserved, size)


def _islanded(network: Network, before: Conditions, after: Conditions) -> list[tuple[str, ...]]:
    """Name the buses that are dead, or cut off from the main part of their AC, DC or whole island."""
    supply = sum_by(network.generators.bus, before.max_p, before.load.shape[1])[0]
    # The main part has the most buses; between equals load with generation of its own decides, then generation.
    size = 1000 * np.minimum(before.load[0], supply) + supply
    weight = 1 + size / (2 * size.sum() + 1)
    ac = _split_off(before.island[0], after.island, weight)
    ac |= _split_off(before.ac_island[0], after.ac_island, weight)
    was, live = before.dc_island[0], after.dc_island >= 0
    own = np.arange(len(was))
    dc = _split_off(np.where(was >= 0, was, own), np.where(live, after.dc_island, own), live.astype(np.float64))
    dc = (dc | ~live) & (was >= 0)
    names = np.array(network.ac_buses.names + network.dc_buses.names, dtype=object)
    return [tuple(names[row]) for row in np.hstack([ac, dc])]


def _split_off(was: Ints, island: Ints, weight: Floats) -> Flags:
    """Mark the buses outside the heaviest part of their former island, which among equals is the first."""
    size = len(was)
    heft = of_group(sum_by(island, np.broadcast_to(weight, island.shape), size), island) - 1e-12 * island
    heaviest = np.full(island.shape, -np.inf)
    np.maximum.at(heaviest, (np.arange(len(island))[:, None], was), heft)
    return np.asarray(heft < heaviest[:, was])
