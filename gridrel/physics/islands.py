"""What is energised in each state of a batch, and how it falls into islands."""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.errors import InputError
from gridrel.physics.closed_paths import exchanging
from gridrel.physics.components.branch import BranchKind
from gridrel.physics.components.converter import ConverterArrays
from gridrel.physics.conditions import Blocked, Capacities, Conditions
from gridrel.physics.network import Network
from gridrel.physics.numerics.contraction import labels_of_alike
from gridrel.physics.numerics.groups import of_group, root_of, sum_by
from gridrel.physics.numerics.kernel import kernel

_UNDERSTOOD_NODES = ("dc_bus", "ac_bus", "generator", "converter", "common_outage")
"""The rules here hold for any kind of branch, but must know what else supplies or takes power."""

_ANY_POWER_MW = 1e12


def capacities(network: Network, states: Floats) -> Capacities:
    """Return the capacity that each component has once it is limited by all that it depends on."""
    left = np.maximum(states, 0.0) * network.in_service
    for outage, members in network.common_outages.taken_out.items():
        left[:, members] = np.minimum(left[:, members], left[:, [outage]])
    capacity = {kind: left[:, columns].copy() for kind, columns in network.columns.items()}
    if (capacity["dc_bus"] < 1).any():
        return {kind: network.kinds[kind].limited(own, capacity) for kind, own in capacity.items()}
    return capacity


def conditions_of(
    network: Network, states: Floats, hours: Ints, *, with_slacks: bool = False, given_up: Ints | None = None
) -> Conditions:
    """Apply the island rules to a batch of states, each at its hour. ``with_slacks``, those can supply anything.

    ``given_up`` is the pole that each DC bus gives up for return transfer, if any does.
    """
    for kind in network.kinds.values():
        if len(kind) and not isinstance(kind, BranchKind) and kind.name not in _UNDERSTOOD_NODES:
            raise InputError(f"{kind.name} {kind.names[0]!r}: the island rules do not support this kind of component")
    capacity, units = capacities(network, states), network.generators
    min_p, max_p = units.output_range(capacity["generator"], hours)
    lines = network.ac_branches
    closed = np.hstack([capacity[kind.name] > 0 for kind in lines.kinds])
    ac_island = labels_of_alike(len(network.ac_buses), lines.from_bus, lines.to_bus, closed)
    supply = np.where(units.is_slack & (capacity["generator"] > 0), _ANY_POWER_MW, max_p) if with_slacks else max_p
    blocked = np.zeros(capacity["converter"].shape, dtype=np.int64)
    conductor, circuit = np.zeros((len(states), 0)), np.zeros((len(states), 0), dtype=np.int64)
    if given_up is None:
        given_up = np.zeros((len(states), len(network.dc_buses) * network.has_poles), dtype=np.int64)
    island, dc_island = ac_island, ac_island[:, :0].copy()
    if len(network.dc_buses):
        by_island = sum_by(ac_island.take(units.bus, axis=1), supply, ac_island.shape[1])
        if network.has_poles:
            conductor, circuit = _close_circuits(network, capacity, given_up, by_island, ac_island, blocked)
        dc_island = network.dc_branches.islands(capacity)
        island = _islands(network.converters.arrays, by_island, ac_island, capacity["converter"], dc_island, blocked)
    for branches in network.dc_branches.kinds:
        capacity[branches.name] *= dc_island.take(branches.from_bus, axis=1) >= 0
    load, poles = network.load_mw(hours), (conductor, circuit, given_up)
    return Conditions(capacity, load, max_p, min_p, supply, ac_island, dc_island, island, blocked, *poles)


def _close_circuits(
    network: Network, capacity: Capacities, given_up: Ints, supply: Floats, ac_island: Ints, blocked: Ints
) -> tuple[Floats, Ints]:
    """Switch off what is on no closed path, and return the capacity of the conductors and the nodes' circuits."""
    wiring, converter, count = network.wiring, capacity["converter"], len(network.converters)
    conductor, ports = wiring.conductors(capacity, given_up), wiring.ports(capacity, given_up)
    blocked[(converter > 0) & ~ports[:, :count]] = Blocked.POLE_GIVEN_UP
    converter *= ports[:, :count]
    net, rows = wiring.nets(conductor > 0), np.arange(len(ports))
    # To the island rules, the ports that can exchange power are one DC island.
    each_apart = network.converters.arrays._replace(dc_bus=np.arange(count))
    rectifies = network.converters.rectifies
    lacks_supply = (of_group(supply, ac_island[:, network.converters.ac_bus]) == 0) & (wiring.sign[:count] != 0)
    while len(rows):
        group, left, why = exchanging(wiring, net[rows], ports[rows]), converter[rows], blocked[rows] * 0
        # With no rectifier on its pole, a converter would only burn what the other pole brings to its AC island.
        has_sender = of_group(sum_by(group[:, :count], left * rectifies, group.shape[1]), group[:, :count]) > 0
        why[idle := (left > 0) & ~has_sender & lacks_supply[rows]] = Blocked.NO_SUPPLY
        left[idle] = 0.0
        _islands(each_apart, supply[rows], ac_island[rows], left, group, why)
        converter[rows], blocked[rows] = left, blocked[rows] + why
        ports[rows] = np.hstack([left > 0, group[:, count:] >= 0])
        # A converter that is blocked for want of supply may have closed the path of others.
        rows = rows[(why > Blocked.NO_COUNTERPART).any(axis=1)]
    blocked[(blocked == Blocked.NO_COUNTERPART) & wiring.is_split[network.converters.dc_bus]] = Blocked.NO_CLOSED_PATH
    circuit = wiring.circuits(conductor > 0, ports)
    conductor *= circuit.take(wiring.one, axis=1) >= 0
    capacity["dcdc"] *= wiring.sides(ports)[0]
    capacity["dc_line"] = np.maximum(*(wiring.of_members(sort, conductor) for sort in ("line", "pair")))
    return conductor, circuit


def _islands(
    converters: ConverterArrays, supply: Floats, ac_island: Ints, capacity: Floats, dc_island: Ints, blocked: Ints
) -> Ints:
    """Return the islands. The converters' ``capacity``, ``dc_island`` and ``blocked`` are changed to suit them."""
    island, buses = np.empty_like(ac_island), ac_island.shape[1] + dc_island.shape[1]
    scratch = np.zeros((4, buses), dtype=np.int64), np.zeros((2, buses))
    _switch_off(converters, supply, ac_island, capacity, dc_island, island, blocked, *scratch)
    return island


def with_keepable_minimums(network: Network, conditions: Conditions) -> Conditions:
    """Drop the minimum outputs of each island in which an AC island can neither use nor export them."""
    if not conditions.min_p.any():
        return conditions
    units, converters, size = network.generators.bus, network.converters, len(network.ac_buses)
    ac_island, island, min_p = conditions.ac_island, conditions.island, conditions.min_p
    no_load_mw = converters.rating * converters.loss_a
    taken = conditions.converter * np.where(converters.rectifies, converters.max_rectifier, no_load_mw)
    outlet = sum_by(ac_island, conditions.load, size) + sum_by(ac_island[:, converters.ac_bus], taken, size)
    excess = sum_by(ac_island[:, units], min_p, size) > outlet + 1e-9
    return conditions._replace(min_p=min_p * (of_group(sum_by(island, excess, size), island[:, units]) == 0))


def has_generation(network: Network, conditions: Conditions) -> Flags:
    """Say which AC buses are in an island with generation."""
    supply = sum_by(conditions.island[:, network.generators.bus], conditions.supply, len(network.ac_buses))
    return of_group(supply, conditions.island) > 0


@kernel
def _switch_off(
    converters: ConverterArrays,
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
                        one, other = root_of(parent, reached[dc]), root_of(parent, bus)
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
