"""The power flows with limits of many outages, of which some only reroute AC power.

The controls, the generators and the DC side see the AC lines only through the islands and areas that those make. So
an outage of lines that splits no area leaves all of that as in the intact grid, and only its AC flows need finding.
"""

import functools
from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.model.understood import (
    BALANCED_GRID,
    BY_POLE,
    LIMITS_BY_DIRECTION,
    PHASE_SHIFTS,
    STATED_CONTROLS,
    Understood,
)
from gridrel.physics.flow.ac_flow import intact_mesh, sent
from gridrel.physics.flow.power_flow import FURTHER_CONTROLS, Flows, flows_of
from gridrel.physics.islands import has_generation
from gridrel.physics.network import Network
from gridrel.physics.numerics.low_rank import FactorisedMesh

_UNDERSTOOD = Understood(
    BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, BY_POLE, STATED_CONTROLS, FURTHER_CONTROLS, follows_controls=True
)


class Outages(NamedTuple):
    """States by the few ``columns`` in which any has lost capacity. Those rise, and ``left`` has a row a state."""

    columns: Ints
    left: Floats


class OutageFlows(NamedTuple):
    """Some states at some hours. The rows go state by state, and within a state hour by hour.

    ``solved`` opens with the intact grid at each hour, and ``source`` says which of its rows each of these is. The
    ``rerouted`` ones are the intact grid but for their AC lines, of which ``line_mw`` has the flows.
    ``line_limit_mw`` has their emergency ratings, in one row for all unless a line is derated.
    """

    solved: Flows
    source: Ints
    rerouted: Ints
    line_mw: Floats
    line_limit_mw: Floats


def outage_flows(network: Network, outages: Outages, hours: Ints) -> OutageFlows:
    """Solve each state at each hour."""
    mesh, rerouted, count = _mesh_of(network), np.zeros(0, dtype=np.int64), len(hours)
    limit_mw = network.short_term.ac_branches.limit
    if mesh is not None:
        lines, left, reroutes = _changed_lines(network, mesh, outages)
        rerouted = np.flatnonzero(reroutes.repeat(count))
    while True:
        solved, source = _solved_but(network, outages, hours, rerouted)
        if mesh is None or not len(rerouted):
            return OutageFlows(solved, source, rerouted, np.zeros((0, len(limit_mw))), limit_mw)
        intact, at, own = solved.take(np.arange(count)), source[rerouted], left[rerouted // count]
        before = intact.point["ac_line_p_mw"]
        line_mw, hold = mesh.flows(sent(network, before * mesh.closed), np.tile(mesh.part, (count, 1)), at, lines, own)
        if hold.all():
            break
        rerouted = rerouted[hold]
    # Ties keep their flows, and what is dark has none.
    lit = has_generation(network, intact.conditions)[:, network.ac_branches.from_bus]
    for hour, kept in enumerate(~(mesh.closed & lit)):
        if kept.any():
            line_mw[np.ix_(at == hour, kept)] = before[hour, kept]
    if (derated := own * (1 - own) > 0).any():
        limit_mw = np.tile(limit_mw, (len(own), 1))
        limit_mw[:, lines] *= np.where(derated, own, 1.0)
    return OutageFlows(solved, source, rerouted, line_mw, limit_mw)


@functools.lru_cache(maxsize=4)
def _mesh_of(network: Network) -> FactorisedMesh | None:
    return intact_mesh(network) if _UNDERSTOOD.covers(network.contents) else None


def _changed_lines(network: Network, mesh: FactorisedMesh, outages: Outages) -> tuple[Ints, Floats, Flags]:
    """Return the lines that are out in any state, what each state leaves of them, and which states only reroute."""
    lines, is_out = outages.columns - network.columns["ac_line"].start, outages.left != 1
    in_mesh = (lines >= 0) & (lines < len(mesh.closed)) & mesh.closed.take(lines, mode="clip")
    lines, left = lines[in_mesh], outages.left[:, in_mesh]
    return lines, left, is_out.any(axis=1) & ~is_out[:, ~in_mesh].any(axis=1) & mesh.stays_joined(lines, left)


def _solved_but(network: Network, outages: Outages, hours: Ints, rerouted: Ints) -> tuple[Flows, Ints]:
    count = len(hours)
    source = np.tile(np.arange(count), len(outages.left))
    rows = np.delete(np.arange(len(source)), rerouted)
    at = np.concatenate([hours, hours[source[rows]]])
    source[rows] = count + np.arange(len(rows))
    states = np.ones((len(at), len(network.names)))
    states[count:, outages.columns] = outages.left[rows // count]
    return flows_of(network, states, at, limits=True), source
