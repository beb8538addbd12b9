"""The DC half of the preliminary analysis in a grid with poles.

The pro-rata dispatch would not balance each net of conductors, as when a station has lost a pole. So power is moved
among the converters of each AC island, by least squares and where there is room, until it does. The conductors then
give the drops, and each pole is lifted to the highest voltage allowed.
"""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.converter import ConverterArrays, current_at
from gridrel.physics.conditions import Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.ldl import Pattern, Places, factorise, pattern_of, substitute
from gridrel.physics.numerics.mesh import Mesh, carries, factorise_mesh, mesh_of
from gridrel.physics.shortcuts.pro_rata import (
    TOLERANCE_MW,
    Balance,
    Dispatch,
    find_level,
    is_allowed,
    limit_for,
    pro_rata,
)

_TOLERANCE_PU, _MAX_ROUNDS = 1e-7, 25
_current_at = subroutine(current_at)
# Weights in the least squares, in which a converter that is idle has 1 for the largest rating.
_FREE_FLOW, _AT_A_LIMIT, _DAMPING = 1e3, 1e-7, 1e-10


class Circuit(NamedTuple):
    """The converters' ports, and by node the limits of the voltage and the ``side``: 1, 0 for a neutral, or -1."""

    high: Ints
    low: Ints
    weight: Floats
    min_u: Floats
    max_u: Floats
    side: Floats
    min_v: Floats
    max_v: Floats
    limit: Floats


class Sharing(NamedTuple):
    """The least squares, with an equation for each node and then for each AC bus.

    Each row of ``places`` and ``slots`` is a converter's: its two nodes and its AC bus, and the three pairs of those.
    What flows freely along a conductor or an AC branch has the two places and the slot in a row of ``free``.
    """

    pattern: Pattern
    places: Places
    slots: Places
    free: Places
    matrix: Floats
    price: Floats
    zeros: Floats


class Scratch(NamedTuple):
    """The first four are by converter, the next four by node, and the rest at the labels of islands."""

    room: Floats
    moved: Floats
    current: Floats
    balanced: Floats
    v: Floats
    top: Floats
    bottom: Floats
    lift: Floats
    surplus: Floats
    total_room: Floats
    mean_u: Floats


class PoleTrialFlow:
    """The trial, set up for one network without DC/DC converters."""

    def __init__(self, network: Network) -> None:
        self._network, wiring, buses = network, network.wiring, network.dc_buses
        count, ac_count, ac = wiring.converters, len(network.ac_buses), network.ac_branches
        at, most = (
            network.converters.dc_bus,
            np.concatenate([buses.max_v, buses.values("max_neutral_v_pu"), buses.max_v]),
        )
        least = np.concatenate([np.where(wiring.is_split, -buses.max_v, buses.min_v), -most[len(buses) :]])
        self._circuit = Circuit(
            wiring.high[:count], wiring.low[:count], wiring.weight[:count], buses.min_v[at], buses.max_v[at],
            np.append(np.repeat([1.0, 0.0, -1.0], len(buses)), 0.0), np.append(least, -1.0), np.append(most, 1.0),
            wiring.limit,
        )  # fmt: skip
        self._conductors = mesh_of(wiring.nodes, wiring.one, wiring.other, wiring.resistance)

        ends = np.column_stack([wiring.high[:count], wiring.low[:count], wiring.nodes + network.converters.ac_bus])
        one, other = (
            np.append(wiring.one, wiring.nodes + ac.from_bus),
            np.append(wiring.other, wiring.nodes + ac.to_bus),
        )
        size = wiring.nodes + ac_count
        pattern, slots = pattern_of(size, np.append(ends, one), np.append(np.roll(ends, -1, axis=1), other))
        free = np.column_stack([pattern.place[one], pattern.place[other], slots[ends.size :]])
        space = np.zeros(len(pattern.row_of)), np.zeros(size), np.zeros(size)
        self._sharing = Sharing(pattern, pattern.place[ends], slots[: ends.size].reshape(-1, 3), free, *space)
        self._dispatch = Dispatch(*np.zeros((7, ac_count)))
        self._scratch = Scratch(*np.zeros((4, count)), *np.zeros((4, wiring.nodes)), *np.zeros((3, ac_count)))

    def attempt(self, conditions: Conditions, balance: Balance, wanted: Flags) -> tuple[Floats, Flags]:
        """Return the converters' AC power in the wanted states, and in which of them the DC side is feasible."""
        network, p_ac, feasible = self._network, np.zeros_like(conditions.converter), wanted.copy()
        net, earth = network.wiring.nets(conditions.conductor > 0), network.wiring.earth
        # The earth is the reference of its net, and a dead node is its own.
        net = np.where(net == net[:, [earth]], earth, np.where(conditions.circuit < 0, -1, net))
        closed = np.hstack([conditions.conductor, network.ac_branches.capacity(conditions.capacity)])
        _attempt_each(
            conditions.ac_island, conditions.island, net, conditions.converter, closed, balance,
            network.converters.arrays, self._circuit, self._conductors, self._sharing, self._dispatch, self._scratch,
            p_ac, feasible,
        )  # fmt: skip
        return p_ac, feasible


@subroutine
def _u(circuit: Circuit, v: Floats, k: int) -> float:
    u: float = circuit.weight[k] * (v[circuit.high[k]] - v[circuit.low[k]])
    return u


@subroutine
def _factorise_sharing(sharing: Sharing, circuit: Circuit, room: Floats, closed: Floats) -> None:
    matrix = sharing.matrix
    for slot in range(len(matrix)):
        matrix[slot] = _DAMPING if slot < len(sharing.price) else 0.0
    for k in range(len(room)):
        weight = circuit.weight[k]
        factors = weight, -weight, 1.0
        for end in range(3):
            matrix[sharing.places[k, end]] += room[k] * factors[end] * factors[end]
            matrix[sharing.slots[k, end]] += room[k] * factors[end] * factors[(end + 1) % 3]
    for k in range(len(closed)):
        if closed[k] > 0:
            matrix[sharing.free[k, 0]] += _FREE_FLOW
            matrix[sharing.free[k, 1]] += _FREE_FLOW
            matrix[sharing.free[k, 2]] -= _FREE_FLOW
    factorise(sharing.pattern, matrix, sharing.zeros)


@subroutine
def _balance_nets(
    converters: ConverterArrays,
    capacity: Floats,
    p_ac: Floats,
    island: Ints,
    net: Ints,
    circuit: Circuit,
    sharing: Sharing,
    scratch: Scratch,
    loss: Floats,
) -> bool:
    """Find the currents, the losses of each island and the power to move, and say whether they are right."""
    room, moved, current, balanced, v, _, _, _, surplus, total_room, mean_u = scratch
    price, places = sharing.price, sharing.places
    for bus in range(len(loss)):
        loss[bus], surplus[bus], total_room[bus], mean_u[bus] = 0.0, 0.0, 1e-300, 0.0
    for place in range(len(price)):
        price[place] = 0.0
    for k, bus in enumerate(converters.ac_bus):
        if capacity[k] > 0:
            a, b, c, u = converters.loss_a[k], converters.loss_b[k], converters.loss_c[k], _u(circuit, v, k)
            current[k] = _current_at(a, b, c, capacity[k] * converters.rating[k], p_ac[k], u)[0]
            loss[island[bus]] += p_ac[k]
            surplus[island[bus]] += current[k]
            total_room[island[bus]] += room[k]
            mean_u[island[bus]] += room[k] * u
    error = 0.0
    for bus in range(len(loss)):
        mean_u[bus] /= total_room[bus]
        loss[bus] -= surplus[bus] * mean_u[bus]
        error += abs(surplus[bus])
    # An island's surplus is for the level of its generators to correct.
    for k, bus in enumerate(converters.ac_bus):
        balanced[k] = current[k] - surplus[island[bus]] * room[k] / total_room[island[bus]]
        if capacity[k] > 0:
            price[sharing.pattern.place[net[circuit.high[k]]]] -= circuit.weight[k] * balanced[k]
            price[sharing.pattern.place[net[circuit.low[k]]]] += circuit.weight[k] * balanced[k]
    substitute(sharing.pattern, sharing.matrix, price)
    for k, bus in enumerate(converters.ac_bus):
        change = room[k] * (circuit.weight[k] * (price[places[k, 0]] - price[places[k, 1]]) + price[places[k, 2]])
        balanced[k] += change
        moved[k] += change * mean_u[island[bus]]
        error += abs(change)
    return error < TOLERANCE_MW


@subroutine
def _inject(circuit: Circuit, conductors: Mesh, current: Floats, injection: Floats) -> None:
    for place in range(len(injection)):
        injection[place] = 0.0
    for k in range(len(current)):
        injection[conductors.pattern.place[circuit.high[k]]] += circuit.weight[k] * current[k]
        injection[conductors.pattern.place[circuit.low[k]]] -= circuit.weight[k] * current[k]


@subroutine
def _update_voltages(circuit: Circuit, conductors: Mesh, capacity: Floats, net: Ints, scratch: Scratch) -> bool:
    """Centre each net that has a neutral, then lift the others, and say whether the voltages have settled."""
    v, top, bottom, lift, side = scratch.v, scratch.top, scratch.bottom, scratch.lift, circuit.side
    place, drop, earth = conductors.pattern.place, conductors.potential, len(v) - 1
    _inject(circuit, conductors, scratch.balanced, drop)
    substitute(conductors.pattern, conductors.matrix, drop)
    for node in range(len(v)):
        top[node], bottom[node], lift[node] = -np.inf, np.inf, np.inf
    for node, own in enumerate(net):
        if own >= 0 and side[node] == 0:
            top[own], bottom[own] = max(top[own], drop[place[node]]), min(bottom[own], drop[place[node]])
        elif own >= 0:
            lift[own] = min(lift[own], circuit.max_v[node] - side[node] * drop[place[node]])
    top[earth], bottom[earth] = drop[place[earth]], drop[place[earth]]
    for k in range(len(capacity)):
        pole = circuit.low[k] if side[circuit.high[k]] == 0 else circuit.high[k]
        neutral = circuit.high[k] + circuit.low[k] - pole
        if capacity[k] > 0 and side[neutral] == 0:
            offset = drop[place[neutral]] - (top[net[neutral]] + bottom[net[neutral]]) / 2 - drop[place[pole]]
            lift[net[pole]] = min(lift[net[pole]], circuit.max_u[k] + side[pole] * offset)
    settled = True
    for node, own in enumerate(net):
        if own >= 0:
            before = v[node]
            v[node] = drop[place[node]] + (
                side[node] * lift[own] if top[own] == -np.inf else -(top[own] + bottom[own]) / 2
            )
            settled &= abs(v[node] - before) < _TOLERANCE_PU
    return settled


@subroutine
def _holds(
    converters: ConverterArrays,
    capacity: Floats,
    p_ac: Floats,
    net: Ints,
    closed: Floats,
    circuit: Circuit,
    conductors: Mesh,
    scratch: Scratch,
) -> bool:
    """Check a settled flow against Kirchhoff's law and every DC limit."""
    met, v = True, scratch.v
    for node in range(len(v)):
        met &= net[node] < 0 or circuit.min_v[node] - _TOLERANCE_PU <= v[node] <= circuit.max_v[node] + _TOLERANCE_PU
    for k in range(len(capacity)):
        if capacity[k] > 0:
            met &= circuit.min_u[k] <= _u(circuit, v, k) <= circuit.max_u[k] + _TOLERANCE_PU
            met &= is_allowed(converters, k, capacity[k], p_ac[k], scratch.current[k])
    _inject(circuit, conductors, scratch.current, scratch.top)
    return met and carries(conductors, closed, circuit.limit, scratch.top, TOLERANCE_MW)


@kernel
def _attempt_each(
    ac_island: Ints,
    islands: Ints,
    nets: Ints,
    capacities: Floats,
    closed: Floats,
    balance: Balance,
    converters: ConverterArrays,
    circuit: Circuit,
    conductors: Mesh,
    sharing: Sharing,
    dispatch: Dispatch,
    scratch: Scratch,
    p_ac: Floats,
    feasible: Flags,
) -> None:
    largest = 0.0
    for rating in converters.rating:
        largest = max(largest, rating)
    for row in range(len(p_ac)):
        if not feasible[row]:
            continue
        island, net, capacity, own = islands[row], nets[row], capacities[row], closed[row, : len(circuit.limit)]
        for bus in range(len(island)):
            dispatch.level[bus], dispatch.loss[bus] = 0.5, 0.0
        for node in range(len(net)):
            scratch.v[node] = circuit.side[node] * circuit.max_v[node]
        for k, bus in enumerate(converters.ac_bus):
            scratch.moved[k], scratch.current[k] = 0.0, 0.0
            dispatch.loss[island[bus]] += capacity[k] * converters.rating[k] * converters.loss_a[k]
        factorise_mesh(conductors, own, net)

        met = False
        for rounds in range(_MAX_ROUNDS):
            if not find_level(balance, row, island, dispatch):
                break
            for k, bus in enumerate(converters.ac_bus):
                whole = pro_rata(converters, k, balance, row, ac_island[row, bus], dispatch.export[ac_island[row, bus]])
                p_ac[row, k] = capacity[k] * whole + scratch.moved[k]
                if rounds == 0:
                    limit = limit_for(converters, k, whole)
                    scratch.room[k] = capacity[k] * max(limit - abs(whole), _AT_A_LIMIT * limit) / largest
            if rounds == 0:
                _factorise_sharing(sharing, circuit, scratch.room, closed[row])
            met = _balance_nets(converters, capacity, p_ac[row], island, net, circuit, sharing, scratch, dispatch.loss)
            met &= _update_voltages(circuit, conductors, capacity, net, scratch)
            if met:
                break
        feasible[row] = met and _holds(converters, capacity, p_ac[row], net, own, circuit, conductors, scratch)
