"""How the generators of each AC island take up its mismatch, for a batch of states."""

import numpy as np

from gridrel.arrays import Flags, Floats
from gridrel.physics.conditions import Conditions
from gridrel.physics.flow.ac_flow import ac_flows, sent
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
    if not (asked_ac > p_ac).any():
        return output
    island, of_unit = conditions.ac_island[:, converters.ac_bus], conditions.ac_island[:, units.bus]
    exhausted = sum_by(island, p_ac, size) > most_generation(network, conditions, dispatched) - _BEYOND_MW
    unsent = np.minimum(asked_ac, converters.short_term_range(conditions.converter)[1]) - p_ac
    lacking = sum_by(island, np.where((p_ac > 0) & (unsent > _BEYOND_MW), unsent, 0.0), size) * exhausted
    return output + of_group(lacking, of_unit) * shares(weights(conditions), of_unit, size)


def balanced(
    network: Network, conditions: Conditions, dispatched: Floats, drawn: Floats, lit: Flags, *, limits: bool
) -> tuple[Floats, Floats]:
    """Return the output of the generators and the power on the AC branches, given what is ``drawn`` at each bus."""
    units, size = network.generators, len(network.ac_buses)
    # Few buses label an island, and sums over those alone are much narrower.
    labelled, weight = conditions.ac_island.take(units.bus, axis=1), weights(conditions)
    is_label = np.bincount(labelled.ravel(), minlength=size) > 0
    of_unit, islands = (np.cumsum(is_label) - 1)[labelled], int(is_label.sum())
    mismatch = sum_by(conditions.ac_island, drawn, size)[:, is_label] - sum_by(of_unit, dispatched, islands)
    # It falls on the AC island's slacks, or else on those that are free, or else on all, but on must-take ones last.
    before_must_take = [weight * ~units.must_take] if units.must_take.any() else []
    in_turn = weight * units.is_slack, weight * units.is_free, *before_must_take, weight
    first = weight
    for preferred in in_turn[-2::-1]:
        if preferred.any():
            first = np.where(of_group(sum_by(of_unit, preferred, islands), of_unit) > 0, preferred, first)
    share = shares(first, of_unit, islands)
    output = dispatched + of_group(mismatch, of_unit) * share

    def within_ranges(free: Floats) -> Floats:
        low, high = units.range_in_a_flow(conditions, dispatched)
        beyond = free - np.clip(free, low, high)
        rows, within = np.flatnonzero((np.abs(beyond) > _BEYOND_MW).any(axis=1)), free.copy()
        beyond, island, low, high = beyond[rows], of_unit[rows], low[rows], high[rows]
        beyond *= of_group(sum_by(island, np.abs(beyond) > _BEYOND_MW, islands), island) > 0
        kept, rest = free[rows] - beyond, sum_by(island, beyond, islands)
        for preferred in in_turn:
            if rest.any() and preferred.any():
                kept, rest = spread(kept, rest, preferred[rows], island, low, high)
        within[rows] = kept + of_group(rest, island) * share[rows]
        return within

    # Only where several slacks share by their angles do the flows decide any output.
    by_angles = len(set(units.bus[units.is_slack].tolist())) > 1
    if limits and not by_angles:
        output = within_ranges(output)
    injection = sum_by(units.bus, output, size) - drawn
    flows = ac_flows(network, conditions, injection, lit)
    if units.is_slack.any():
        lacking = sent(network, flows) - injection
        at_bus = np.broadcast_to(units.bus, weight.shape)
        output += lacking[:, units.bus] * shares(weight * units.is_slack, at_bus, size)
    if limits and by_angles:
        free, output = output, within_ranges(output)
        if len(rows := np.flatnonzero((output != free).any(axis=1))):
            injection = sum_by(units.bus, output[rows], size) - drawn[rows]
            flows[rows] = ac_flows(network, conditions.take(rows), injection, lit[rows], hold_angles=False)
    return output, flows
