"""Flows on the linear AC network, for a batch of states whose AC islands balance."""

import functools

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Conditions
from gridrel.physics.islands import capacities
from gridrel.physics.network import Network
from gridrel.physics.numerics.batch_solve import solve_each
from gridrel.physics.numerics.groups import sum_by
from gridrel.physics.numerics.low_rank import FactorisedMesh

_LEAST_REACTANCE = 1e-13


def ac_flows(
    network: Network, conditions: Conditions, injection: Floats, lit: Flags, *, hold_angles: bool = True
) -> Floats:
    """Return the power on each AC branch. Ties add to their set points the least squares that balance each area.

    A bus whose angle a slack holds gives whatever that takes, so its ``injection`` counts only towards its area's.
    Nothing flows at a bus that is not ``lit``, whatever the set points and the phase shifts.
    """
    lines, size = network.ac_branches, len(network.ac_buses)
    capacity, tie = lines.capacity(conditions.capacity), np.isnan(lines.impedance)
    on_ties: Floats | float = 0.0
    if tie.any():
        # The least-squares flow is that of equal resistors, derated as the ties are, with each area shorted.
        resistance = np.where(tie, 1 / np.where(capacity > 0, capacity, 1.0), _LEAST_REACTANCE) * (capacity > 0)
        stated = np.nan_to_num(lines.delivery) * capacity * lit[:, lines.from_bus]
        first, rest = conditions.ac_island == np.arange(size), injection - sent(network, stated)
        on_ties = stated + tie * _divided(lines.from_bus, lines.to_bus, resistance, first, rest)
        capacity, injection = capacity * ~tie, injection - sent(network, on_ties)
    flows = _by_reactance(network, conditions, capacity, injection, hold_angles)
    if not lit.all():
        flows[~lit.take(lines.from_bus, axis=1)] = 0.0
    flows += on_ties
    return flows


def sent(network: Network, flows: Floats) -> Floats:
    """Return what each AC bus sends into branches that carry these flows."""
    lines, size = network.ac_branches, len(network.ac_buses)
    return sum_by(lines.from_bus, flows, size) - sum_by(lines.to_bus, flows, size)


@functools.lru_cache(maxsize=4)
def intact_mesh(network: Network) -> FactorisedMesh | None:
    """Return the factors of the AC lines that have a reactance, if they can serve every state.

    They cannot if a reactance is 0, or if two slacks hold angles in one area.
    """
    lines, units = network.ac_branches, network.generators
    in_service = lines.capacity(capacities(network, np.ones((1, len(network.names)))))[0] > 0
    closed = in_service & ~np.isnan(lines.impedance)
    if not closed.any() or not lines.impedance[closed].all():
        return None
    mesh = FactorisedMesh(len(network.ac_buses), lines.from_bus, lines.to_bus, lines.impedance, lines.offset, closed)
    held = np.unique(units.bus[units.is_slack])
    return mesh if len(np.unique(mesh.part[held])) == len(held) else None


def _by_reactance(
    network: Network, conditions: Conditions, capacity: Floats, injection: Floats, hold_angles: bool
) -> Floats:
    """Return the flows on the branches that have a reactance, from the intact factors where those give them."""
    if np.isnan(network.ac_branches.impedance).all():
        return np.zeros(capacity.shape)
    if (mesh := intact_mesh(network)) is None:
        return _from_nothing(network, conditions, capacity, injection, hold_angles)
    changed = np.flatnonzero((capacity != 1).any(axis=0) & mesh.closed)
    has_ties = np.isnan(network.ac_branches.impedance).any()
    area = network.ac_branches.joined_by(capacity > 0) if has_ties else conditions.ac_island
    flows, hold = mesh.flows(injection, area, np.arange(len(injection)), changed, capacity[:, changed])
    if len(rows := np.flatnonzero(~hold)):
        flows[rows] = _from_nothing(network, conditions.take(rows), capacity[rows], injection[rows], hold_angles)
    return flows


def _from_nothing(
    network: Network, conditions: Conditions, capacity: Floats, injection: Floats, hold_angles: bool
) -> Floats:
    lines, size = network.ac_branches, len(network.ac_buses)
    area = lines.joined_by(capacity > 0)
    whole = np.where(lines.impedance == 0, _LEAST_REACTANCE, lines.impedance)
    reactance = np.divide(whole, capacity, out=np.zeros(capacity.shape), where=capacity > 0)
    held, angle = _held_angles(network, conditions)
    held &= hold_angles
    reference = held | ((area == np.arange(size)) & (sum_by(area, held, size) == 0))
    return _divided(lines.from_bus, lines.to_bus, reactance, reference, injection, angle * held, lines.offset)


def _held_angles(network: Network, conditions: Conditions) -> tuple[Flags, Floats]:
    """Return the buses that have a working slack, and their angles."""
    units, size = network.generators, len(network.ac_buses)
    angle = np.zeros(size)
    angle[units.bus[units.is_slack]] = units.slack_angle[units.is_slack]
    held = sum_by(units.bus[units.is_slack], conditions.supply[:, units.is_slack], size) > 0
    return held, angle


def _divided(
    one: Ints,
    other: Ints,
    impedance: Floats,
    reference: Flags,
    injection: Floats,
    angle: Floats | float = 0.0,
    shift: Floats | float = 0.0,
) -> Floats:
    """Return how the injections divide over branches, of which those with an impedance of 0 are open.

    Each ``reference`` bus has its ``angle``.
    """
    size, closed = reference.shape[1], impedance != 0
    bus, branch = np.arange(size), size + np.arange(len(one))
    entries = [
        reference * 1.0,
        closed * ~reference[:, one] * 1.0,
        closed * ~reference[:, other] * -1.0,
        closed * 1.0,
        closed * -1.0,
        np.where(closed, -impedance, 1.0),
    ]
    rows = np.concatenate([bus, one, other, branch, branch, branch])
    columns = np.concatenate([bus, branch, branch, one, other, branch])
    right = np.hstack([np.where(reference, angle, injection), closed * shift])
    return solve_each(rows, columns, np.hstack(entries), right)[:, size:]
