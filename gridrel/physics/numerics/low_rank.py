"""A linear network that is factorised once, and then solved with a few of its branches weakened or open."""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.numerics.contraction import contracted
from gridrel.physics.numerics.groups import labels
from gridrel.physics.numerics.kernel import kernel
from gridrel.physics.numerics.mesh import Factorised, Mesh, flow_on, mesh_of, refactorise_mesh, solve_mesh

_IMBALANCE = 1e-7


class FactorisedMesh:
    """The branches that are ``closed``. In a batch, a row says what share is ``left`` of some of those ``branches``."""

    def __init__(self, nodes: int, one: Ints, other: Ints, impedance: Floats, offset: Floats, closed: Flags) -> None:
        self.closed, self._graph = closed, (nodes, one, other)
        self.part: Ints = labels(nodes, one, other, closed[None])[0]
        """The first node of each node's connected part."""
        self._mesh = mesh_of(nodes, one, other, np.where(closed, impedance, np.inf), offset)
        self._whole = Factorised.of(self._mesh, closed.astype(np.float64), self.part)

    def stays_joined(self, branches: Ints, left: Floats) -> Flags:
        """Say in which rows no part falls apart."""
        first, _ = contracted(*self._graph, self.closed, branches, left > 0)
        return np.asarray((self.part[first] == first).all(axis=1))

    def flows(self, injection: Floats, part: Ints, source: Ints, branches: Ints, left: Floats) -> tuple[Floats, Flags]:
        """Return each row's flows, and whether they hold. Its ``source`` is its row of ``injection`` and of ``part``.

        They come from potentials, so they hold if they balance every node. They cannot if a part's injections do not.
        """
        flows, hold = np.empty((len(source), len(self.closed))), np.zeros(len(source), dtype=bool)
        # Threads may share the factors, but not the scratch space.
        potential, zeros, surplus = np.zeros((3, len(self.part)))
        mesh = self._mesh._replace(matrix=np.empty_like(self._mesh.matrix), potential=potential, zeros=zeros)
        given = np.ascontiguousarray(injection), np.ascontiguousarray(part), source.copy()
        changes = branches.copy(), np.ascontiguousarray(left), self._whole.capacity.copy()
        _solve_changed(mesh, self._whole, *given, *changes, surplus, flows, hold)
        return flows, hold


@kernel
def _solve_changed(
    mesh: Mesh,
    whole: Factorised,
    injection: Floats,
    part: Ints,
    source: Ints,
    branches: Ints,
    left: Floats,
    capacity: Floats,
    surplus: Floats,
    flows: Floats,
    hold: Flags,
) -> None:
    for row in range(len(source)):
        for column, branch in enumerate(branches):
            capacity[branch] = left[row, column]
        for node, place in enumerate(mesh.pattern.place):
            surplus[place] = injection[source[row], node]
        refactorise_mesh(mesh, whole, capacity, part[source[row]])
        solve_mesh(mesh, capacity, surplus)
        for branch in range(len(capacity)):
            flows[row, branch] = flow = capacity[branch] * flow_on(mesh, branch)
            surplus[mesh.one[branch]] -= flow
            surplus[mesh.other[branch]] += flow
        balanced = 0
        for place in range(len(surplus)):
            balanced += abs(surplus[place]) <= _IMBALANCE
        hold[row] = balanced == len(surplus)
