"""A linear network of fixed shape, solved inside compiled loops."""

from typing import NamedTuple

import numpy as np

from gridrel.arrays import Floats, Ints
from gridrel.physics.numerics.kernel import subroutine
from gridrel.physics.numerics.ldl import Pattern, Places, factorise, pattern_of, substitute

_PERFECT = 1e-7
_TO_GROUND = 1e6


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
def factorise_mesh(mesh: Mesh, capacity: Floats, label: Ints) -> None:
    """Factorise the nodal matrix, with the first node of each island, and each dead node, tied to ground."""
    matrix = mesh.matrix
    for slot in range(len(matrix)):
        matrix[slot] = 0.0
    for node, place in enumerate(mesh.pattern.place):
        if label[node] == node or label[node] < 0:
            matrix[place] = _TO_GROUND
    for branch in range(len(capacity)):
        conductance = capacity[branch] * mesh.conductance[branch]
        matrix[mesh.one[branch]] += conductance
        matrix[mesh.other[branch]] += conductance
        matrix[mesh.slot[branch]] -= conductance
    factorise(mesh.pattern, matrix, mesh.zeros)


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
