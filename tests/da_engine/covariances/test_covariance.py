import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import InputError
from da_engine.covariances.covariance import Circulant, Noise
from da_engine.covariances.uncertainties import covariance_of
from da_engine.geometry.layout import Layout
from da_engine.spec.grid import CartesianGrid, SphereGrid
from da_engine.spec.uncertainty import Uncertainty
from tests.support.engine import plan_of, walk

SHAPES = {
    "soar": lambda z: (1 + z) * np.exp(-z),
    "gaussian": lambda z: np.exp(-(z**2) / 2),
    "exponential": lambda z: np.exp(-z),
}


def correlated(layout, kind, length, variance=1.0, variables=None):
    stated = Uncertainty(variance=variance, correlation={"kind": kind, "length": length})
    return covariance_of(
        stated, layout.size if variables is None else len(variables), layout, variables
    )


def assert_acts_as(covariance, matrix):
    eye = np.eye(len(matrix))
    root, inverse_root = covariance.color(eye), covariance.whiten(eye)
    assert_allclose(covariance.multiply(eye), matrix, atol=1e-12)
    assert_allclose(root.T @ root, matrix, atol=1e-12)
    assert_allclose(root @ inverse_root, eye, atol=1e-9)
    assert_allclose(covariance.color_adjoint(eye), root.T, atol=1e-12)
    assert_allclose(covariance.whiten_adjoint(eye), inverse_root.T, atol=1e-9)
    assert_allclose(covariance.variances, np.diag(matrix))
    assert covariance.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize(
    ("size", "variables", "is_circulant"),
    [(8, range(8), True), (9, range(9), True), (12, [1, 4, 7, 10], True), (9, [0, 1, 8, 4], False)],
)
def test_a_correlation_on_a_ring_uses_the_chord(kind, size, variables, is_circulant):
    at, spacing = np.array(variables), 0.5
    sd = np.linspace(1, 2, len(at))
    chord = size * spacing / np.pi * abs(np.sin(np.pi * (at - at[:, None]) / size))
    covariance = correlated(Layout.ring(size, spacing), kind, 0.6, (sd**2).tolist(), at)
    assert isinstance(covariance.correlation, Circulant) == is_circulant
    assert_acts_as(covariance, np.outer(sd, sd) * SHAPES[kind](chord / 0.6))


def test_a_correlation_on_the_sphere_uses_the_chord():
    layout = SphereGrid(coordinates=[[0, 135], [0, -135], [90, 20], [0, 315]]).layout(4)
    squares = np.array([[0, 2, 2, 4], [2, 0, 2, 2], [2, 2, 0, 2], [4, 2, 2, 0]])
    assert_acts_as(correlated(layout, "exponential", 6371), np.exp(-np.sqrt(squares)))


def test_levels_are_independent_of_each_other():
    layout = CartesianGrid(coordinates=[[0, 0], [3, 4]] * 2, levels=[0, 0, 1, 1]).layout(4)
    block = np.exp(-np.array([[0, 0.5], [0.5, 0]]))
    assert_acts_as(correlated(layout, "exponential", 10), np.kron(np.eye(2), block))


def test_the_correlation_between_levels_falls_geometrically():
    layout = CartesianGrid(coordinates=[0, 5] * 3, levels=[0, 0, 1, 1, 9, 9]).layout(6)
    stated = {"kind": "exponential", "length": 10, "between_levels": -0.5}
    vertical = np.array([[1, -0.5, 0.25], [-0.5, 1, -0.5], [0.25, -0.5, 1]])
    expected = np.kron(vertical, np.exp(-np.array([[0, 0.5], [0.5, 0]])))
    assert_acts_as(covariance_of(Uncertainty(variance=1, correlation=stated), 6, layout), expected)


def test_a_ring_of_a_million_is_never_dense():
    covariance = correlated(Layout.ring(10**6), "exponential", 2, variance=9.0)
    (draw,) = covariance.sample(np.random.default_rng(0), 1)
    assert draw @ draw / 1e6 == pytest.approx(9, rel=0.01)
    assert draw @ np.roll(draw, 1) / 1e6 == pytest.approx(9 * np.exp(-0.5), rel=0.02)


def test_a_full_covariance_may_mix_scales_and_be_singular():
    rng, layout = np.random.default_rng(0), Layout.placeless(4)
    A = rng.normal(size=(6, 4))
    assert_acts_as(covariance_of(Uncertainty(covariance=(A.T @ A).tolist()), 4, layout), A.T @ A)
    A = A[:2] * [1e-9, 1, 1e9, 0]
    root = covariance_of(Uncertainty(covariance=(A.T @ A).tolist()), 4, layout).color(np.eye(4))
    assert_allclose(root.T @ root, A.T @ A, rtol=1e-9)


def test_noise_acts_on_its_blocks_and_has_a_transpose():
    first = correlated(Layout.ring(3), "soar", 1)
    second = covariance_of(Uncertainty(variance=4), 1, Layout.placeless(1))
    noise = Noise(((slice(0, 3), first), (slice(4, 5), second)), 6)
    expected = np.diag([0, 0, 0, 0, 4.0, 0])
    expected[:3, :3] = first.multiply(np.eye(3))
    assert_allclose(noise.root.T @ noise.root, expected, atol=1e-12)
    assert_allclose(noise.adjoint(np.eye(6)), noise.root.T, atol=1e-12)


@pytest.mark.parametrize(
    ("prior", "complaint"),
    [
        ({"variance": [1, 2]}, "prior.variance: has 2 values"),
        ({"covariance": [[1, 0], [0, 1]]}, "prior.covariance: must be 3 by 3"),
        ({"covariance": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "must be 3 by 3"),
        ({"covariance": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"covariance": [[-1, 0, 0], [0, 1, 0], [0, 0, 1]]}, "a variance is negative"),
        ({"covariance": [[1e9, 0, 0], [0, 1e-9, 2e-9], [0, 2e-9, 1e-9]]}, "exceeds 1"),
        ({"covariance": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "eigenvalue -0.8"),
        ({"variance": 1, "correlation": {"kind": "soar", "length": 1}}, "give a grid"),
    ],
)
def test_an_impossible_uncertainty_is_refused(prior, complaint):
    with pytest.raises(InputError, match=complaint):
        plan_of(walk(model={"kind": "lorenz63"}, prior={"mean": 0} | prior))
