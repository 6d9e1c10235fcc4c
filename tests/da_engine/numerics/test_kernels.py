"""Each fast update against the plain formula, from an SVD."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from da_engine.numerics import gram, lanczos, mixing


def departures(rng, count, p, spread):
    Y = rng.normal(size=(count, p)) * spread * rng.uniform(0.1, 1, p) / np.sqrt(count - 1)
    return rng.normal(size=p) * (1 + spread), Y - Y.mean(axis=0)


def power(Y, exponent):
    """(I + YY')^exponent."""
    U, s, _ = np.linalg.svd(Y, full_matrices=False)
    return np.eye(len(Y)) + U * ((1 + s**2) ** exponent - 1) @ U.T


def gain(Y):
    """(I + YY')^-1 Y / sqrt(K - 1)."""
    U, s, Vt = np.linalg.svd(Y, full_matrices=False)
    return U * (s / (1 + s**2)) @ Vt / np.sqrt(len(Y) - 1)


def misfit(d, Y):
    S = np.eye(len(d)) + Y.T @ Y
    return d @ np.linalg.solve(S, d) + np.linalg.slogdet(S)[1]


@pytest.mark.parametrize("spread", [0, 1e-6, 1, 100])
@pytest.mark.parametrize(("count", "p"), [(2, 1), (7, 4), (24, 40), (70, 300)])
def test_the_weights_through_the_gram_matrix_are_those_of_the_svd(count, p, spread):
    rng = np.random.default_rng(count)
    (d, Y), white = departures(rng, count, p, spread), rng.normal(size=(count, p))
    weights, found = gram.square_root_weights(gram.gram(Y), d, Y)
    assert_allclose(weights, power(Y, -0.5) - np.eye(count) + gain(Y) @ d, atol=1e-9)
    assert_allclose(found, misfit(d, Y), rtol=1e-10)
    weights, found = gram.stochastic_weights(gram.gram(Y), d, Y, white.copy())
    assert_allclose(weights, (d + white - np.sqrt(count - 1) * Y) @ gain(Y).T, atol=1e-9)
    assert_allclose(found, misfit(d, Y), rtol=1e-10)


@pytest.mark.parametrize(("p", "spread"), [(40, 1e4), (3, 1)])
def test_sharp_or_few_observations_are_left_to_the_svd(p, spread):
    assert not len(gram.gram(departures(np.random.default_rng(0), 40, p, spread)[1]))


def test_the_partial_fractions_give_the_inverse_root_over_their_whole_range():
    for largest, (shifts, weights) in zip(lanczos._RANGES, lanczos._FRACTIONS, strict=True):
        x = np.geomspace(1, largest, 5000)
        assert_allclose((weights / (x[:, None] + shifts)).sum(axis=1), x**-0.5, rtol=1e-12)


@pytest.mark.parametrize("most", [300, 3])
@pytest.mark.parametrize("spread", [0, 0.1, 1, 10, 300, 1e5])
@pytest.mark.parametrize(("count", "p"), [(2, 5), (7, 30), (40, 6), (40, 120)])
def test_lanczos_is_an_etkf_for_each_column(count, p, spread, most, monkeypatch):
    """With three iterations at most, the columns that do not converge go to the SVD."""
    monkeypatch.setattr(lanczos, "_MOST_ITERATIONS", most)
    rng, sites = np.random.default_rng(p), 45
    d, Y = departures(rng, count, p, spread)
    rho = rng.uniform(size=(sites, p)) ** 4 * (rng.uniform(size=(sites, p)) < 0.5)
    rho[5] = 0
    starts = np.append(0, rng.integers(0, 4, sites).cumsum())
    columns = rng.permutation(starts[-1])
    E = rng.normal(size=(count, len(columns))) + 10
    E[:, 3] = 0.1
    expected = E.copy()
    for site, scale in enumerate(np.sqrt(rho)):
        here, L = columns[starts[site] : starts[site + 1]], Y * scale
        mean = E[:, here].mean(axis=0)
        expected[:, here] = mean + (power(L, -0.5) + gain(L) @ (d * scale)) @ (E[:, here] - mean)
    sparse, units = csr_array(rho), np.append([1e-170, 1e170], np.ones(len(columns) - 2))
    E *= units
    ends, near = sparse.indptr.astype(int), sparse.indices.astype(int)
    lanczos.transform_sites(E, columns, starts, ends, near, sparse.data, Y.T.copy(), d)
    assert_allclose(E / units, expected, rtol=0, atol=1e-8 if spread > 10 else 1e-10)
    assert_array_equal(E[:, 3], 0.1)


@pytest.mark.parametrize("rank", [None, 0, 2, 9])
@pytest.mark.parametrize("size", [0, 1, 70, 200_000])
def test_mixing_in_tiles_is_one_product_and_leaves_a_constant_column(size, rank):
    rng = np.random.default_rng(size)
    whole = rng.normal(size=(10, size + 1))
    whole[:, :1] = 0.1
    E = whole[:, :size] if size == 70 else whole[:, :size].copy()
    left = rng.normal(size=(10, 10 if rank is None else rank))
    right = None if rank is None else rng.normal(size=(rank, 10))
    expected = E + (left if right is None else left @ right) @ (E - E.mean(axis=0))
    mixing.mix(E, left, right)
    assert_allclose(E, expected, atol=1e-12)
    assert_array_equal(E[:, :1], 0.1)


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_rotation_keeps_the_mean_and_is_uniform(count):
    rng = np.random.default_rng(0)
    white = rng.standard_normal((4000, count * (count - 1) // 2))
    Q = np.array([mixing.rotation_of(row, count) for row in white]) + np.eye(count)
    assert_allclose(Q @ Q.mT - np.eye(count), 0, atol=1e-14)
    assert_allclose(Q.sum(axis=1), 1)
    # Under Haar's measure every entry has mean 0, and the trace has variance 1.
    assert_allclose(Q.mean(axis=0), 1 / count, atol=0.04)
    assert_allclose(((np.trace(Q, axis1=1, axis2=2) - 1) ** 2).mean(), 1, atol=0.1)
