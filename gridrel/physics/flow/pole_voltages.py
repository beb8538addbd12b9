"""What fixes each voltage in the power flow of a grid with poles, for a batch of states.

Conductors join nodes into nets, and each net needs its level from somewhere. A converter that *regulates* ties the two
nets at its ends. A station that is *even* shares its voltage evenly between its poles, and moves power from one to the
other to that end: given two of its three nets, that ties the third.
"""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.closed_paths import blocks
from gridrel.physics.components.wiring import NEGATIVE, NEUTRAL, POSITIVE
from gridrel.physics.conditions import Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import labels, largest, of_group, sum_by

_FIRST = 1e12
"""Added to a rating in MW, it puts a candidate before all that lack it."""


class PoleVoltages:
    """``rigid`` marks the buses that have a working converter on each pole, and a neutral that leads nowhere."""

    def __init__(self, network: Network, conditions: Conditions) -> None:
        wiring = self._wiring = network.wiring
        self._network, self._conditions, self._converters = network, conditions, network.converters
        self._closed, self._ports = conditions.conductor > 0, wiring.ports(conditions.capacity)
        self._bus, self._sign = network.converters.dc_bus, wiring.sign[: wiring.converters]
        self._size, self._net = conditions.converter * network.converters.rating, wiring.nets(self._closed)
        self._island = np.maximum(conditions.dc_island, 0)
        self._has_both = self.on_both_poles(self._size > 0)
        # It leads somewhere if a loop through one of its converters meets another bus's on the neutral's net.
        block = blocks(wiring, self._net, self._ports)[:, : wiring.converters]
        rows, at = np.nonzero((self._size > 0) & (self._sign != 0))
        meeting = (rows * block.shape[1] + block[rows, at]) * wiring.nodes
        meeting += self._net[rows, wiring.node(NEUTRAL, self._bus[at])]
        places, count = np.unique(np.unique(meeting * wiring.buses + self._bus[at]) // wiring.buses, return_counts=True)
        leads_on = np.zeros(self._size.shape, dtype=bool)
        leads_on[rows, at] = np.isin(meeting, places[count > 1])
        self.rigid: Flags = self._has_both & ~self._at_bus(leads_on)

    def on_both_poles(self, marked: Flags) -> Flags:
        """Mark the buses that have a marked converter on each pole."""
        return self._at_bus(marked & (self._sign > 0)) & self._at_bus(marked & (self._sign < 0))

    def takeover(self, backed: Flags, holding: Flags, holds_ratio: Flags) -> tuple[Flags, Flags]:
        """Return the converters and the DC/DC converters that must hold a voltage, by the rules of a balanced grid."""
        converters, dcdcs, count = self._converters, self._network.dcdcs, self._wiring.converters
        ac_island, live = self._conditions.ac_island[:, converters.ac_bus], self._size > 0
        took_over, dcdc_took_over = np.zeros_like(live), np.zeros_like(holds_ratio)
        while True:
            _, held = self._evened(holding | took_over, holds_ratio | dcdc_took_over, as_a_last_resort=False)
            in_held, (one_side, other_side) = held[:, :count], self._wiring.sides(held)
            first_choice = backed & ~in_held
            bridging = self._wiring.sides(self._ports)[0] & (one_side != other_side)
            bridging &= ~first_choice.any(axis=1, keepdims=True)
            fed = (
                of_group(sum_by(ac_island, live & in_held & ~took_over, self._conditions.load.shape[1]), ac_island) > 0
            )
            last_choice = live & ~in_held & fed & ~np.hstack([first_choice, bridging]).any(axis=1, keepdims=True)
            if not (first_choice.any() or bridging.any() or last_choice.any()):
                return took_over, dcdc_took_over
            # Among equals, the other pole of a station that has taken over already comes first.
            size = self._size * (first_choice | last_choice) * (1 + 1e-9 * self._at_bus(took_over)[:, self._bus])
            chosen = largest(size, self._island[:, self._bus], converters.names)
            opposite = (self.rigid * sum_by(self._bus, chosen * self._sign, self._wiring.buses))[
                :, self._bus
            ] * self._sign
            took_over |= chosen | largest(size * (opposite < 0), self._island[:, self._bus], converters.names)
            size = bridging * dcdcs.limit * self._conditions.capacity["dcdc"]
            dcdc_took_over |= largest(size, self._island[:, dcdcs.to_bus], dcdcs.names)

    def even(self, regulates: Flags, holds_ratio: Flags) -> Flags:
        """Mark the stations that are even: the rigid ones, and one for each net that nothing else ties."""
        return self._evened(regulates, holds_ratio, as_a_last_resort=True)[0]

    def regions(self, regulates: Flags, holds_ratio: Flags) -> tuple[Ints, Flags]:
        """Label the nodes by the parts that balance their power as one, and mark the converters that span both poles.

        Those at a neutral that only an even station holds do so too, as what one pole takes the other must return.
        """
        wiring, even = self._wiring, self.even(regulates, holds_ratio)
        net, circuit = (wiring.at_terminals(each)[NEUTRAL] for each in (self._net, self._conditions.circuit))
        neutral = (np.arange(len(net))[:, None] * wiring.nodes + net) * (wiring.nodes + 1) + circuit + 1
        spans = (self._sign == 0) | np.isin(neutral, neutral[even])[:, self._bus]
        # Here a balanced line is a pair too, and a DC/DC converter that holds its ratio is one.
        balanced, (from_bus, to_bus) = ~wiring.is_split[wiring.one % wiring.buses], wiring.sides(wiring.port_bus)
        one, other = (
            np.concatenate(
                [
                    end,
                    *(
                        wiring.node(pole, at)
                        for pole, at in ((NEGATIVE, end[balanced]), (POSITIVE, bus), (NEGATIVE, bus))
                    ),
                ]
            )
            for end, bus in ((wiring.one, from_bus), (wiring.other, to_bus))
        )
        closed = np.hstack([self._closed, self._closed[:, balanced], holds_ratio, holds_ratio])
        region = labels(wiring.nodes, one, other, closed)
        # The earth joins the neutrals of one circuit only.
        _, first, alike = np.unique(neutral, return_index=True, return_inverse=True)
        wiring.at_terminals(region)[NEUTRAL][:] = wiring.node(NEUTRAL, first % wiring.buses)[alike].reshape(net.shape)
        return region, spans

    def earthed(self, regulates: Flags) -> Flags:
        """Mark a node in each circuit without an earth: a neutral, or a positive pole that mirrors its negative one."""
        wiring, circuit, dcdcs = self._wiring, self._conditions.circuit, self._network.dcdcs
        of_port = np.maximum(circuit.take(wiring.high, axis=1), 0)
        floats = self._ports & np.take_along_axis(wiring.floating(self._closed, circuit), of_port, axis=1)
        size = np.hstack(
            [self._size + _FIRST * (regulates + 2 * (self._sign != 0)), np.ones((len(circuit), 2 * len(dcdcs)))]
        )
        rows, ports = np.nonzero(largest(size * floats, of_port, self._converters.names + 2 * dcdcs.names))
        earthed = np.zeros(circuit.shape, dtype=bool)
        earthed[rows, wiring.node(np.where(wiring.sign[ports] != 0, NEUTRAL, POSITIVE), wiring.port_bus[ports])] = True
        return earthed

    def _evened(self, regulates: Flags, holds_ratio: Flags, *, as_a_last_resort: bool) -> tuple[Flags, Flags]:
        """Return the even stations, and the ports whose voltage is then fixed. A pole is left to takeover at first."""
        wiring, even = self._wiring, self.rigid.copy()
        ties = np.hstack([regulates, np.zeros((len(even), 2 * wiring.dcdcs), dtype=bool)])
        rank = sum_by(self._bus, self._size, wiring.buses) + _FIRST * self._at_bus(regulates & (self._sign != 0))
        while True:
            tied = wiring.joined(self._closed, ties)
            held = tied.take(wiring.high, axis=1) == tied.take(wiring.low, axis=1)
            positive, neutral, negative = wiring.at_terminals(tied)
            two_of_three = (positive == negative).astype(np.int64) + (positive == neutral) + (neutral == negative) == 1
            one_side, other_side = wiring.sides(held)
            of_even = (even & two_of_three)[:, self._bus] & (self._sign != 0)
            more = np.hstack([of_even, holds_ratio & other_side, holds_ratio & one_side]) & self._ports & ~held
            able = self._has_both & two_of_three & ((positive == negative) | as_a_last_resort)
            able &= ~more.any(axis=1, keepdims=True)
            if not (more.any() or able.any()):
                return even, held
            ties |= more
            size: Floats = able * (rank + 2 * _FIRST * (positive == negative))
            even |= largest(size, self._island, self._network.dc_buses.names)

    def _at_bus(self, marked: Flags) -> Flags:
        return sum_by(self._bus, marked, self._wiring.buses) > 0
