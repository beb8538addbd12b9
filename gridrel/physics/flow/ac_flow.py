"""Flows on the linear AC network, for a batch of states whose AC islands balance."""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.conditions import Conditions
from gridrel.physics.islands import has_generation
from gridrel.physics.network import Network
from gridrel.physics.numerics.batch_solve import solve_each
from gridrel.physics.numerics.groups import sum_by

_LEAST_REACTANCE = 1e-13


def ac_flows(network: Network, conditions: Conditions, injection: Floats, *, hold_angles: bool = True) -> Floats:
    """Return the power on each AC branch. Ties add to their set points the least squares that balance each area.

    A bus whose angle a slack holds gives whatever that takes, so its ``injection`` counts only towards its area's.
    """
    lines, size = network.ac_branches, len(network.ac_buses)
    capacity = lines.capacity(conditions.capacity)
    tie, live = np.isnan(lines.impedance), capacity > 0
    area = lines.joined_by(live & ~tie)
    flows = np.zeros(live.shape)
    if tie.any():
        # The least-squares flow is that of equal resistors, derated as the ties are, with each area shorted.
        resistance = np.where(tie, 1 / np.where(live, capacity, 1.0), _LEAST_REACTANCE) * live
        stated = np.nan_to_num(lines.delivery) * capacity * has_generation(network, conditions)[:, lines.from_bus]
        rest = injection - sum_by(lines.from_bus, stated, size) + sum_by(lines.to_bus, stated, size)
        first = conditions.ac_island == np.arange(size)
        flows = stated + tie * _divided(lines.from_bus, lines.to_bus, resistance, first, rest)
        injection = injection - sum_by(lines.from_bus, flows, size) + sum_by(lines.to_bus, flows, size)
    if not tie.all():
        whole = np.where(lines.impedance == 0, _LEAST_REACTANCE, lines.impedance)
        reactance = np.divide(whole, capacity, out=np.zeros(live.shape), where=live & ~tie)
        held, angle = _held_angles(network, conditions)
        held &= hold_angles
        reference = held | ((area == np.arange(size)) & (sum_by(area, held, size) == 0))
        # Nothing circulates where nothing is energised.
        shift = lines.offset * has_generation(network, conditions)[:, lines.from_bus] if lines.offset.any() else 0.0
        flows += _divided(lines.from_bus, lines.to_bus, reactance, reference, injection, angle * held, shift)
    return flows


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
