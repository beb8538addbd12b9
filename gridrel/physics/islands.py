"""What is energised in each state of a batch, and how it falls into islands."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridrel.physics.network import Converters, Flags, Floats, Ints, Network
from gridrel.physics.numerics.kernel import kernel, subroutine


class Blocked(IntEnum):
    """Why a sound converter is switched off."""

    NOT = 0
    NO_COUNTERPART = 1
    NO_SUPPLY = 2
    NO_LOAD_LOSSES = 3


class Conditions(NamedTuple):
    """A batch of states as the physics sees them, a row a state.

    The capacities allow for service status, common outages, failed DC buses and what is switched off. An island is
    labelled by its first bus: ``island`` and ``ac_island`` by an AC bus, ``dc_island`` by a DC bus (-1 if dead).
    """

    load: Floats
    max_p: Floats
    min_p: Floats
    converter: Floats
    dc_line: Floats
    dcdc: Floats
    ac_line: Floats
    ac_island: Ints
    dc_island: Ints
    island: Ints
    blocked: Ints

    def take(self, rows: Ints | Flags) -> "Conditions":
        """Return some of the states."""
        return Conditions(*(field[rows] for field in self))  # type: ignore[arg-type]


def capacities(network: Network, states: Floats) -> dict[str, Floats]:
    """Return, by kind, the capacity that each component has once it is limited by all that it depends on."""
    left = states * network.in_service
    for outage in network.of_kind["common_outage"]:
        if outage.in_service:
            members = [network.column[name] for name in outage.components]
            left[:, members] = np.minimum(left[:, members], left[:, [network.column[outage.name]]])
    of = {kind: left[:, columns].copy() for kind, columns in network.columns.items()}
    if (of["dc_bus"] < 1).any():
        np.minimum(of["converter"], of["dc_bus"][:, network.converters.dc_bus], out=of["converter"])
        for kind, branches in (("dc_line", network.dc_lines), ("dcdc", network.dcdcs)):
            for end in (branches.from_bus, branches.to_bus):
                np.minimum(of[kind], of["dc_bus"][:, end], out=of[kind])
    return of


def conditions_of(network: Network, states: Floats, hours: Ints) -> Conditions:
    """Apply the island rules to a batch of states, each at its hour."""
    of = capacities(network, states)
    units, lines, dcdcs = network.generators, network.dc_lines, network.dcdcs
    max_p = of["generator"] * units.max_p * network.multipliers[hours].take(units.profile, axis=1)
    ac_island = labels(
        len(network.ac_buses.load), network.ac_lines.from_bus, network.ac_lines.to_bus, of["ac_line"] > 0
    )
    dc_island = labels(
        len(network.dc_buses.min_v),
        network.dc_branches.from_bus,
        network.dc_branches.to_bus,
        np.hstack([of["dc_line"], of["dcdc"]]) > 0,
    )
    island, blocked = np.empty_like(ac_island), np.zeros(of["converter"].shape, dtype=np.int64)
    supply = sum_by(ac_island.take(units.bus, axis=1), max_p, ac_island.shape[1])
    buses = ac_island.shape[1] + dc_island.shape[1]
    room = np.zeros((4, buses), dtype=np.int64), np.zeros((2, buses))
    _switch_off(network.converters, supply, ac_island, of["converter"], dc_island, island, blocked, *room)
    return Conditions(
        load=network.load_mw(hours),
        max_p=max_p,
        min_p=np.minimum(of["generator"] * units.min_p, max_p),
        converter=of["converter"],
        dc_line=of["dc_line"] * (dc_island.take(lines.from_bus, axis=1) >= 0),
        dcdc=of["dcdc"] * (dc_island.take(dcdcs.from_bus, axis=1) >= 0),
        ac_line=of["ac_line"],
        ac_island=ac_island,
        dc_island=dc_island,
        island=island,
        blocked=blocked,
    )


def with_keepable_minimums(network: Network, now: Conditions) -> Conditions:
    """Drop the minimum outputs of each island in which an AC island can neither use nor export them."""
    if not now.min_p.any():
        return now
    units, converters, size = network.generators.bus, network.converters, now.load.shape[1]
    taken = now.converter * converters.rating * np.where(converters.rectifies, 1.0, converters.loss_a)
    outlet = sum_by(now.ac_island, now.load, size) + sum_by(now.ac_island[:, converters.ac_bus], taken, size)
    excess = sum_by(now.ac_island[:, units], now.min_p, size) > outlet + 1e-9
    return now._replace(min_p=now.min_p * (of_group(sum_by(now.island, excess, size), now.island[:, units]) == 0))


def labels(nodes: int, one_end: Ints, other_end: Ints, closed: Flags) -> Ints:
    """Return, for each row of ``closed`` edges, the first node of every node's connected part."""
    found = np.empty((len(closed), nodes), dtype=np.int64)
    _label(one_end, other_end, closed.copy(order="C"), found)
    return found


def closes_a_loop(nodes: int, one_end: Ints, other_end: Ints, closed: Flags) -> Flags:
    """Return, for each row of ``closed`` edges, those whose ends the edges before them have joined already."""
    forest = closed.copy(order="C")
    _label(one_end, other_end, forest, np.empty((len(closed), nodes), dtype=np.int64))
    return closed & ~forest


def sum_by(groups: Ints, values: Floats | Flags, size: int) -> Floats:
    """Add up each row's values by group, into ``size`` columns. ``groups`` is one row, or one for each."""
    rows = len(values)
    slots = groups + size * np.arange(rows)[:, None]
    return np.bincount(slots.ravel(), values.ravel(), rows * size).reshape(rows, size).astype(np.float64, copy=False)


def of_group(totals: Floats, groups: Ints) -> Floats:
    """Give each member its group's value, row by row: the reverse of :func:`sum_by`."""
    return np.take_along_axis(totals, groups, axis=1)


@subroutine
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _label(one_end: Ints, other_end: Ints, closed: Flags, found: Ints) -> None:
    """Label the nodes, and open every edge that a spanning forest does not need."""
    for row in range(len(found)):
        parent = found[row]
        for node in range(len(parent)):
            parent[node] = node
        for edge in range(len(one_end)):
            if closed[row, edge]:
                one, other = _root(parent, one_end[edge]), _root(parent, other_end[edge])
                parent[max(one, other)], closed[row, edge] = min(one, other), one != other
        for node in range(len(parent)):
            parent[node] = parent[parent[node]]


@kernel
def _switch_off(
    converters: Converters,
    supply: Floats,
    ac_island: Ints,
    capacity: Floats,
    dc_island: Ints,
    island: Ints,
    blocked: Ints,
    marks: Ints,
    spare: Floats,
) -> None:
    """Block converters until every island can run, and label the islands that are left."""
    ac_count, dc_count, count = ac_island.shape[1], dc_island.shape[1], capacity.shape[1]
    reached, has_counterpart, dc_fed, imports = marks[0], marks[1], marks[2], marks[3]
    own_spare, island_spare = spare[0], spare[1]
    for row in range(len(capacity)):
        ac_of, dc_of, parent, live = ac_island[row], dc_island[row], island[row], capacity[row]
        changed = True
        while changed:
            for bus in range(dc_count):
                reached[bus], has_counterpart[bus], dc_fed[bus] = -1, 0, 0
            for bus in range(ac_count):
                parent[bus], imports[bus] = ac_of[bus], 0
                own_spare[bus], island_spare[bus] = supply[row, bus], 0.0
            for k in range(count):
                if live[k] > 0:
                    bus, dc = converters.ac_bus[k], dc_of[converters.dc_bus[k]]
                    own_spare[ac_of[bus]] -= live[k] * converters.rating[k] * converters.loss_a[k]
                    if reached[dc] < 0:
                        reached[dc] = bus
                    elif reached[dc] != bus:
                        has_counterpart[dc] = 1
                        one, other = _root(parent, reached[dc]), _root(parent, bus)
                        parent[max(one, other)] = min(one, other)
            for bus in range(ac_count):
                parent[bus] = parent[parent[bus]]
                island_spare[parent[bus]] += own_spare[bus]

            # Follow the directions in which power can flow, out from the generators.
            spreading = True
            while spreading:
                spreading = False
                for k in range(count):
                    ac, dc = ac_of[converters.ac_bus[k]], dc_of[converters.dc_bus[k]]
                    if live[k] > 0:
                        if converters.rectifies[k] and not dc_fed[dc] and (own_spare[ac] > 0 or imports[ac]):
                            dc_fed[dc], spreading = 1, True
                        if converters.inverts[k] and dc_fed[dc] and not imports[ac]:
                            imports[ac], spreading = 1, True

            # The mildest rule first: blocking one converter may leave enough for the rest of the island.
            changed = False
            for reason in range(1, 4):
                for k in range(count):
                    ac, dc = ac_of[converters.ac_bus[k]], dc_of[converters.dc_bus[k]]
                    if reason == Blocked.NO_COUNTERPART.value:
                        applies = not has_counterpart[dc]
                    elif reason == Blocked.NO_SUPPLY.value:
                        applies = not imports[ac] and own_spare[ac] <= 0
                    else:
                        applies = island_spare[parent[ac]] < 0
                    if applies and live[k] > 0:
                        live[k], blocked[row, k], changed = 0.0, reason, True
                if changed:
                    break
        for bus in range(dc_count):
            if reached[dc_of[bus]] < 0:
                dc_of[bus] = -1
