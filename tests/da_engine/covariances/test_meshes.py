from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from da_engine.core.errors import InputError
from da_engine.covariances.meshes import mesh_correlation, strided
from da_engine.covariances.uncertainties import covariance_of, falloff
from da_engine.geometry.layout import Layout
from da_engine.geometry.points import arrange
from da_engine.geometry.space import Cartesian, Sphere
from da_engine.spec.uncertainty import Correlation, Uncertainty


def mesh(*shape, levels=1, fields=1):
    """A layout whose variables are shuffled, with their points and levels."""
    points = np.indices((fields, levels, *shape), dtype=float).reshape(len(shape) + 2, -1).T[:, 1:]
    points = np.random.default_rng(0).permutation(points)
    level, points = points[:, 0], points[:, 1:] * [1, 1.5, 0.8][: len(shape)]
    return Layout(Cartesian(), arrange(points, level)), points, level.astype(int)


def operator(layout, kind, length, between_levels=0.0, variables=None):
    variables = np.arange(layout.size) if variables is None else variables
    by_distance = partial(falloff, Correlation(kind=kind, length=length))
    return mesh_correlation(layout, variables, by_distance, between_levels)


@pytest.mark.parametrize("shape", [(30,), (9, 7), (1, 6), (5, 4, 3)])
def test_a_gaussian_is_exact_on_any_mesh(shape):
    layout, points, level = mesh(*shape, levels=3, fields=2)
    is_first = np.isin(np.arange(layout.size), layout.fields[0].variables)
    expected = np.exp(-cdist(points, points, "sqeuclidean") / 2) * (is_first == is_first[:, None])
    expected *= (-0.5) ** abs(level - level[:, None])
    C, identity = operator(layout, "gaussian", 1, -0.5), np.eye(layout.size)
    assert_allclose(C.power(identity, 1), expected, atol=1e-12)
    assert_allclose(C.power(C.power(identity, 0.5), 0.5), expected, atol=1e-12)
    assert_allclose(C.power(expected, -1), identity, atol=1e-8)
    assert_allclose(np.sort(C.eigenvalues), np.linalg.eigvalsh(expected), atol=1e-12)
    dense = {"kind": "gaussian", "length": 1, "between_levels": -0.5}
    small = covariance_of(Uncertainty(variance=1, correlation=dense), layout.size, layout)
    assert_allclose(small.multiply(identity), expected, atol=1e-12)


@pytest.mark.parametrize("kind", ["soar", "exponential"])
@pytest.mark.parametrize("length", [1, 3, 10, 30])
def test_other_kinds_keep_the_mean_variance_and_are_near_the_stated(kind, length):
    layout, points, _ = mesh(30, 20)
    found = operator(layout, kind, length).power(np.eye(600), 1)
    error = found - falloff(Correlation(kind=kind, length=length), cdist(points, points))
    assert found.diagonal().mean() == pytest.approx(1)
    assert abs(error).max() < 0.12


def test_a_mesh_too_large_for_a_matrix_is_sampled_as_stated():
    layout = mesh(300, 200)[0]
    stated = Uncertainty(variance=4, correlation={"kind": "gaussian", "length": 3})
    rows = covariance_of(stated, layout.size, layout).sample(np.random.default_rng(0), 20)
    fields = rows[:, layout.fields[0].variables[0]].reshape(20, 300, 200)
    assert (fields**2).mean() == pytest.approx(4, rel=0.03)
    for near, far in (fields[:, 3:], fields[:, :-3]), (fields[:, :, 2:], fields[:, :, :-2]):
        assert (near * far).mean() == pytest.approx(4 * np.exp(-0.5), abs=0.1)


def test_a_thinned_mesh_is_a_mesh():
    layout, points, level = mesh(10, 7, levels=2)
    kept = strided(layout, np.arange(layout.size), [3, 2])
    assert_array_equal(kept, np.flatnonzero((points % 3 == 0).all(axis=1)))
    expected = np.exp(-cdist(points[kept], points[kept], "sqeuclidean") / 8)
    found = operator(layout, "gaussian", 2, variables=kept).power(np.eye(len(kept)), 1)
    assert_allclose(found, expected * (level[kept] == level[kept, None]), atol=1e-12)


def test_holes_uneven_steps_repeats_and_spheres_are_no_mesh():
    layout, points, _ = mesh(6, 5)
    every = np.arange(30)
    for variables in (every[1:], np.flatnonzero(points[:, 0] != 2), np.append(every, 0)):
        assert operator(layout, "soar", 2, variables=variables) is None
    assert operator(Layout(Sphere(), layout.fields), "soar", 2) is None


def test_a_side_too_long_for_a_matrix_of_its_own_is_no_mesh():
    assert operator(mesh(3001, 2)[0], "soar", 2) is None
    assert operator(mesh(2, levels=3001)[0], "soar", 2) is None


def test_options_that_do_not_suit_the_layout_are_refused():
    layout, every = mesh(6, 5)[0], np.arange(30)
    with pytest.raises(InputError, match=r"stride: .* a list of 2"):
        strided(layout, every, [3])
    with pytest.raises(InputError, match=r"stride: .* give a grid"):
        strided(Layout.placeless(30), every, [3])
    levelled = {"kind": "soar", "length": 1, "between_levels": 0.5}
    with pytest.raises(InputError, match="between_levels: has no effect"):
        covariance_of(Uncertainty(variance=1, correlation=levelled), 30, layout)
