"""The compiled moments against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.numerics import moments


@pytest.mark.parametrize("shape", [(2, 1), (7, 1100), (5, 500_001)])
def test_the_moments_are_numpys_and_a_constant_column_has_none(shape):
    E = np.random.default_rng(0).normal(100, size=shape)
    E[:, -1] = 0.1
    mean, variance = moments.sample_moments(E)
    assert_allclose(mean, E.mean(axis=0), rtol=1e-14)
    assert_allclose(variance, E.var(axis=0, ddof=1), atol=1e-12)
    assert (mean[-1], variance[-1]) == (0.1, 0)

    same, spread = moments.mean_and_spread(E)
    assert_allclose(same + np.sqrt(len(E) - 1) * spread, E, rtol=1e-14)
    assert_allclose(moments.column_squares(spread), variance, atol=1e-12)

    factors, scaled = np.linspace(0, 2, shape[1]), E.copy()
    moments.scale_anomalies(scaled, factors)
    moments.centre(E)
    assert_allclose(E.sum(axis=0), 0, atol=1e-12)
    assert_allclose(scaled, mean + E * factors, rtol=1e-14)


def test_a_variance_that_overflows_is_infinite_and_one_of_nan_is_nan():
    variance = moments.sample_moments(np.array([[0, 0], [1e200, np.nan], [1e200, 1]]))[1]
    assert_allclose(variance, [np.inf, np.nan])
