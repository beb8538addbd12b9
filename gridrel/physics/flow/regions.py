"""Where each converter and each DC branch lies among the regions, which are the parts that balance power as one."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.wiring import NEGATIVE, NEUTRAL
from gridrel.physics.flow.controls import Controls
from gridrel.physics.network import Network


class Part(NamedTuple):
    """The ``region`` in which each member has this ``share`` of its power."""

    region: Ints
    share: Floats | float


class Regions(NamedTuple):
    """The parts of each converter, and of either end of each DC branch. What spans two poles can have two.

    ``place`` is the same for converters in parallel. With poles, each also has its ``sign`` and its ``neutral``'s net.
    One that lies between ``both_poles`` counts mainly in the region of one of them.
    """

    converter: list[Part]
    from_end: list[Part]
    to_end: list[Part]
    place: Ints
    sign: Ints
    neutral: Ints
    both_poles: Flags

    @classmethod
    def under(cls, network: Network, controls: Controls) -> "Regions":
        """Return them as they are under the stated controls."""
        bus, branches, label = network.converters.dc_bus, network.dc_branches, controls.region
        if not network.has_poles:
            own, one, other = ([Part(label[:, at], 1.0)] for at in (bus, branches.from_bus, branches.to_bus))
            return cls(own, one, other, bus, 0 * bus, bus, bus < 0)
        wiring, sign = network.wiring, network.wiring.sign[: len(bus)]

        def parts(at: Ints, terminal: Ints | int, spans: Flags | bool) -> list[Part]:
            own, other = (label[:, wiring.node(pole, at)] for pole in (terminal, NEGATIVE - terminal))
            return [Part(own, 1 - spans / 2), Part(other, spans / 2)]

        # That of the first converter on a pole, so that swapping the poles changes nothing.
        main = next(iter(sign[sign != 0]), 1)
        one, other = (parts(end, NEUTRAL - main, True) for end in (branches.from_bus, branches.to_bus))
        own = parts(bus, NEUTRAL - np.where(sign == 0, main, sign), controls.spans)
        return cls(
            own, one, other, wiring.node(NEUTRAL - sign, bus), sign, label[:, wiring.node(NEUTRAL, bus)], sign == 0
        )
