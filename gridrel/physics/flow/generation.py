"""How the generators of each AC island take up its mismatch, for a batch of states."""

import numpy as np

from gridrel.arrays import Floats
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.ac_flow import ac_flows
from gridrel.physics.flow.controls import weights
from gridrel.physics.network import Network
from gridrel.physics.numerics.groups import of_group, shares, spread, sum_by

_BEYOND_MW = 1e-4


def most_generation(network: Network, conditions: Conditions, dispatched: Floats) -> Floats:
    """Return what each AC island can generate for its converters.

    A slack can supply anything. So can all if no converter states a control, for then one stands in for a slack.
    """
    units, controlled = network.generators, network.converters.where("control", "voltage", "droop", "power").any()
    bounded = controlled & (conditions.supply <= conditions.max_p)
    high = np.where(bounded, units.range_in_a_flow(conditions, dispatched)[1], np.inf)
    return sum_by(conditions.ac_island[:, units.bus], high, len(network.ac_buses))


def asked_of_generators(
    network: Network, conditions: Conditions, dispatched: Floats, output: Floats, p_ac: Floats, asked_ac: Floats
) -> Floats:
    """Return the ``output``, plus what converters would have sent, had their AC island been able to generate it."""
    size, converters, units = len(network.ac_buses), network.converters, network.generators
    island, of_unit = conditions.ac_island[:, converters.ac_bus], conditions.ac_island[:, units.bus]
    exhausted = sum_by(island, p_ac, size) > most_generation(network, conditions, dispatched) - _BEYOND_MW
    unsent = np.minimum(asked_ac, converters.short_term_range(conditions.converter)[1]) - p_ac
    lacking = sum_by(island, np.where((p_ac > 0) & (unsent > _BEYOND_MW), unsent, 0.0), size) * exhausted
    return output + of_group(lacking, of_unit) * shares(weights(conditions), of_unit, size)


def balanced(
    network: Network, conditions: Conditions, dispatched: Floats, drawn: Floats, *, limits: bool
) -> tuple[Floats, Floats]:
    """Return the output of the generators and the power on the AC branches, given what is ``drawn`` at each bus."""
    units, lines, size = network.generators, network.ac_branches, len(network.ac_buses)
    of_unit, weight = conditions.ac_island[:, units.bus], weights(conditions)
    mismatch = sum_by(conditions.ac_island, drawn, size) - sum_by(of_unit, dispatched, size)
    # It falls on the AC island's slacks, or else on those that are free, or else on all, but on must-take ones last.
    before_must_take = [weight * ~units.must_take] if units.must_take.any() else []
    in_turn = weight * units.is_slack, weight * units.is_free, *before_must_take, weight
    first = weight
    for preferred in in_turn[-2::-1]:
        first = np.where(of_group(sum_by(of_unit, preferred, size), of_unit) > 0, preferred, first)
    share = shares(first, of_unit, size)
    output = dispatched + of_group(mismatch, of_unit) * share

    def within_ranges(free: Floats) -> Floats:
        low, high = units.range_in_a_flow(conditions, dispatched)
        beyond = free - np.clip(free, low, high)
        beyond *= of_group(sum_by(of_unit, np.abs(beyond) > _BEYOND_MW, size), of_unit) > 0
        kept, rest = free - beyond, sum_by(of_unit, beyond, size)
        for preferred in in_turn:
            kept, rest = spread(kept, rest, preferred, of_unit, low, high)
        return np.asarray(kept + of_group(rest, of_unit) * share)

    # Only where several slacks share by their angles do the flows decide any output.
    by_angles = len(set(units.bus[units.is_slack].tolist())) > 1
    if limits and not by_angles:
        output = within_ranges(output)
    injection = sum_by(units.bus, output, size) - drawn
    flows = ac_flows(network, conditions, injection)
    if units.is_slack.any():
        lacking = sum_by(lines.from_bus, flows, size) - sum_by(lines.to_bus, flows, size) - injection
        at_bus = np.broadcast_to(units.bus, weight.shape)
        output += lacking[:, units.bus] * shares(weight * units.is_slack, at_bus, size)
    if limits and by_angles:
        free, output = output, within_ranges(output)
        if len(rows := np.flatnonzero((output != free).any(axis=1))):
            injection = sum_by(units.bus, output[rows], size) - drawn[rows]
            flows[rows] = ac_flows(network, conditions.take(rows), injection, hold_angles=False)
    return output, flows
