"""Which converters share a closed current path, in a batch of states.

Conductors join nodes into *nets*, and each port is an edge between two nets. Kirchhoff's law on the nets is all that
ties the ports' currents together. So ports can exchange power only if one loop of that graph passes through both,
which is to say that they are in the same *block* (biconnected component).
"""

import numpy as np

from gridrel.arrays import Flags, Ints
from gridrel.physics.components.wiring import Wiring
from gridrel.physics.numerics.groups import labels, of_group, root_of, sum_by
from gridrel.physics.numerics.kernel import kernel


def blocks(wiring: Wiring, net: Ints, ports: Flags) -> Ints:
    """Label each port by the first in its block. One that does not work, or is in no loop, is a block by itself."""
    block = np.empty(ports.shape, dtype=np.int64)
    ends = net.take(wiring.high, axis=1), net.take(wiring.low, axis=1)
    _label_blocks(*ends, np.ascontiguousarray(ports), np.zeros((3, wiring.nodes), dtype=np.int64), block)
    return block


def is_in_a_loop(block: Ints) -> Flags:
    """Say which ports share their block with another."""
    return of_group(sum_by(block, np.ones(block.shape), block.shape[1]), block) > 1


def exchanging(wiring: Wiring, net: Ints, ports: Flags) -> Ints:
    """Label each port by the first with which it can exchange power, in its block or through DC/DC converters."""
    block, ports = blocks(wiring, net, ports), ports.copy()
    if not wiring.dcdcs:
        return block
    # A DC/DC converter with no loop on one side closes none on the other.
    while (stopped := wiring.sides(ports)[0] & ~np.logical_and(*wiring.sides(is_in_a_loop(block)))).any():
        for side in wiring.sides(ports):
            side &= ~stopped
        block = blocks(wiring, net, ports)
    # The rows are taken as one graph, since each has its own edges.
    first = block.shape[1] * np.arange(len(block))[:, None]
    one, other = (side.ravel() for side in wiring.sides(block + first))
    joined = labels(block.size, one, other, wiring.sides(ports)[0].reshape(1, -1))[0]
    return np.asarray(joined[block + first] - first)


@kernel
def _label_blocks(high: Ints, low: Ints, ports: Flags, scratch: Ints, block: Ints) -> None:
    """Grow a spanning forest. Each other edge closes a loop, and loops that share an edge are in one block."""
    depth, above, way_up = scratch[0], scratch[1], scratch[2]
    for row in range(len(block)):
        own, count = block[row], block.shape[1]
        for port in range(count):
            own[port], depth[high[row, port]], depth[low[row, port]] = port, -1, -1
        for seed in range(count):
            if not ports[row, seed] or depth[low[row, seed]] >= 0:
                continue
            depth[low[row, seed]], way_up[low[row, seed]], growing = 0, -1, True
            while growing:
                growing = False
                for port in range(seed, count):
                    one, other = high[row, port], low[row, port]
                    if ports[row, port] and (depth[one] < 0) != (depth[other] < 0):
                        new, old = (one, other) if depth[one] < 0 else (other, one)
                        depth[new], above[new], way_up[new], growing = depth[old] + 1, old, port, True
        for port in range(count):
            one, other = high[row, port], low[row, port]
            while ports[row, port] and one != other:
                if depth[one] < depth[other]:
                    one, other = other, one
                first, second = root_of(own, port), root_of(own, way_up[one])
                own[max(first, second)], one = min(first, second), above[one]
        for port in range(count):
            own[port] = own[own[port]]
