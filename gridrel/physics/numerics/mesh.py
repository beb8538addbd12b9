"""A linear network of fixed shape, solved inside compiled loops."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.ldl import Pattern, Places, add_rank_one, factorise, pattern_of, substitute

_PERFECT = 1e-7
TO_GROUND = 1e6
_MOST_UPDATES = 24


class Mesh(NamedTuple):
    """Branches between the places of their nodes in the order of elimination, and space for the nodal matrix."""

    pattern: Pattern
    one: Places
    other: Places
    slot: Places
    conductance: Floats
    offset: Floats
    matrix: Floats
    potential: Floats
    zeros: Floats


def mesh_of(nodes: int, one: Ints, other: Ints, impedance: Floats, offset: Floats | float = 0.0) -> Mesh:
    """Return the mesh of these branches. ``offset`` is the drop along each when nothing flows."""
    pattern, slots = pattern_of(nodes, one, other)
    # A perfect conductor is one so much better than all others that no flow shows the difference.
    conductance = 1 / np.where(
        impedance == 0, _PERFECT * np.abs(impedance[impedance != 0]).min(initial=1e-3), impedance
    )
    scratch = np.zeros(len(pattern.row_of)), np.zeros(nodes), np.zeros(nodes)
    return Mesh(
        pattern, pattern.place[one], pattern.place[other], slots, conductance, np.zeros(len(one)) + offset, *scratch
    )


@subroutine
def assemble_mesh(mesh: Mesh, capacity: Floats, label: Ints) -> None:
    """Set up the nodal matrix, with the first node of each island, and each dead node, tied to ground."""
    matrix = mesh.matrix
    for slot in range(len(matrix)):
        matrix[slot] = 0.0
    for node, place in enumerate(mesh.pattern.place):
        if label[node] == node or label[node] < 0:
            matrix[place] = TO_GROUND
    for branch in range(len(capacity)):
        conductance = capacity[branch] * mesh.conductance[branch]
        matrix[mesh.one[branch]] += conductance
        matrix[mesh.other[branch]] += conductance
        matrix[mesh.slot[branch]] -= conductance


@subroutine
def factorise_mesh(mesh: Mesh, capacity: Floats, label: Ints) -> None:
    """Set up the nodal matrix, and factorise it."""
    assemble_mesh(mesh, capacity, label)
    factorise(mesh.pattern, mesh.matrix, mesh.zeros)


class Factorised(NamedTuple):
    """The factors of a mesh in one state, from which those with less capacity follow."""

    capacity: Floats
    label: Ints
    factors: Floats

    @classmethod
    def of(cls, mesh: Mesh, capacity: Floats, label: Ints) -> "Factorised":
        """Factorise a mesh."""
        _factorise_once(mesh, capacity, label)
        return cls(capacity.copy(), label.copy(), mesh.matrix.copy())


@kernel
def _factorise_once(mesh: Mesh, capacity: Floats, label: Ints) -> None:
    factorise_mesh(mesh, capacity, label)


@subroutine
def refactorise_mesh(mesh: Mesh, base: Factorised, capacity: Floats, label: Ints) -> None:
    """Factorise a mesh that has lost some capacity, by an update of rank one for each new island and each branch."""
    changes, place = 0, mesh.pattern.place
    for branch in range(len(capacity)):
        changes += capacity[branch] != base.capacity[branch]
    if changes > _MOST_UPDATES:
        factorise_mesh(mesh, capacity, label)
        return
    for slot in range(len(base.factors)):
        mesh.matrix[slot] = base.factors[slot]
    # The grounds come first, or the matrix would be singular on the way.
    for node in range(len(label) if changes else 0):
        if label[node] == node and base.label[node] != node:
            mesh.zeros[place[node]] = 1.0
            add_rank_one(mesh.pattern, mesh.matrix, mesh.zeros, place[node], TO_GROUND)
    for branch in range(len(capacity) if changes else 0):
        if capacity[branch] != base.capacity[branch]:
            one, other = mesh.one[branch], mesh.other[branch]
            mesh.zeros[one], mesh.zeros[other] = 1.0, -1.0
            change = (capacity[branch] - base.capacity[branch]) * mesh.conductance[branch]
            add_rank_one(mesh.pattern, mesh.matrix, mesh.zeros, min(one, other), change)


@subroutine
def solve_mesh(mesh: Mesh, capacity: Floats, injection: Floats) -> None:
    """Find the potentials of a factorised mesh. An offset acts as a pair of injections at the ends of its branch."""
    for place in range(len(injection)):
        mesh.potential[place] = injection[place]
    for branch in range(len(capacity)):
        if mesh.offset[branch] != 0:
            pushed = capacity[branch] * mesh.conductance[branch] * mesh.offset[branch]
            mesh.potential[mesh.one[branch]] += pushed
            mesh.potential[mesh.other[branch]] -= pushed
    substitute(mesh.pattern, mesh.matrix, mesh.potential)


@subroutine
def flow_on(mesh: Mesh, branch: int) -> float:
    """Return the flow on the whole of a branch, from ``one`` to ``other``, once the potentials are solved for."""
    drop = mesh.potential[mesh.one[branch]] - mesh.potential[mesh.other[branch]]
    flow: float = (drop - mesh.offset[branch]) * mesh.conductance[branch]
    return flow


@subroutine
def carries(mesh: Mesh, capacity: Floats, limit: Floats, injection: Floats, tolerance: float) -> bool:
    """Check the solved flows against their limits and, since the factors have no pivots, Kirchhoff's law."""
    met = True
    for branch in range(len(limit)):
        flow = flow_on(mesh, branch)
        met &= capacity[branch] == 0 or abs(flow) <= limit[branch] + tolerance
        injection[mesh.one[branch]] -= flow * capacity[branch]
        injection[mesh.other[branch]] += flow * capacity[branch]
    for place in range(len(injection)):
        met &= abs(injection[place]) <= 2 * tolerance
    return met
