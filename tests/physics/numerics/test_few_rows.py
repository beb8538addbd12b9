import numba
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from gridrel.physics.numerics.few_rows import optimise, programme_of


@pytest.fixture(scope="module")
def solve():
    return numba.njit(lambda variables, rows, scratch, size, height: optimise(variables, rows, scratch, size, height))


@pytest.mark.slow
def test_nearly_linear_programmes_equal_highs(solve):
    feasible = 0
    for seed in range(200):
        rng, size, height = np.random.default_rng(seed), 25, 8
        variables, rows, scratch = programme_of(size, height)
        variables.high[:], variables.cost[:] = rng.uniform(1, 100, size), rng.integers(3, size=size)
        variables.give[:] = variables.high / 1e-9
        variables.wish[:] = -variables.give * variables.cost
        rows.slopes[:] = rng.normal(size=(height, size)) * (rng.random((height, size)) < 0.4)
        rows.least[:] = rng.uniform(-100, 100, height)
        rows.most[:], rows.ceiling[:] = rows.least + rng.choice([0, 20], height), 1e9
        # Lines in series give the same row twice.
        rows.slopes[1], rows.least[1], rows.most[1] = rows.slopes[0], rows.least[0], rows.most[0] + seed % 2
        both_ways, bounds = np.vstack([rows.slopes, -rows.slopes]), np.column_stack([variables.low, variables.high])
        expected = linprog(variables.cost, both_ways, np.append(rows.most, -rows.least), bounds=bounds)
        assert solve(variables, rows, scratch, size, height) == expected.success
        if expected.success:
            feasible += 1
            assert variables.cost @ variables.x == approx(expected.fun, abs=1e-5)
            assert rows.slopes @ variables.x == approx(np.clip(rows.value, rows.least, rows.most), abs=1e-6)
    assert 20 < feasible < 180
