"""The square-root arithmetic against the covariance formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine.numerics.roots import SMALL, conditioned, triangular_root


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (9, 4), (50, 25), (2 * SMALL, SMALL + 1)])
def test_a_triangular_root_has_the_covariance_of_its_rows(shape):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=shape) * (rng.uniform(size=shape) < 0.7) * np.logspace(-9, 9, shape[1])
    rows[:, shape[1] // 2] = 0
    U, scale = triangular_root(rows), np.logspace(9, -9, shape[1])
    assert_array_equal(U, np.triu(U))
    assert_allclose((U * scale).T @ (U * scale), (rows * scale).T @ (rows * scale), atol=1e-11)


@pytest.mark.parametrize("size", [1e-310, 1e-161, 1e200])
def test_a_column_whose_squares_are_out_of_range_harms_no_other(size):
    rows, units = np.random.default_rng(0).normal(size=(6, 3)), np.array([size, 1, 1])
    U = triangular_root(rows * units) / units
    assert_allclose(U.T @ U, rows.T @ rows, rtol=1e-11)


@pytest.mark.parametrize(("rank", "p"), [(1, 1), (3, 8), (25, 13), (SMALL + 1, 5)])
def test_conditioning_a_root_is_kalmans_update(rank, p):
    rng = np.random.default_rng(0)
    root, Y, d = rng.normal(size=(rank, rank + 2)), rng.normal(size=(rank, p)), rng.normal(size=p)
    S = Y.T @ Y + np.eye(p)
    K = root.T @ Y @ np.linalg.inv(S)
    new, move, misfit = conditioned(root, d, Y)
    assert_allclose(new.T @ new, root.T @ root - K @ S @ K.T, atol=1e-11)
    assert_allclose(move, K @ d, atol=1e-12)
    assert_allclose(misfit, d @ np.linalg.solve(S, d) + np.linalg.slogdet(S)[1])
