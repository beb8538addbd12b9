"""Which terminals are out in a state. A terminal is an AC/DC converter."""

import numpy as np

from gridrel.physics.islands import capacities, labels
from gridrel.physics.network import Flags, Floats, Ints, Network


def terminals_out(network: Network, states: Floats) -> Flags:
    """Return which converters are down, or have no DC path to a working one to exchange power with.

    One of the two must be able to send and the other to receive, and they must be at different AC buses.
    """
    converters, left = network.converters, capacities(network, states)
    works = left["converter"] > 0
    island = _dc_islands(network, left).take(converters.dc_bus, axis=1)
    island += len(network.dc_buses.min_v) * np.arange(len(states))[:, None]
    bus = np.broadcast_to(converters.ac_bus, works.shape)

    def elsewhere(able: Flags) -> Flags:
        """Return whether a converter's island has an able one at an AC bus before or after its own."""
        first = np.full(left["dc_bus"].size, len(network.ac_buses.load))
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
    converters, lines, count = network.converters, network.ac_lines, len(network.ac_buses.load)
    intact = capacities(network, np.ones((1, len(network.names))))
    area = labels(count, lines.from_bus, lines.to_bus, intact["ac_line"] > 0)[0]
    own, in_service = area[converters.ac_bus], intact["converter"][0] > 0
    loaded = np.bincount(area, network.ac_buses.load, count)[own] > 0
    supply = network.generators.max_p * intact["generator"][0]
    supplied = np.bincount(area[network.generators.bus], supply, count)[own] > 0
    links = np.unique(np.array([own, _dc_islands(network, intact)[0][converters.dc_bus]])[:, in_service], axis=1)
    passes = np.bincount(links[0], minlength=count)[own] > 1
    return (
        converters.rectifies & (supplied | passes | ~loaded),
        converters.inverts & (loaded | passes | ~supplied),
    )


def _dc_islands(network: Network, left: dict[str, Floats]) -> Ints:
    lines, dcdcs = network.dc_lines, network.dcdcs
    return labels(
        len(network.dc_buses.min_v),
        np.concatenate([lines.from_bus, dcdcs.from_bus]),
        np.concatenate([lines.to_bus, dcdcs.to_bus]),
        np.hstack([left["dc_line"], left["dcdc"]]) > 0,
    )
