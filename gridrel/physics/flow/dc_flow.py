"""Newton's method for the DC grid under its controls, for a batch of states.

The unknowns are the bus voltages and the branch currents, so a branch may have no resistance.
"""

import functools

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.components.converter import current_at, loss_slope
from gridrel.physics.components.kind import Point
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.controls import Controls, needed_by_followers
from gridrel.physics.flow.newton import CURRENT_TOLERANCE_MW, LEAST_RESISTANCE, VOLTAGE_TOLERANCE_PU, DCFlows, newton
from gridrel.physics.flow.pole_flow import PoleGrid
from gridrel.physics.network import Network
from gridrel.physics.numerics.batch_solve import solve_each
from gridrel.physics.numerics.groups import shares, sum_by
from gridrel.physics.numerics.nodal_solve import NodalSystems

_MAX_ROUNDS = 50
_NEARLY_PERFECT = 1e3 * LEAST_RESISTANCE


def dc_flows(network: Network, conditions: Conditions, controls: Controls) -> DCFlows:
    """Solve the DC grid, again while a converter that holds a voltage changes what its AC island needs."""
    if not len(network.dc_buses):
        none = controls.p_set
        return DCFlows(np.ones(len(none), dtype=bool), none, none, none, none, none, none, none)
    dc_grid = equations_for(network)(network, conditions, controls)
    target = needed_by_followers(network, conditions, controls, np.zeros_like(controls.p_set))
    for _ in range(_MAX_ROUNDS):
        flows = dc_grid.solve(target)
        needed = needed_by_followers(network, conditions, controls, flows.p_ac, flows.moved)
        previous, target = target, np.where(flows.converged[:, None], needed, target)
        settled = (np.abs(target - previous) < 1e-7).all(axis=1)
        if settled.all():
            break
    return flows._replace(converged=flows.converged & settled)


def equations_for(network: Network) -> "type[DCGrid | PoleGrid]":
    """Return the equations that suit a network."""
    return PoleGrid if network.has_poles else DCGrid


@functools.lru_cache(maxsize=4)
def _systems_of(network: Network) -> NodalSystems:
    return NodalSystems(len(network.dc_buses), network.dc_branches.from_bus, network.dc_branches.to_bus)


class DCGrid:
    """The equations of a batch in a balanced grid."""

    def __init__(self, network: Network, conditions: Conditions, controls: Controls) -> None:
        branches = network.dc_branches
        self._converters, self._controls = network.converters, controls
        self._rating = conditions.converter * network.converters.rating
        self._buses, self._systems = len(network.dc_buses), _systems_of(network)
        self._from, self._to = branches.from_bus, branches.to_bus
        capacity = branches.capacity(conditions.capacity)
        self._live = capacity > 0
        # Eliminating a perfect conductor would lose most digits of its current.
        self._solve = self._systems.solve if (branches.impedance > _NEARLY_PERFECT).all() else solve_each
        whole = np.maximum(branches.impedance, LEAST_RESISTANCE)
        self._resistance = whole / np.where(self._live, capacity, 1.0)
        self._ratio, self._delivery = branches.ratio, controls.delivery
        self._delivers = self._live & ~controls.branch_holds_ratio

        at_bus = network.converters.dc_bus
        self._slack_share = shares(
            controls.holds_voltage * self._rating, np.broadcast_to(at_bus, self._rating.shape), self._buses
        )
        held_at = sum_by(at_bus, self._slack_share * controls.v_set, self._buses)
        self._dead = conditions.dc_island < 0
        self._pinned = self._dead | (held_at > 0)
        self._start = np.where(held_at > 0, held_at, 1.0)

    def solve(self, p_ac: Floats, start: DCFlows | None = None) -> DCFlows:
        """Return the flows, with ``p_ac`` the AC power of the converters that follow their AC island."""
        v, current = self._start.copy(), np.zeros(self._live.shape)
        if start is not None:
            v = np.where(start.converged[:, None] & ~self._pinned, start.v, v)
            current = np.where(start.converged[:, None], start.branch_current, current)
        x, buses = np.hstack([v, current]), self._buses
        of_branches = np.where(self._delivers, CURRENT_TOLERANCE_MW, VOLTAGE_TOLERANCE_PU)
        converged = newton(
            x,
            lambda rows, x: self._linearised(rows, x[:, :buses], x[:, buses:], p_ac[rows]),
            np.hstack([np.full(v.shape, CURRENT_TOLERANCE_MW), of_branches]),
            lambda _, x: np.asarray((x[:, :buses] > 0).all(axis=1)),
            warm=start is not None,
            solve=self._solve,
        )
        v, current = x[:, :buses], x[:, buses:]
        with np.errstate(all="ignore"):
            every = np.arange(len(v))
            ratio = self._ratios(every, v, current)
            injected = self._injection(every, v, p_ac)[0]
            surplus = self._surplus(injected, current, ratio)
            injected -= self._slack_share * surplus[:, self._converters.dc_bus]
        v, injected = np.where(self._dead, np.nan, v), np.where(converged[:, None], injected, 0.0)
        u = v[:, self._converters.dc_bus]
        p_dc = np.nan_to_num(u) * injected
        p_ac = p_dc + self._converters.loss_at(self._rating, injected)
        return DCFlows(converged, v, u, p_dc, p_ac, np.zeros_like(u), current, np.where(self._live, ratio, np.nan))

    @staticmethod
    def point(network: Network, conditions: Conditions, flows: DCFlows) -> Point:
        """Return the DC voltages, currents and ratios of an operating point."""
        point = {kind.flow: own for kind, own in network.dc_branches.by_kind(flows.branch_current)}
        point |= {f"{kind.name}_ratio": own for kind, own in network.dc_branches.by_kind(flows.branch_ratio)}
        return point | {"v_pu": flows.v}

    def _injection(self, rows: Ints, v: Floats, p_ac: Floats) -> tuple[Floats, Floats]:
        """Return the current of the converters that do not hold the voltage, and its slope with the voltage."""
        converters, controls, rating = self._converters, self._controls, self._rating[rows]
        u, droop = v[:, converters.dc_bus], controls.droop[rows]
        follows, injects = controls.follows_ac[rows], (rating > 0) & ~controls.holds_voltage[rows]
        ordered = controls.p_set[rows] - droop * (u - controls.v_set[rows])
        by_ac, by_ac_slope = current_at(*converters.losses, rating, np.where(follows, p_ac, ordered), u)
        if (sets_ac := controls.sets_ac[rows]).any():
            by_ac_slope -= droop / (u + loss_slope(*converters.losses[1:], rating, by_ac))
        at_ac, by_dc = follows | sets_ac, ordered / u
        current, slope = np.where(at_ac, by_ac, by_dc), np.where(at_ac, by_ac_slope, -(droop + by_dc) / u)
        return np.where(injects, current, 0.0), np.where(injects, slope, 0.0)

    def _ratios(self, rows: Ints, v: Floats, current: Floats) -> Floats:
        needed = (v[:, self._to] + self._resistance[rows] * current) / v[:, self._from]
        return np.where(self._delivers[rows], needed, self._ratio)

    def _surplus(self, injected: Floats, current: Floats, ratio: Floats) -> Floats:
        into = sum_by(self._converters.dc_bus, injected, self._buses) + sum_by(self._to, current, self._buses)
        return into - sum_by(self._from, ratio * current, self._buses)

    def _linearised(self, rows: Ints, v: Floats, current: Floats, p_ac: Floats) -> tuple[Floats, Ints, Ints, Floats]:
        """Return the residuals, and the rows, the columns and the values of the Jacobian's entries."""
        live, delivers, resistance, pinned = (
            self._live[rows],
            self._delivers[rows],
            self._resistance[rows],
            self._pinned[rows],
        )
        v_from, v_to, ratio = v[:, self._from], v[:, self._to], self._ratios(rows, v, current)
        injected, slope = self._injection(rows, v, p_ac)
        branch_law = np.where(
            delivers, v_to * current - self._delivery[rows], ratio * v_from - v_to - resistance * current
        )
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
        return residual, self._systems.rows, self._systems.columns, np.hstack(entries)
