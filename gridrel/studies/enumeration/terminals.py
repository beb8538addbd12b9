"""Which terminals are out in a state. A terminal is an AC/DC converter."""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.understood import BALANCED_GRID, BY_POLE, LIMITS_BY_DIRECTION, PHASE_SHIFTS, Understood
from gridrel.physics.closed_paths import exchanging
from gridrel.physics.islands import capacities
from gridrel.physics.network import Network

UNDERSTOOD = Understood(BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE)


def terminals_out(network: Network, states: Floats) -> Flags:
    """Return which converters are down, or have no DC path to a working one to exchange power with.

    One of the two must be able to send and the other to receive, and they must be at different AC buses. With poles
    the path must be closed, by return transfer if need be.
    """
    left = capacities(network, states)
    if not network.has_poles:
        island = network.dc_branches.islands(left).take(network.converters.dc_bus, axis=1)
        return _cut_off(network, left["converter"] > 0, island, len(network.dc_buses))
    wiring, count = network.wiring, len(network.converters)
    out = np.ones(left["converter"].shape, dtype=bool)
    for pole in (0, 1, -1) if wiring.transfers.any() else (0,):
        given_up = np.full(left["dc_bus"].shape, pole)
        ports = wiring.ports(left, given_up)
        group = exchanging(wiring, wiring.nets(wiring.conductors(left, given_up) > 0), ports)
        out &= _cut_off(network, ports[:, :count], group[:, :count], group.shape[1])
    return out


def _cut_off(network: Network, works: Flags, island: Ints, islands: int) -> Flags:
    """``island`` labels the converters that can exchange power, in each state from 0 to below ``islands``."""
    converters, island = network.converters, island + islands * np.arange(len(works))[:, None]
    bus = np.broadcast_to(converters.ac_bus, works.shape)

    def elsewhere(able: Flags) -> Flags:
        """Return whether a converter's island has an able one at an AC bus before or after its own."""
        first = np.full(islands * len(works), len(network.ac_buses))
        last, counts = np.full_like(first, -1), works & able
        np.minimum.at(first, island[counts], bus[counts])
        np.maximum.at(last, island[counts], bus[counts])
        return np.asarray((first[island] < bus) | (last[island] > bus))

    sends, receives = _roles(network)
    return ~(works & ((sends & elsewhere(receives)) | (receives & elsewhere(sends))))


def _roles(network: Network) -> tuple[Flags, Flags]:
    """Return which converters can send and which can receive, by their direction and their intact AC area.

    An area with generation and no load only sends, and one with load and no generation only receives, unless
    power can pass through it from one DC grid to another.
    """
    converters, count = network.converters, len(network.ac_buses)
    intact = capacities(network, np.ones((1, len(network.names))))
    area = network.ac_branches.islands(intact)[0]
    own, in_service = area[converters.ac_bus], intact["converter"][0] > 0
    loaded = np.bincount(area, network.ac_buses.load, count)[own] > 0
    supply = network.generators.max_p * intact["generator"][0]
    supplied = np.bincount(area[network.generators.bus], supply, count)[own] > 0
    links = np.unique(np.array([own, network.dc_branches.islands(intact)[0][converters.dc_bus]])[:, in_service], axis=1)
    passes = np.bincount(links[0], minlength=count)[own] > 1
    return (
        converters.rectifies & (supplied | passes | ~loaded),
        converters.inverts & (loaded | passes | ~supplied),
    )
