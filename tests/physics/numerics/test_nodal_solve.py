"""Eliminating the branches gives what a dense solve does."""

import numpy as np
import pytest
from pytest import approx

from gridrel.physics.numerics import nodal_solve

NODES, BRANCHES = 9, 14


def systems(seed, count=5):
    """A ring with chords, whose branches have resistances and ratios."""
    rng = np.random.default_rng(seed)
    one = np.arange(BRANCHES) % NODES
    nodal = nodal_solve.NodalSystems(NODES, one, (one + 1 + np.arange(BRANCHES) // NODES * 3) % NODES)
    ratio, resistance = rng.uniform(0.9, 1.1, (count, BRANCHES)), rng.uniform(1e-6, 1e-4, (count, BRANCHES))
    ones, slope = np.ones_like(ratio), -rng.uniform(0, 1e4, (count, NODES))
    entries = np.hstack([slope, ones, -ratio, 0 * ones, 0 * ones, ratio, -ones, -resistance])
    return nodal, entries, rng.normal(size=(count, NODES + BRANCHES)) * np.repeat([100, 1e-3], [NODES, BRANCHES])


def densely(nodal, entries, right):
    matrices = np.zeros((len(right), NODES + BRANCHES, NODES + BRANCHES))
    np.add.at(matrices, (slice(None), nodal.rows, nodal.columns), entries)
    return np.linalg.solve(matrices, right[..., None])[..., 0]


@pytest.mark.parametrize("seed", range(3))
def test_a_symmetric_network_needs_no_general_solver(monkeypatch, seed):
    monkeypatch.setattr(nodal_solve, "solve_each", None)
    nodal, entries, right = systems(seed)
    assert nodal.solve(nodal.rows, nodal.columns, entries, right) == approx(densely(nodal, entries, right), rel=1e-7)


@pytest.mark.parametrize("skew", [1e-6, 1e-3, 1.0])
def test_any_other_system(skew):
    nodal, entries, right = systems(3)
    entries *= 1 + skew * np.random.default_rng(0).normal(size=entries.shape)
    entries[0, -1], right[-1, 0] = 0.0, np.nan
    found = nodal.solve(nodal.rows, nodal.columns, entries, right)
    assert found[:-1] == approx(densely(nodal, entries, right)[:-1], rel=1e-6)
    assert np.isnan(found[-1]).all()
