import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from da_engine.methods.smoothers.weights import conditioned, regression


@pytest.mark.parametrize("is_stochastic", [False, True])
@pytest.mark.parametrize("spread", [3, 1e4], ids=["by the Gram matrix", "by the SVD"])
def test_coordinates_are_conditioned_as_dense_algebra_would(is_stochastic, spread):
    rng = np.random.default_rng(0)
    X, d, Y = rng.normal(size=(12, 9)), rng.normal(size=20), spread * rng.normal(size=(9, 20))
    white, A = rng.normal(size=(12, 20)), np.linalg.inv(np.eye(9) + Y @ Y.T)
    expected = X + (d + white - X @ Y) @ Y.T @ A if is_stochastic else X @ sqrtm(A) + A @ Y @ d
    assert_allclose(conditioned(X, d, Y, white if is_stochastic else None), expected, atol=1e-13)


@pytest.mark.parametrize("smallest", [1, 1e-2, 1e-6, 0])
def test_a_regression_is_that_of_the_pseudoinverse_however_ill_conditioned(smallest):
    rng = np.random.default_rng(0)
    U, _, Vt = np.linalg.svd(rng.normal(size=(9, 4)), full_matrices=False)
    A, Y = U * [1, 1, 1, smallest] @ Vt, rng.normal(size=(9, 5))
    assert_allclose(regression(A, Y), np.linalg.pinv(A) @ Y, rtol=1e-9)
