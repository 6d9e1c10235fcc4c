import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.core.errors import InputError
from da_engine.covariances.uncertainties import covariance_of
from da_engine.methods.variational.background import static_background
from da_engine.plan import Plan
from da_engine.spec.qg import QuasiGeostrophic
from da_engine.spec.system import SystemSpec
from da_engine.spec.uncertainty import Uncertainty

SHAPES = {
    "gaussian": lambda z: np.exp(-(z**2) / 2),
    "soar": lambda z: (1 + z) * np.exp(-z),
    "exponential": lambda z: np.exp(-z),
}


def errors(nx, ny, kind, cells, between_levels=0.6, variance=1):
    layout = QuasiGeostrophic(kind="qg", nx=nx, ny=ny).layout()
    correlation = {"kind": kind, "length": 5000 * cells, "between_levels": between_levels}
    stated = Uncertainty(variance=variance, correlation=correlation)
    return covariance_of(stated, layout.size, layout)


def chords(nx):
    return nx / np.pi * abs(np.sin(np.pi * (np.arange(nx) - np.arange(nx)[:, None]) / nx))


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize(("nx", "ny", "cells", "alpha"), [(11, 9, 1.5, 0.6), (8, 6, 7, -1)])
def test_the_covariance_is_the_stated_one_with_its_reflections(kind, nx, ny, cells, alpha):
    y, C = np.arange(ny), 0
    for shift in 2 * (ny - 1) * np.arange(-60, 61):
        direct, mirrored = (
            SHAPES[kind](np.hypot(gap[:, None, :, None], chords(nx)[:, None]) / cells)
            for gap in (y[:, None] - y + shift, y[:, None] + y + shift)
        )
        C += direct - mirrored + 2 * mirrored.mean(axis=3, keepdims=True)
    C = C.reshape(nx * ny, -1) / C[ny // 2, 0, ny // 2, 0]
    expected = 3 * np.kron([[1, alpha], [alpha, 1]], C)
    found, identity = errors(nx, ny, kind, cells, alpha, variance=3), np.eye(len(expected))
    assert_allclose(found.multiply(identity), expected, atol=1e-10)
    root = found.color(identity)
    assert_allclose(root.T @ root, expected, atol=1e-10)
    assert_allclose(found.color_adjoint(identity), root.T, atol=1e-10)


@pytest.mark.parametrize("kind", SHAPES)
def test_samples_far_from_the_walls_have_the_stated_covariance(kind):
    nx, ny, count = 24, 25, 4000
    psi = errors(nx, ny, kind, 2, variance=9).sample(np.random.default_rng(0), count)
    psi = psi.reshape(count, 2, ny, nx)
    found = np.tensordot(psi[:, 0, 12, 0], psi[:, :, 6:19], axes=1) / count
    distance = np.hypot(np.arange(-6, 7)[:, None], chords(nx)[0])
    expected = 9 * np.multiply.outer([1, 0.6], SHAPES[kind](distance / 2))
    assert_allclose(found, expected, atol=4 * 9 * np.sqrt(2 / count))


def test_samples_of_the_full_grid_keep_the_boundary_conditions():
    psi = errors(257, 129, "gaussian", 50).sample(np.random.default_rng(0), 10)
    psi = psi.reshape(10, 2, 129, 257)
    assert np.ptp(psi[:, :, [0, -1]], axis=3).max() < 1e-12
    mean_flow = np.diff(psi.mean(axis=3), axis=2)
    assert abs(mean_flow[..., [0, -1]]).max() < 0.05 * abs(mean_flow).max()
    # Vorticity magnifies any roughness: a Gaussian's second difference has the sd 3^0.5 / 50^2.
    for axis in (2, 3):
        assert np.diff(psi, 2, axis=axis).std() < 1.5 * np.sqrt(3) / 50**2


def test_a_bias_keeps_the_walls_and_a_sensor_need_not():
    stated = {"variance": 1, "correlation": {"kind": "soar", "length": 10_000}}
    body = {
        "model": {"kind": "qg", "nx": 8, "ny": 6},
        "prior": {"mean": 0, "variance": 1},
        "bias": [{"name": "b", "enters": "state"} | stated],
        "sensors": [{"kind": "direct"} | stated],
        "method": {"kind": "none"},
    }
    plan, rng = Plan(SystemSpec.model_validate(body)), np.random.default_rng(0)
    assert np.ptp(plan.biases[0].prior.sample(rng, 1)[0, :8]) < 1e-12
    assert_allclose(plan.sensors.groups[0].error.multiply(np.eye(96)).diagonal(), 1)


def test_a_static_background_keeps_the_walls_and_joins_the_layers():
    correlation = {"kind": "gaussian", "length": 10_000, "between_levels": 1}
    background = {"kind": "fixed", "variance": 1, "correlation": correlation}
    body = {
        "model": {"kind": "qg", "nx": 8, "ny": 6},
        "prior": {"mean": 0, "variance": 1},
        "method": {"kind": "3dvar", "background": background},
    }
    plan = Plan(SystemSpec.model_validate(body))
    root = static_background(plan, plan.spec.method.background).root.reshape(-1, 2, 6, 8)
    assert np.ptp(root[:, :, [0, -1]], axis=3).max() < 1e-12
    assert_allclose(root[:, 0], root[:, 1], atol=1e-7)


@pytest.mark.parametrize(("cells", "reason"), [(0.01, "units of model.dx"), (100, "width")])
def test_a_length_out_of_scale_is_refused(cells, reason):
    with pytest.raises(InputError, match=f"correlation.length: .*{reason}"):
        errors(16, 9, "gaussian", cells)
