"""Sparse L·D·Lᵀ factors of symmetric matrices whose pattern is known in advance.

Every state of a grid has the same pattern, so the order and the fill are worked out once. What is left takes a few
microseconds a matrix, which is less than a call into a general library costs. There is no pivoting, so callers check
the residuals of what they solve. The values may be plain vectors, or arrays of lanes for several matrices at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from gridrel.arrays import Floats, Ints
from gridrel.physics.numerics.kernel import subroutine
from gridrel.physics.numerics.lanes import Lanes, add, get, if_less, put, zero_like

# Unsigned, so that compiled code need not allow for negative indices.
Places = NDArray[np.uint32]


class Pattern(NamedTuple):
    """Where L has entries, in the order of elimination. ``place`` gives each original index's place in that order.

    A matrix is one array: its diagonal, then the entries below it column by column, each in the slot that
    ``row_of`` and ``column_of`` describe. The ``by_row`` arrays list the same entries row by row.
    """

    place: Places
    column_start: Places
    row_of: Places
    column_of: Places
    row_start: Places
    column_by_row: Places
    slot_by_row: Places


def pattern_of(size: int, one: Ints, other: Ints) -> tuple[Pattern, Places]:
    """Return the pattern for entries at (one, other), and the slot of each."""
    place = _minimum_degree_order(size, one, other)
    columns, rows = np.minimum(place[one], place[other]), np.maximum(place[one], place[other])
    below: list[set[int]] = [set() for _ in range(size)]
    for column, row in zip(columns.tolist(), rows.tolist(), strict=True):
        if row != column:
            below[column].add(row)
    for filled in below:
        if filled:
            parent = min(filled)
            below[parent] |= filled - {parent}
    counts = [len(filled) for filled in below]
    column_of = np.repeat(np.arange(size), counts)
    row_of = np.array([row for filled in below for row in sorted(filled)], dtype=np.int64)
    by_row = np.argsort(row_of, kind="stable")
    slots = np.where(rows == columns, rows, size + np.searchsorted(column_of * size + row_of, columns * size + rows))
    arrays = (
        place,
        size + np.cumsum([0, *counts]),
        np.concatenate([np.arange(size), row_of]),
        np.concatenate([np.arange(size), column_of]),
        np.searchsorted(row_of[by_row], np.arange(size + 1)),
        column_of[by_row],
        size + by_row,
    )
    return Pattern(*(array.astype(np.uint32) for array in arrays)), slots.astype(np.uint32)


def _minimum_degree_order(size: int, one: Ints, other: Ints) -> Ints:
    if not size:
        return np.zeros(0, dtype=np.int64)
    links = coo_array((np.ones(len(one)), (one, other)), shape=(size, size))
    dominant = (links + links.T + diags_array(np.full(size, 2.0 * len(one) + 1))).tocsc()
    order = splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c
    return np.asarray(order, dtype=np.int64)


@subroutine
def factorise(pattern: Pattern, matrix: Floats, zeros: Floats) -> Lanes:
    """Overwrite the matrix with 1/D and L, and return the number of negative pivots. ``zeros`` is scratch space."""
    _, column_start, row_of, _, row_start, column_by_row, slot_by_row = pattern
    negative = zero_like(matrix)
    for row in range(len(column_start) - 1):
        pivot = get(matrix, row)
        for entry in range(row_start[row], row_start[row + 1]):
            column, slot = column_by_row[entry], slot_by_row[entry]
            value = get(matrix, slot) - get(zeros, column)
            put(zeros, column, 0.0)
            for earlier in range(column_start[column], slot):
                add(zeros, row_of[earlier], get(matrix, earlier) * value)
            factor = value * get(matrix, column)
            put(matrix, slot, factor)
            pivot = pivot - value * factor
        put(matrix, row, 1.0 / pivot)
        negative = negative + if_less(pivot, 0.0, 1.0, 0.0)
    return negative


@subroutine
def substitute(pattern: Pattern, factors: Floats, vector: Floats) -> None:
    """Overwrite a right-hand side, in the order of elimination, with the solution."""
    row_of, column_of, size = pattern.row_of, pattern.column_of, len(pattern.place)
    # Rows and columns have two or three entries, so one flat loop is quicker than a loop for each.
    for slot in range(np.uint32(size), np.uint32(len(row_of))):
        put(vector, row_of[slot], get(vector, row_of[slot]) - get(factors, slot) * get(vector, column_of[slot]))
    for place in range(size):
        put(vector, place, get(vector, place) * get(factors, place))
    for slot in pattern.slot_by_row[::-1]:
        put(vector, column_of[slot], get(vector, column_of[slot]) - get(factors, slot) * get(vector, row_of[slot]))


@subroutine
def add_rank_one(pattern: Pattern, factors: Floats, zeros: Floats, first: int, weight: float) -> None:
    """Turn the factors into those of the matrix plus ``weight · w · wᵀ`` (Gill et al. 1974, method C1).

    ``zeros`` holds w, whose entries are at ``first`` and in that column of L. It is left all zero again.
    """
    column_start, row_of = pattern.column_start, pattern.row_of
    column = np.uint32(first)
    while True:
        entry, zeros[column] = zeros[column], 0.0
        pivot = 1.0 / factors[column]
        factors[column] = 1.0 / (pivot + weight * entry * entry)
        gain = weight * entry * factors[column]
        weight *= pivot * factors[column]
        for slot in range(column_start[column], column_start[column + 1]):
            zeros[row_of[slot]] -= entry * factors[slot]
            factors[slot] += gain * zeros[row_of[slot]]
        if column_start[column] == column_start[column + 1]:
            return
        column = row_of[column_start[column]]
