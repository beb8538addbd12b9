"""Newton's method for the DC grid under its controls, for a batch of states.

The unknowns are the bus voltages and the branch currents, so a branch may have no resistance.
"""

from typing import NamedTuple

import numpy as np

from gridrel.physics.flow.controls import Controls, shares
from gridrel.physics.islands import Conditions, sum_by
from gridrel.physics.network import Flags, Floats, Ints, Network
from gridrel.physics.numerics.batch_solve import solve_each

_MAX_STEPS = 40
_CURRENT_TOLERANCE_MW = 1e-7
_VOLTAGE_TOLERANCE_PU = 1e-12
_SHORT_CIRCUIT_MW = 1e9
_LEAST_RESISTANCE = 1e-13
"""Too small to show in any result, and enough to share a current among perfect conductors."""


class DCFlows(NamedTuple):
    """Branches are the DC lines, then the DC/DC converters; a current is that at ``to_bus``."""

    converged: Flags
    v: Floats
    converter_current: Floats
    branch_current: Floats
    branch_ratio: Floats


class DCGrid:
    """The equations of a batch."""

    def __init__(self, network: Network, now: Conditions, controls: Controls) -> None:
        lines = network.dc_lines
        self._converters, self._controls = network.converters, controls
        self._rating = now.converter * network.converters.rating
        self._v_set = network.values("converter", "v_set_pu")
        self._buses = len(network.dc_buses.min_v)
        self._from, self._to = network.dc_branches.from_bus, network.dc_branches.to_bus
        capacity = np.hstack([now.dc_line, now.dcdc])
        self._live = capacity > 0
        whole = np.maximum(network.dc_branches.impedance, _LEAST_RESISTANCE)
        self._resistance = whole / np.where(self._live, capacity, 1.0)
        self._ratio = np.concatenate([lines.min_ratio, network.values("dcdc", "ratio")])
        self._delivers = self._live & np.hstack([np.zeros_like(now.dc_line, dtype=bool), ~controls.dcdc_holds_ratio])
        self._delivery = np.concatenate([np.zeros(len(lines.limit)), network.values("dcdc", "p_set_mw", 0.0)])

        at_bus = network.converters.dc_bus
        self._slack_share = shares(
            controls.holds_voltage * self._rating, np.broadcast_to(at_bus, self._rating.shape), self._buses
        )
        held_at = sum_by(at_bus, self._slack_share * self._v_set, self._buses)
        self._dead = now.dc_island < 0
        self._pinned = self._dead | (held_at > 0)
        self._start = np.where(held_at > 0, held_at, 1.0)

    def solve(self, p_ac: Floats) -> DCFlows:
        """Return the flows, with ``p_ac`` the AC power of the converters that follow their AC island."""
        v, current = self._start.copy(), np.zeros(self._live.shape)
        converged, open_rows = np.zeros(len(v), dtype=bool), np.arange(len(v))
        with np.errstate(all="ignore"):
            for _ in range(_MAX_STEPS):
                residual, entries = self._linearised(open_rows, v[open_rows], current[open_rows], p_ac[open_rows])
                tolerance = np.where(self._delivers[open_rows], _CURRENT_TOLERANCE_MW, _VOLTAGE_TOLERANCE_PU)
                met = (np.abs(residual[:, : self._buses]) < _CURRENT_TOLERANCE_MW).all(axis=1)
                met &= (np.abs(residual[:, self._buses :]) < tolerance).all(axis=1)
                converged[open_rows[met]] = True
                open_rows = open_rows[~met]
                step = solve_each(*self._pattern(), entries[~met], -residual[~met])
                v[open_rows] += step[:, : self._buses]
                current[open_rows] += step[:, self._buses :]
                sane = (v[open_rows] > 0).all(axis=1) & (np.abs(current[open_rows]) < _SHORT_CIRCUIT_MW).all(axis=1)
                open_rows = open_rows[sane]
                if not len(open_rows):
                    break
            every = np.arange(len(v))
            ratio = self._ratios(every, v, current)
            injected = self._injection(every, v, p_ac)[0]
            surplus = self._surplus(injected, current, ratio)
            injected -= self._slack_share * surplus[:, self._converters.dc_bus]
        return DCFlows(
            converged, np.where(self._dead, np.nan, v), injected, current, np.where(self._live, ratio, np.nan)
        )

    def _injection(self, rows: Ints, v: Floats, p_ac: Floats) -> tuple[Floats, Floats]:
        """Return the current of the converters that do not hold the voltage, and its slope with the voltage."""
        converters, controls, rating = self._converters, self._controls, self._rating[rows]
        u, droop = v[:, converters.dc_bus], controls.droop[rows]
        by_law = (controls.p_set[rows] - droop * (u - self._v_set)) / u
        # The loss equation solved for the current, in the form that stays exact as loss_c goes to zero.
        net = p_ac - converters.loss_a * rating
        linear = u + converters.loss_b * np.sign(net)
        root = np.sqrt(linear**2 + 4 * converters.loss_c * net / rating)
        by_ac = 2 * net / (linear + root)
        follows, injects = controls.follows_ac[rows], (rating > 0) & ~controls.holds_voltage[rows]
        slope = np.where(follows, -by_ac / root, -(droop + by_law) / u)
        return np.where(injects, np.where(follows, by_ac, by_law), 0.0), np.where(injects, slope, 0.0)

    def _ratios(self, rows: Ints, v: Floats, current: Floats) -> Floats:
        needed = (v[:, self._to] + self._resistance[rows] * current) / v[:, self._from]
        return np.where(self._delivers[rows], needed, self._ratio)

    def _surplus(self, injected: Floats, current: Floats, ratio: Floats) -> Floats:
        into = sum_by(self._converters.dc_bus, injected, self._buses) + sum_by(self._to, current, self._buses)
        return into - sum_by(self._from, ratio * current, self._buses)

    def _pattern(self) -> tuple[Ints, Ints]:
        bus, one, other = np.arange(self._buses), self._from, self._to
        branch = self._buses + np.arange(len(one))
        return (
            np.concatenate([bus, other, one, one, one, branch, branch, branch]),
            np.concatenate([bus, branch, branch, one, other, one, other, branch]),
        )

    def _linearised(self, rows: Ints, v: Floats, current: Floats, p_ac: Floats) -> tuple[Floats, Floats]:
        """Return the residuals, and the Jacobian's entries in the order of ``_pattern``."""
        live, delivers, resistance, pinned = (
            self._live[rows],
            self._delivers[rows],
            self._resistance[rows],
            self._pinned[rows],
        )
        v_from, v_to, ratio = v[:, self._from], v[:, self._to], self._ratios(rows, v, current)
        injected, slope = self._injection(rows, v, p_ac)
        branch_law = np.where(delivers, v_to * current - self._delivery, ratio * v_from - v_to - resistance * current)
        residual = np.hstack([np.where(pinned, 0.0, self._surplus(injected, current, ratio)), branch_law * live])
        free_from, free_to = live & ~pinned[:, self._from], live & ~pinned[:, self._to]
        drawn = delivers * free_from * current / v_from
        entries = [
            np.where(pinned, 1.0, sum_by(self._converters.dc_bus, slope, self._buses)),
            free_to * 1.0,
            -ratio * free_from - drawn * resistance,
            drawn * ratio,
            -drawn,
            ratio * (live & ~delivers),
            np.where(delivers, current, -1.0 * live),
            np.where(delivers, v_to, np.where(live, -resistance, 1.0)),
        ]
        return residual, np.hstack(entries)
