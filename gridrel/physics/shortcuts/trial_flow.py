"""The DC half of the preliminary analysis: a pro-rata dispatch, its power flow, and the check of the DC limits."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.components.converter import ConverterArrays, current_at
from gridrel.physics.conditions import Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.ldl import substitute
from gridrel.physics.numerics.mesh import Mesh, carries, factorise_mesh, flow_on, mesh_of

TOLERANCE_MW = 5e-4
"""How closely a trial operating point must balance and keep its limits."""

TOLERANCE_PU = 1e-7
MAX_ROUNDS = 25
_SHORTED = 1e-9
compiled_current_at = subroutine(current_at)


class Balance(NamedTuple):
    """Totals of each AC island, at its label: the load to serve, the range of its output, and its converters."""

    served: Floats
    least: Floats
    most: Floats
    can_import: Floats
    can_export: Floats


class Dispatch(NamedTuple):
    """Scratch space by AC bus. ``export`` is at the labels of AC islands, and the rest at those of islands."""

    export: Floats
    level: Floats
    loss: Floats
    missing: Floats
    slope: Floats
    low: Floats
    high: Floats


class Voltages(NamedTuple):
    """Scratch space. ``v`` is by DC bus, ``current`` by converter, and the rest at the labels of DC islands."""

    v: Floats
    loss: Floats
    surplus: Floats
    lift: Floats
    island: Ints
    current: Floats


class Start(NamedTuple):
    """Where every state's flow starts: the voltages, and the losses that each converter stands for."""

    v: Floats
    loss: Floats


class TrialFlow:
    """The trial, set up for one network."""

    def __init__(self, network: Network) -> None:
        self._network = network
        ac_count, dc_count = len(network.ac_buses), len(network.dc_buses)
        ac, dc, converters = network.ac_branches, network.dc_branches, network.converters
        # DC/DC converters stay at a ratio of 1.
        self._dc = mesh_of(dc_count, dc.from_bus, dc.to_bus, dc.impedance)
        # Where an AC island feeds several DC islands, its converters divide its export as conductances in
        # proportion to their ratings would, with every island shorted into one node.
        self._sharing = mesh_of(
            ac_count + dc_count,
            np.concatenate([converters.ac_bus, ac.from_bus, ac_count + dc.from_bus]),
            np.concatenate([ac_count + converters.dc_bus, ac.to_bus, ac_count + dc.to_bus]),
            np.concatenate([1 / converters.rating, np.full(len(ac.limit) + len(dc.limit), _SHORTED)]),
        )
        self._dispatch = Dispatch(*np.zeros((7, ac_count)))
        v, loss, surplus, lift = np.zeros((4, dc_count))
        self._voltages = Voltages(v, loss, surplus, lift, np.zeros(dc_count, dtype=np.int64), np.zeros(len(converters)))
        self._start = Start(network.dc_buses.max_v.copy(), converters.rating * converters.loss_a)

    def start_from_the_last_flow(self) -> None:
        """Start all later flows where the last one ended. That of the intact grid saves a quarter of the rounds."""
        rating, last = self._network.converters.rating, self._voltages
        self._start = Start(last.v.copy(), last.loss.sum() * rating / max(rating.sum(), 1e-9))

    def attempt(self, conditions: Conditions, balance: Balance, wanted: Flags) -> tuple[Floats, Flags]:
        """Return the converters' AC power in the wanted states, and in which of them the DC side is feasible."""
        network, p_ac, feasible = self._network, np.zeros_like(conditions.converter), wanted.copy()
        if conditions.converter.any():
            buses, branches = network.dc_buses, [*network.ac_branches.kinds, *network.dc_branches.kinds]
            edges = np.hstack([conditions.converter, *(conditions.capacity[kind.name] for kind in branches)])
            # Every DC node hangs on an AC bus, unless it is dead.
            grounded = np.hstack([conditions.island, np.minimum(conditions.dc_island, 0)])
            _attempt_each(
                conditions.ac_island, conditions.dc_island, grounded, edges, balance, network.converters.arrays,
                buses.min_v, buses.max_v, self._dc, network.dc_branches.flow_limit, self._sharing,
                self._start, self._dispatch, self._voltages, p_ac, feasible,
            )  # fmt: skip
        return p_ac, feasible


@subroutine
def find_level(balance: Balance, row: int, island: Ints, scratch: Dispatch) -> bool:
    """Find the level of output, the same throughout an island (eq. 17), at which its exports cover its losses."""
    export, level, loss, missing, slope, low, high = scratch
    for bus in range(len(export)):
        low[bus], high[bus] = 0.0, 1.0
    for _ in range(40):
        for bus in range(len(export)):
            missing[bus], slope[bus] = loss[bus], 0.0
        for bus in range(len(export)):
            span = balance.most[row, bus] - balance.least[row, bus]
            wanted = balance.least[row, bus] + level[island[bus]] * span - balance.served[row, bus]
            export[bus] = min(max(wanted, -balance.can_import[row, bus]), balance.can_export[row, bus])
            missing[island[bus]] -= export[bus]
            slope[island[bus]] += span if export[bus] == wanted else 0.0
        met = True
        for bus in range(len(export)):
            if not abs(missing[bus]) < TOLERANCE_MW / 100:
                met = False
                # Newton's step on a piecewise linear function, kept inside a bracket.
                (low if missing[bus] > 0 else high)[bus] = level[bus]
                if high[bus] - low[bus] < 1e-9:
                    return False
                guess = min(level[bus] + missing[bus] / slope[bus], 1.0)
                inside = low[bus] < guess < high[bus] or guess == high[bus] == 1.0
                level[bus] = guess if inside else (low[bus] + high[bus]) / 2
        if met:
            return True
    return False


@subroutine
def _update_voltages(
    converters: ConverterArrays, capacity: Floats, p_ac: Floats, dc_of: Ints, max_v: Floats, dc: Mesh, scratch: Voltages
) -> bool:
    """Take one round of the power flow, at the highest voltages allowed, and say whether it has converged."""
    v, loss, surplus, lift, _, current = scratch
    place, drop = dc.pattern.place, dc.potential
    for bus in range(len(v)):
        drop[bus], surplus[bus], loss[bus], lift[bus] = 0.0, 0.0, 0.0, np.inf
    for k, bus in enumerate(converters.dc_bus):
        if capacity[k] > 0:
            a, b, c = converters.loss_a[k], converters.loss_b[k], converters.loss_c[k]
            current[k] = compiled_current_at(a, b, c, capacity[k] * converters.rating[k], p_ac[k], v[bus])[0]
            drop[place[bus]] += current[k]
            surplus[dc_of[bus]] += current[k]
            loss[dc_of[bus]] += p_ac[k]
    converged = True
    for bus in range(len(v)):
        drop[place[bus]] -= surplus[bus]
        loss[bus] -= surplus[bus] * v[bus]
        converged &= abs(surplus[bus]) < TOLERANCE_MW
    substitute(dc.pattern, dc.matrix, drop)
    for bus in range(len(v)):
        if dc_of[bus] >= 0:
            lift[dc_of[bus]] = min(lift[dc_of[bus]], max_v[bus] - drop[place[bus]])
    for bus in range(len(v)):
        if dc_of[bus] >= 0:
            before, v[bus] = v[bus], drop[place[bus]] + lift[dc_of[bus]]
            converged &= abs(v[bus] - before) < TOLERANCE_PU
    return converged


@subroutine
def limit_for(converters: ConverterArrays, k: int, p_ac: float) -> float:
    """Return the limit of a whole converter in the direction of this power."""
    limit: float = converters.rating[k] * (converters.max_rectifier[k] if p_ac > 0 else converters.max_inverter[k])
    return limit


@subroutine
def pro_rata(converters: ConverterArrays, k: int, balance: Balance, row: int, ac: int, export: float) -> float:
    """Return a whole converter's share of its AC island's export."""
    ratings: float = balance.can_export[row, ac] if export > 0 else balance.can_import[row, ac]
    return export * limit_for(converters, k, export) / max(ratings, 1e-9)


@subroutine
def is_allowed(converters: ConverterArrays, k: int, capacity: float, p_ac: float, current: float) -> bool:
    """Check a working converter against its limits and its direction."""
    met: bool = abs(p_ac) <= capacity * limit_for(converters, k, p_ac) + TOLERANCE_MW
    met &= converters.rectifies[k] or current <= TOLERANCE_MW
    met &= converters.inverts[k] or current >= -TOLERANCE_MW
    return met


@subroutine
def _holds(
    converters: ConverterArrays,
    capacity: Floats,
    p_ac: Floats,
    min_v: Floats,
    branches: Floats,
    limit: Floats,
    dc: Mesh,
    scratch: Voltages,
) -> bool:
    """Check a converged flow against every DC limit."""
    met, surplus = True, scratch.lift
    for bus in range(len(surplus)):
        met &= scratch.v[bus] >= min_v[bus]
        surplus[bus] = 0.0
    for k, bus in enumerate(converters.dc_bus):
        if capacity[k] > 0:
            met &= is_allowed(converters, k, capacity[k], p_ac[k], scratch.current[k])
            surplus[dc.pattern.place[bus]] += scratch.current[k]
    return met and carries(dc, branches, limit, surplus, TOLERANCE_MW)


@kernel
def _attempt_each(
    ac_island: Ints,
    dc_island: Ints,
    grounded: Ints,
    edges: Floats,
    balance: Balance,
    converters: ConverterArrays,
    min_v: Floats,
    max_v: Floats,
    dc: Mesh,
    limit: Floats,
    sharing: Mesh,
    start: Start,
    dispatch: Dispatch,
    voltages: Voltages,
    p_ac: Floats,
    feasible: Flags,
) -> None:
    ac_count, dc_count, count = len(dispatch.export), len(voltages.v), len(converters.rating)
    for row in range(len(p_ac)):
        if not feasible[row]:
            continue
        ac_of, dc_of, island, capacity = ac_island[row], dc_island[row], grounded[row], edges[row]
        branches, feeds = capacity[len(capacity) - len(limit) :], dispatch.low
        for bus in range(ac_count):
            dispatch.level[bus], feeds[bus] = 0.5, -1
        for bus in range(dc_count):
            voltages.v[bus], voltages.loss[bus], voltages.island[bus] = start.v[bus], 0.0, 0
        interlinked = False
        for k in range(count):
            if capacity[k] > 0:
                ac, own = ac_of[converters.ac_bus[k]], dc_of[converters.dc_bus[k]]
                interlinked |= feeds[ac] >= 0 and feeds[ac] != own
                feeds[ac], voltages.island[own] = own, island[ac]
                voltages.loss[own] += start.loss[k]
        factorise_mesh(dc, branches, dc_of)
        if interlinked:
            factorise_mesh(sharing, capacity, island)

        met = False
        for _ in range(MAX_ROUNDS):
            for bus in range(ac_count):
                dispatch.loss[bus] = 0.0
            for bus in range(dc_count):
                dispatch.loss[voltages.island[bus]] += voltages.loss[bus]
            if not find_level(balance, row, island, dispatch):
                break
            if interlinked:
                for node, place in enumerate(sharing.pattern.place):
                    sharing.potential[place] = (
                        dispatch.export[node] if node < ac_count else -voltages.loss[node - ac_count]
                    )
                substitute(sharing.pattern, sharing.matrix, sharing.potential)
            for k in range(count):
                ac = ac_of[converters.ac_bus[k]]
                whole = (
                    flow_on(sharing, k)
                    if interlinked
                    else pro_rata(converters, k, balance, row, ac, dispatch.export[ac])
                )
                p_ac[row, k] = capacity[k] * whole
            met = _update_voltages(converters, capacity, p_ac[row], dc_of, max_v, dc, voltages)
            if met:
                break

        feasible[row] = met and _holds(converters, capacity, p_ac[row], min_v, branches, limit, dc, voltages)
