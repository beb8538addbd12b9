"""One solved state of a grid, and the roles that let pandapower's power flow find it again."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from gridrel.errors import InputError
from gridrel.formats.foreign.aggregation import first_joined
from gridrel.model.grid import Grid
from gridrel.model.poles import pole_of
from gridrel.model.understood import BALANCED_GRID, LIMITS_BY_DIRECTION, PHASE_SHIFTS, STATED_CONTROLS, Understood
from gridrel.physics.flow.power_flow import PowerFlow, power_flow
from gridrel.physics.islands import capacities, conditions_of
from gridrel.physics.network import Network
from gridrel.physics.operating_point import StateResult

_CONTROLS = {"generator": "max_consumption_mw slack_angle_degree", "converter": "p_set_side", "ac_line": "p_set_mw"}
_UNDERSTOOD = Understood(
    BALANCED_GRID, PHASE_SHIFTS, LIMITS_BY_DIRECTION, STATED_CONTROLS, _CONTROLS, follows_controls=True
)


class Snapshot:
    """A grid's components, with the capacity and the result of each in one state."""

    def __init__(self, grid: Grid, operating_point: StateResult | None) -> None:
        network = Network(grid)
        if network.has_poles:
            part = next(part for part in network.contents if pole_of(part) != "both")
            raise InputError(
                f"{part.kind} {part.name!r}: the export to pandapower does not support "
                f"{'pole' if part.kind == 'converter' else 'conductor'}, as pandapower's power flow has no return "
                "path; export the balanced grid, or save this one as TOML, JSON or a workbook"
            )
        _UNDERSTOOD.require(network.contents, "the export to pandapower")
        if operating_point is not None:
            _check(operating_point, network)
        point = power_flow(grid) if operating_point is None else operating_point
        self.is_power_flow = isinstance(point, PowerFlow)
        state = network.state(point.out)[None]
        conditions = conditions_of(network, state, np.array([network.hour(point.hour)]), with_slacks=self.is_power_flow)
        left = capacities(network, state) | {kind: conditions.capacity[kind] for kind in ("converter", "dcdc")}

        self.of_kind = network.of_kind
        self.is_solved = _is_solved(point)
        self.capacity: dict[str, float] = {
            name: share
            for kind, shares in left.items()
            for name, share in zip(network.kinds[kind].names, shares[0].tolist(), strict=True)
        }
        self._results = {name: row for table in point._by_kind.values() for name, row in table.to_dict("index").items()}
        self.ac_island = dict(zip(network.ac_buses.names, conditions.ac_island[0].tolist(), strict=True))
        self.dc_island = first_joined(
            network.dc_buses.names,
            ((line.from_bus, line.to_bus) for line in self.of_kind["dc_line"] if self.capacity[line.name]),
        )

    def value(self, name: str, quantity: str, unsolved: float = 0.0) -> float:
        """Return one number of a component's result."""
        found = float(self._results[name][quantity])
        return unsolved if math.isnan(found) else found

    def holds_angle(self, unit: Any) -> bool:
        """Say whether a generator holds its angle in this state. After load shedding none does."""
        return self.is_power_flow and unit.slack_angle_degree is not None and self.capacity[unit.name] > 0

    def slack_generators(self) -> dict[int, Any]:
        """Return each supplied AC island's slack: one that holds an angle, or else has no schedule, and the largest."""
        units = [u for u in self.of_kind["generator"] if self.holds_angle(u) or self.value(u.name, "max_p_mw") > 0]
        units.sort(key=lambda unit: (self.holds_angle(unit), unit.p_mw is None, self.value(unit.name, "max_p_mw")))
        return {self.ac_island[unit.bus]: unit for unit in units}


class Joint(NamedTuple):
    """A converter in service between two islands. The lower its ``rank``, the sooner it holds a voltage."""

    name: str
    ac_island: Hashable
    dc_island: Hashable
    rank: tuple[int, float]


def voltage_roles(joints: Sequence[Joint], supplied: Sequence[Hashable]) -> defaultdict[str, str]:
    """Return ``"dc"`` for the slack of each DC island, and ``"ac"`` for that of each passive AC island.

    Every island needs one slack, and a converter can be that on one side only. So the slacks are the edges
    of a tree that grows out from the AC islands that have generation.
    """
    graph = nx.MultiGraph()
    graph.add_node("generation")
    for weight, joint in enumerate(sorted(joints, key=lambda joint: joint.rank)):
        ac_side = "generation" if joint.ac_island in supplied else ("ac", joint.ac_island)
        graph.add_edge(ac_side, ("dc", joint.dc_island), key=joint.name, weight=weight)
    tree = nx.minimum_spanning_tree(graph)
    return defaultdict(str, {next(iter(tree[near][far])): far[0] for near, far in nx.bfs_edges(tree, "generation")})


def _check(point: object, network: Network) -> None:
    if not isinstance(point, StateResult):
        raise InputError(f"operating_point must be the result of shed_load, not a {type(point).__name__}")
    for kind, table in point._by_kind.items():
        if strangers := set(table.index) ^ set(network.kinds[kind].names):
            raise InputError(f"operating_point is of another grid: only one has the {kind} {min(strangers)!r}")
    if not _is_solved(point):
        raise InputError("operating_point is of a state that could not be solved")


def _is_solved(point: StateResult) -> bool:
    return bool(getattr(point, "converged", True)) and getattr(point, "status", "optimal") == "optimal"
