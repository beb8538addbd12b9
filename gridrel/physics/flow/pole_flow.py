"""Newton's method for a DC grid with poles under its controls, for a batch of states.

The unknowns are the voltages of the nodes, the currents of the conductors and the converters, the DC/DC ratios, the
power that each even station moves from its negative pole to its positive one, and the current that holds the voltage of
each *bank* of converters in parallel.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.by_pole.circuit import NODE_VOLTAGES
from gridrel.physics.components.by_pole.converter import U
from gridrel.physics.components.by_pole.dcdc import SIDES
from gridrel.physics.components.converter import current_at, loss_slope
from gridrel.physics.components.kind import Point
from gridrel.physics.components.wiring import NEGATIVE, NEUTRAL, POSITIVE
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.controls import Controls
from gridrel.physics.flow.newton import CURRENT_TOLERANCE_MW, LEAST_RESISTANCE, VOLTAGE_TOLERANCE_PU, DCFlows, newton
from gridrel.physics.flow.pole_voltages import PoleVoltages
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import shares, sum_by

_SAG_PU = 1e-11
"""Where each pole and the pair of them are all held, this fall at rated current shares the current among the three."""

_Entry = tuple[Ints, Ints, Any]
"""Rows and columns of the Jacobian, and their values in each state."""


class _Places(NamedTuple):
    """Where each kind of unknown, and its equation, stands in the vector."""

    node: Ints
    conductor: Ints
    converter: Ints
    dcdc: Ints
    ratio: Ints
    moved: Ints
    bank: Ints


class PoleGrid:
    """The equations of a batch, one at the place of each unknown. Its flows have a voltage for each node, and a current
    for each conductor and then for each DC/DC converter.
    """

    def __init__(self, network: Network, conditions: Conditions, controls: Controls) -> None:
        wiring = self._wiring = network.wiring
        self._network, self._converters, self._controls = network, network.converters, controls
        bus, sign = network.converters.dc_bus, wiring.sign[: wiring.converters]
        _, first, self._bank = np.unique(wiring.node(NEUTRAL - sign, bus), return_index=True, return_inverse=True)
        ends = np.cumsum(
            [0, wiring.nodes, len(wiring.one), wiring.converters, *[wiring.dcdcs] * 2, wiring.buses, len(first)]
        )
        self._places = _Places(*(np.arange(*span) for span in itertools.pairwise(ends)))
        self._rating, self._dead = conditions.converter * network.converters.rating, conditions.circuit < 0
        self._closed, dcdc = conditions.conductor > 0, conditions.capacity["dcdc"]
        # A single conductor carries half of what a DC/DC converter does, at the same drop.
        whole = np.maximum(wiring.resistance, LEAST_RESISTANCE * (1 + wiring.is_split[wiring.one % wiring.buses]))
        self._resistance = whole / np.where(self._closed, conditions.conductor, 1.0)
        self._dcdc_works, self._of_dcdcs = dcdc > 0, slice(len(network.kinds["dc_line"]), None)
        self._dcdc_resistance = np.maximum(network.dcdcs.impedance, LEAST_RESISTANCE) / np.where(dcdc > 0, dcdc, 1.0)
        holds_ratio = controls.branch_holds_ratio[:, self._of_dcdcs]
        self._delivers = self._dcdc_works & ~holds_ratio

        voltages, holds = PoleVoltages(network, conditions), controls.holds_voltage
        even, on_a_pole = voltages.even(controls.regulates, holds_ratio), sign != 0
        bank, self._first = np.broadcast_to(self._bank, holds.shape), first
        self._held, self._held_share = (
            sum_by(bank, holds, len(first)) > 0,
            shares(self._rating * holds, bank, len(first)),
        )
        by_holders = even & voltages.on_both_poles(holds)
        self._even = even & ~by_holders
        # A pole that holds its voltage takes whatever power is left to it.
        moved = self._even[:, bus] & on_a_pole & ~self._held[:, self._bank]
        self._share = sign * shares(self._rating * moved, bank, len(first))
        stated = self._held_share * controls.v_set
        mean = sum_by(bus, stated * on_a_pole / 2, wiring.buses)[:, bus[first]]
        self._v_set = np.where(by_holders[:, bus[first]] & on_a_pole[first], mean, sum_by(bank, stated, len(first)))
        thrice = (sum_by(bus[first], self._held, wiring.buses) == 3)[:, bus[first]]
        self._sag = thrice * _SAG_PU / np.where(thrice, sum_by(bank, self._rating * holds, len(first)), 1.0)

    def solve(self, p_ac: Floats, start: DCFlows | None = None) -> DCFlows:
        """Return the flows, with ``p_ac`` the AC power of the converters that follow their AC island."""
        wiring, (node, conductor, converter, dcdc, ratio, moved, bank) = self._wiring, self._places
        x = np.zeros((len(p_ac), sum(map(len, self._places))))
        x[:, node], x[:, ratio] = np.append(np.repeat([1.0, 0.0, -1.0], wiring.buses), 0.0) * ~self._dead, 1.0
        if start is not None:
            known = np.nan_to_num(np.hstack([start.v, start.branch_current, start.p_dc / start.u]))
            places = np.concatenate([node, conductor, dcdc, converter])
            x[:, places] = np.where(start.converged[:, None], known, x[:, places])
        tolerance = np.full(x.shape, CURRENT_TOLERANCE_MW)
        tolerance[:, np.concatenate([conductor, dcdc, moved, bank])] = VOLTAGE_TOLERANCE_PU
        live = np.hstack([self._rating > 0, self._dcdc_works, self._dcdc_works])

        def is_sane(rows: Ints, x: Floats) -> Flags:
            return np.asarray(((wiring.across(x) > 0) | ~live[rows]).all(axis=1))

        converged = newton(
            x, lambda rows, x: self._linearised(rows, x, p_ac[rows]), tolerance, is_sane, warm=start is not None
        )
        u = np.where(live, wiring.across(x), np.nan)[:, : wiring.converters]
        current = np.where(converged[:, None] & (self._rating > 0), x[:, converter], 0.0)
        p_dc = np.nan_to_num(u * current)
        ratios = np.ones(self._controls.delivery.shape)
        ratios[:, self._of_dcdcs] = np.where(self._dcdc_works, x[:, ratio], np.nan)
        return DCFlows(
            converged=converged,
            v=np.where(self._dead, np.nan, x[:, node]),
            u=u,
            p_dc=p_dc,
            p_ac=p_dc + self._converters.loss_at(self._rating, current),
            moved=np.where(converged[:, None], self._share * x[:, moved[self._converters.dc_bus]], 0.0),
            branch_current=np.hstack([x[:, conductor] * self._closed, x[:, dcdc] * self._dcdc_works]),
            branch_ratio=ratios,
        )

    @staticmethod
    def point(network: Network, conditions: Conditions, flows: DCFlows) -> Point:
        """Return the DC voltages, currents and ratios of an operating point."""
        wiring, (currents, dcdc_current) = network.wiring, np.hsplit(flows.branch_current, [len(network.wiring.one)])
        point = dict(zip(NODE_VOLTAGES, wiring.at_terminals(flows.v), strict=True))
        point |= {f"{sort}_current_mw": wiring.of_members(sort, currents) for sort in wiring.sorts}
        point |= {
            U: flows.u,
            "dcdc_current_mw": dcdc_current,
            "dcdc_ratio": flows.branch_ratio[:, len(network.kinds["dc_line"]) :],
        }
        for name, u in zip(SIDES.values(), wiring.sides(wiring.across(np.nan_to_num(flows.v))), strict=True):
            point[name] = np.where(conditions.capacity["dcdc"] > 0, u, np.nan)
        return point | network.dc_buses.point(conditions, point)

    def _linearised(self, rows: Ints, x: Floats, p_ac: Floats) -> tuple[Floats, Ints, Ints, Floats]:
        """Return the residuals, and the rows, the columns and the values of the Jacobian's entries."""
        u = self._wiring.across(x)
        laws = (
            self._node_law(rows, x),
            self._conductor_law(rows, x),
            self._converter_law(rows, x, u[:, : self._wiring.converters], p_ac),
            self._dcdc_law(rows, x, *self._wiring.sides(u)),
            self._even_law(rows, x),
            self._bank_law(rows, x, u[:, self._first]),
        )
        row, column, values = zip(*(entry for _, entries in laws for entry in entries), strict=True)
        filled = [np.broadcast_to(own, (len(rows), len(at))) for at, own in zip(row, values, strict=True)]
        return np.hstack([law[0] for law in laws]), np.concatenate(row), np.concatenate(column), np.hstack(filled)

    def _node_law(self, rows: Ints, x: Floats) -> tuple[Floats, list[_Entry]]:
        """Kirchhoff's current law. A node that is dead, or the earth of its circuit, has its voltage given instead."""
        wiring, (node, conductor, converter, dcdc, ratio, *_) = self._wiring, self._places
        earthed = self._controls.earthed[rows]
        given = self._dead[rows] | earthed
        positive, negative = (wiring.node(terminal, np.arange(wiring.buses)) for terminal in (POSITIVE, NEGATIVE))
        port, ones = np.concatenate([converter, dcdc, dcdc]), np.ones((len(rows), wiring.converters))
        driven = wiring.weight * np.hstack([ones, -x[:, ratio], np.ones((len(rows), wiring.dcdcs))])
        currents = [(wiring.one, conductor, -1.0), (wiring.other, conductor, 1.0)]
        currents += [(wiring.high, port, driven), (wiring.low, port, -driven)]
        entries: list[_Entry] = [(at, of, ~given[:, at] * share) for at, of, share in currents]
        entries += [(node, node, given), (positive, negative, earthed[:, positive])]
        residual = np.sum([sum_by(at, share * x[:, of], wiring.nodes) for at, of, share in entries], axis=0)
        for end, sign in ((wiring.high, -1.0), (wiring.low, 1.0)):
            at = wiring.sides(end)[0]
            entries.append((at, ratio, ~given[:, at] * sign * wiring.sides(wiring.weight)[0] * x[:, dcdc]))
        return residual, entries

    def _conductor_law(self, rows: Ints, x: Floats) -> tuple[Floats, list[_Entry]]:
        wiring, own, closed = self._wiring, self._places.conductor, self._closed[rows]
        by_current = np.where(closed, -self._resistance[rows], 1.0)
        residual = closed * (x[:, wiring.one] - x[:, wiring.other]) + by_current * x[:, own]
        return residual, [(own, wiring.one, closed), (own, wiring.other, -1.0 * closed), (own, own, by_current)]

    def _converter_law(self, rows: Ints, x: Floats, u: Floats, p_ac: Floats) -> tuple[Floats, list[_Entry]]:
        converters, controls, rating = self._converters, self._controls, self._rating[rows]
        own, moved = self._places.converter, self._places.moved[converters.dc_bus]
        holds, follows, droop = controls.holds_voltage[rows], controls.follows_ac[rows], controls.droop[rows]
        injects, at_ac = (rating > 0) & ~holds, follows | controls.sets_ac[rows]
        ordered = np.where(follows, p_ac, controls.p_set[rows] - droop * (u - controls.v_set[rows]))
        ordered = ordered + self._share[rows] * x[:, moved]
        current = np.where(at_ac, current_at(*converters.losses, rating, ordered, u)[0], ordered / u)
        per_mw = np.where(injects, 1 / np.where(at_ac, u + loss_slope(*converters.losses[1:], rating, current), u), 0.0)
        current = np.where(injects, current, 0.0)
        bank, held_share = self._places.bank[self._bank], self._held_share[rows]
        entries: list[_Entry] = [(own, own, 1.0), (own, moved, -self._share[rows] * per_mw), (own, bank, -held_share)]
        entries += self._by_voltage(own, slice(len(own)), (current + droop) * per_mw)
        return x[:, own] - current - held_share * x[:, bank], entries

    def _bank_law(self, rows: Ints, x: Floats, u: Floats) -> tuple[Floats, list[_Entry]]:
        own, held = self._places.bank, self._held[rows]
        by_current = np.where(held, self._sag[rows], 1.0)
        residual = held * (u - self._v_set[rows]) + by_current * x[:, own]
        return residual, [(own, own, by_current), *self._by_voltage(own, self._first, 1.0 * held)]

    def _dcdc_law(self, rows: Ints, x: Floats, u_from: Floats, u_to: Floats) -> tuple[Floats, list[_Entry]]:
        """The drop over its resistance, and then its ratio or what it delivers."""
        dcdc, ratio = self._places.dcdc, self._places.ratio
        works, delivers = self._dcdc_works[rows], self._delivers[rows]
        current, by_current = x[:, dcdc], np.where(works, -self._dcdc_resistance[rows], 1.0)
        delivery, stated = self._controls.delivery[rows][:, self._of_dcdcs], self._network.dc_branches.ratio
        drop = works * (x[:, ratio] * u_from - u_to) + by_current * current
        control = np.where(delivers, u_to * current - delivery, x[:, ratio] - stated[self._of_dcdcs])
        from_side, to_side = self._wiring.sides(np.arange(len(self._wiring.high)))
        entries: list[_Entry] = [(dcdc, dcdc, by_current), (dcdc, ratio, works * u_from)]
        entries += [(ratio, dcdc, delivers * u_to), (ratio, ratio, ~delivers)]
        entries += self._by_voltage(dcdc, from_side, works * x[:, ratio]) + self._by_voltage(
            dcdc, to_side, -1.0 * works
        )
        return np.hstack([drop, control]), entries + self._by_voltage(ratio, to_side, delivers * current)

    def _even_law(self, rows: Ints, x: Floats) -> tuple[Floats, list[_Entry]]:
        own, even = self._places.moved, self._even[rows]
        nodes = self._wiring.at_terminals(self._places.node)
        entries: list[_Entry] = [(own, at, share * even) for at, share in zip(nodes, (1.0, -2.0, 1.0), strict=True)]
        entries.append((own, own, ~even))
        return np.sum([share * x[:, of] for _, of, share in entries], axis=0), entries

    def _by_voltage(self, equations: Ints, ports: Ints | slice, slope: Any) -> list[_Entry]:
        """Return the entries for some equations' slopes with the voltages of ports."""
        wiring = self._wiring
        weighed = slope * wiring.weight[ports]
        return [(equations, wiring.high[ports], weighed), (equations, wiring.low[ports], -weighed)]
