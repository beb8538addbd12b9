"""Many linear systems with an unknown for each node and then for each branch, solved by eliminating the branches.

What is left is nearly symmetric, and is factorised as if it were. Refinement makes up the difference, and a system
whose residual stays large goes to the general solver.
"""

import numpy as np

from gridrel.arrays import Flags, Floats, Ints
from gridrel.physics.numerics.batch_solve import solve_each
from gridrel.physics.numerics.kernel import kernel, subroutine
from gridrel.physics.numerics.ldl import Pattern, Places, factorise, pattern_of, substitute

_MOST_ROUNDS = 6
_RELATIVE_RESIDUAL = 1e-11


class NodalSystems:
    """A system's entries are at ``rows`` and ``columns``: the nodes' diagonal, then seven for each branch."""

    def __init__(self, nodes: int, one: Ints, other: Ints) -> None:
        node, branch = np.arange(nodes), nodes + np.arange(len(one))
        self.rows = np.concatenate([node, other, one, one, one, branch, branch, branch])
        self.columns = np.concatenate([node, branch, branch, one, other, one, other, branch])
        self._pattern, self._slot = pattern_of(nodes, one, other)
        self._ends = self._pattern.place[one], self._pattern.place[other]

    def solve(self, rows: Ints, columns: Ints, entries: Floats, right: Floats) -> Floats:
        """Return what :func:`solve_each` does."""
        answers, solved = np.zeros(right.shape), np.zeros(len(right), dtype=bool)
        scratch = np.zeros(len(self._pattern.row_of)), np.zeros((4, right.shape[1]))
        places = rows.astype(np.uint32), columns.astype(np.uint32)
        given = np.ascontiguousarray(entries), np.ascontiguousarray(right)
        _solve_nodal(self._pattern, self._slot, *self._ends, *places, *given, *scratch, answers, solved)
        if not solved.all():
            answers[~solved] = solve_each(rows, columns, entries[~solved], right[~solved])
        return answers


@kernel
def _solve_nodal(
    pattern: Pattern,
    slot: Places,
    one: Places,
    other: Places,
    rows: Places,
    columns: Places,
    entries: Floats,
    right: Floats,
    matrix: Floats,
    scratch: Floats,
    answers: Floats,
    solved: Flags,
) -> None:
    nodes, count = len(pattern.place), len(slot)
    residual, size, step, zeros = scratch[0], scratch[1], scratch[2], scratch[3]
    for system in range(len(right)):
        own, x = entries[system], answers[system]
        # The branches' entries in the rows of their ends, and then in their own rows.
        at_other, at_one, one_one = own[nodes:], own[nodes + count :], own[nodes + 2 * count :]
        by_one, by_other, pivot = own[nodes + 4 * count :], own[nodes + 5 * count :], own[nodes + 6 * count :]
        for place in range(len(matrix)):
            matrix[place] = 0.0
        for node in range(nodes):
            matrix[pattern.place[node]], zeros[node] = own[node], 0.0
        for k in range(count):
            matrix[one[k]] += one_one[k] - at_one[k] * by_one[k] / pivot[k]
            matrix[other[k]] -= at_other[k] * by_other[k] / pivot[k]
            if at_one[k] != 0:
                matrix[slot[k]] -= at_other[k] * by_one[k] / pivot[k]
        factorise(pattern, matrix, zeros)
        for row in range(len(x)):
            residual[row] = right[system, row]
        for _ in range(_MOST_ROUNDS):
            for node in range(nodes):
                step[pattern.place[node]] = residual[node]
            for k in range(count):
                step[one[k]] -= at_one[k] * residual[nodes + k] / pivot[k]
                step[other[k]] -= at_other[k] * residual[nodes + k] / pivot[k]
            substitute(pattern, matrix, step)
            for node in range(nodes):
                x[node] += step[pattern.place[node]]
            for k in range(count):
                x[nodes + k] += (residual[nodes + k] - by_one[k] * step[one[k]] - by_other[k] * step[other[k]]) / pivot[
                    k
                ]
            for row in range(len(x)):
                residual[row], size[row] = right[system, row], abs(right[system, row])
            for entry in range(len(own)):
                residual[rows[entry]] -= own[entry] * x[columns[entry]]
                size[rows[entry]] += abs(own[entry] * x[columns[entry]])
            # Nodes and branches have their own units.
            solved[system] = _is_small(residual[:nodes], size[:nodes]) and _is_small(residual[nodes:], size[nodes:])
            if solved[system]:
                break


@subroutine
def _is_small(residual: Floats, size: Floats) -> bool:
    largest, small = 0.0, True
    for each in size:
        largest = max(largest, each)
    for each in residual:
        small &= abs(each) <= _RELATIVE_RESIDUAL * largest < np.inf
    return small
