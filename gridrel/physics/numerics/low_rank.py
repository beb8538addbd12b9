"""A linear network that is factorised once, and then solved with a few of its branches weakened or open.

Losing a share of a branch is the same as keeping it whole, and injecting across its ends the power that this share
would carry. Those transfers follow from a small dense system, with a row for each changed branch.
"""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.numerics.groups import labels
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.ldl import substitute
from gridrel.physics.numerics.mesh import Mesh, factorise_mesh, flow_on, mesh_of, solve_mesh

_MOST_CHANGES = 16
_LEAST_PIVOT = 1e-7
_IMBALANCE = 1e-7
_NOTHING = 1e-9


class FactorisedMesh:
    """The branches that are ``closed``. In a batch, a row says what share is ``left`` of some of those ``branches``."""

    def __init__(self, nodes: int, one: Ints, other: Ints, impedance: Floats, offset: Floats, closed: Flags) -> None:
        self.closed, self._nodes, self._ends = closed, nodes, np.array([one, other])
        self.part: Ints = labels(nodes, one, other, closed[None])[0]
        """The first node of each node's connected part."""
        self._mesh = mesh_of(nodes, one, other, np.where(closed, impedance, np.inf), offset)
        self._capacity = closed.astype(np.float64)
        _factorise(self._mesh, self._capacity, self.part)

    def stays_joined(self, branches: Ints, left: Floats) -> Flags:
        """Say in which rows no part falls apart."""
        untouched = self.closed.copy()
        untouched[branches] = False
        # What no row cuts is one node to them all.
        merged = labels(self._nodes, self._ends[0], self._ends[1], untouched[None])[0]
        nodes, ends = np.unique(merged[self._ends[:, branches]].ravel(), return_inverse=True)
        one, other = ends.reshape(2, -1)
        part = labels(len(nodes), one, other, left > 0)
        return np.asarray((part[:, one] == part[:, other]).all(axis=1))

    def flows(self, injection: Floats, source: Ints, branches: Ints, left: Floats) -> tuple[Floats, Flags]:
        """Return each row's flows under that row of ``injection`` which is its ``source``, and whether they hold.

        They come from potentials, so they hold if they balance every node. They cannot if a part's injections do not.
        """
        flows, hold = np.empty((len(source), len(self.closed))), np.zeros(len(source), dtype=bool)
        # Threads may share the factors, but not the scratch space.
        mesh = self._mesh._replace(potential=np.zeros(self._nodes))
        by_node, system = np.zeros((_MOST_CHANGES + 3, self._nodes)), np.zeros((_MOST_CHANGES, _MOST_CHANGES + 1))
        given = np.ascontiguousarray(injection), source.copy(), branches.copy(), np.ascontiguousarray(left)
        changes = np.zeros(len(branches), dtype=np.int64), np.zeros(len(branches))
        _solve_changed(mesh, self._capacity, *given, *changes, by_node, system, flows, hold)
        return flows, hold


@kernel
def _factorise(mesh: Mesh, capacity: Floats, part: Ints) -> None:
    factorise_mesh(mesh, capacity, part)


@kernel
def _solve_changed(
    mesh: Mesh,
    capacity: Floats,
    injection: Floats,
    source: Ints,
    branches: Ints,
    left: Floats,
    changed: Ints,
    kept: Floats,
    by_node: Floats,
    system: Floats,
    flows: Floats,
    hold: Flags,
) -> None:
    injected, unchanged, surplus, responses = by_node[0], by_node[1], by_node[2], by_node[3:]
    potential, nodes = mesh.potential, len(mesh.potential)
    for row in range(len(source)):
        if row == 0 or source[row] != source[row - 1]:
            for node in range(nodes):
                injected[mesh.pattern.place[node]] = injection[source[row], node]
            solve_mesh(mesh, capacity, injected)
            for place in range(nodes):
                unchanged[place] = potential[place]
        for place in range(nodes):
            potential[place], surplus[place] = unchanged[place], injected[place]
        count = 0
        for column in range(len(branches)):
            if left[row, column] != 1:
                changed[count], kept[count] = branches[column], left[row, column]
                count += 1
        if count > _MOST_CHANGES:
            continue
        # Branches that carry nothing, such as those between islands that balance, can go without any change.
        carried = 0.0
        for at in range(count):
            carried += abs(flow_on(mesh, changed[at]))
        if carried > _NOTHING:
            _add_transfers(mesh, changed[:count], kept, responses, system)
        flow = flows[row]
        for branch in range(len(flow)):
            flow[branch] = flow_on(mesh, branch)
            surplus[mesh.one[branch]] -= flow[branch]
            surplus[mesh.other[branch]] += flow[branch]
        for at, branch in enumerate(changed[:count]):
            whole, flow[branch] = flow[branch], kept[at] * flow[branch]
            surplus[mesh.one[branch]] += whole - flow[branch]
            surplus[mesh.other[branch]] -= whole - flow[branch]
        balanced = 0
        for place in range(nodes):
            balanced += abs(surplus[place]) <= _IMBALANCE
        hold[row] = balanced == nodes


@subroutine
def _add_transfers(mesh: Mesh, changed: Ints, kept: Floats, responses: Floats, system: Floats) -> None:
    """Move the potentials from those of the whole network to those of the changed one."""
    count = len(changed)
    for at, branch in enumerate(changed):
        response = responses[at]
        for place in range(len(response)):
            response[place] = 0.0
        response[mesh.one[branch]], response[mesh.other[branch]] = 1.0, -1.0
        substitute(mesh.pattern, mesh.matrix, response)
        for row, other in enumerate(changed):
            carried = mesh.conductance[other] * (response[mesh.one[other]] - response[mesh.other[other]])
            system[row, at] = (row == at) - (1 - kept[row]) * carried
        system[at, count] = (1 - kept[at]) * flow_on(mesh, branch)
    for at in range(count):
        # The last branch between two parts has no pivot. If both balance, it carries nothing and can stay.
        scale = 1 / system[at, at] if abs(system[at, at]) > _LEAST_PIVOT else 0.0
        for column in range(at + 1, count + 1):
            system[at, column] *= scale
            for row in range(count):
                if row != at:
                    system[row, column] -= system[row, at] * system[at, column]
    for at in range(count):
        response, transfer = responses[at], system[at, count]
        for place in range(len(response)):
            mesh.potential[place] += transfer * response[place]
