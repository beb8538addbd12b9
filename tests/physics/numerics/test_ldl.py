import numba
import numpy as np
import pytest
from pytest import approx

from gridrel.physics.numerics.lanes import LANES, lane_arrays, put
from gridrel.physics.numerics.ldl import factorise, pattern_of, substitute

SIZE = 30


@numba.njit
def compiled(pattern, matrix, zeros, vector, negative):
    put(negative, 0, factorise(pattern, matrix, zeros))
    substitute(pattern, matrix, vector)


def in_numpy(pattern, matrix, zeros, vector, negative):
    put(negative, 0, factorise.py_func(pattern, matrix, zeros))
    substitute.py_func(pattern, matrix, vector)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("solve", [compiled, in_numpy])
def test_sparse_factors_equal_a_dense_solve_alone_and_in_lanes(solve, seed):
    rng = np.random.default_rng(seed)
    one, other = rng.integers(SIZE, size=(2, 70))
    pattern, slots = pattern_of(SIZE, one, other)
    arrays = matrix, _, vector, negative = lane_arrays(len(pattern.row_of), SIZE, SIZE, 1)
    expected = []
    for lane in range(LANES):
        entries, diagonal, right = rng.normal(size=70), rng.choice([-20.0, 20.0], SIZE), rng.normal(size=SIZE)
        dense = np.diag(diagonal)
        np.add.at(dense, (one, other), entries)
        np.add.at(dense, (other, one), entries * (one != other))
        matrix[:, lane] = np.bincount(slots, entries, len(matrix))
        matrix[pattern.place, lane] += diagonal
        vector[pattern.place, lane] = right
        expected.append((np.linalg.solve(dense, right), (np.linalg.eigvalsh(dense) < 0).sum()))
    alone = [array[:, 0].copy() for array in arrays]
    # A lane that has gone wrong must not touch the others.
    matrix[:, 1] = np.nan

    solve(pattern, *arrays)
    solve(pattern, *alone)
    for lane in {*range(LANES)} - {1}:
        assert vector[pattern.place, lane] == approx(expected[lane][0]) and negative[0, lane] == expected[lane][1]
    assert alone[2][pattern.place] == approx(expected[0][0]) and alone[3][0] == expected[0][1]
