import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.models import build_model
from da_engine.models.base import Drive
from da_engine.spec.builtin_models import Advection


@pytest.mark.parametrize("size", [3, 8, 11])
def test_a_step_solves_the_crank_nicolson_equations(size):
    rng, identity = np.random.default_rng(0), np.eye(size)
    model = build_model(Advection(kind="advection", size=size, dx=0.5, dt=0.3), ["speed"])
    U, forcing = rng.normal(size=(2, 2, size))
    after, speeds = U.copy(), np.array([[2.0], [-0.7]])
    model.advance(after, Drive(speeds, forcing), 0, 1)
    slope = (np.roll(identity, 1, axis=1) - np.roll(identity, -1, axis=1)) / (2 * 0.5)
    assert_allclose((after - U) / 0.3 + speeds * (after + U) / 2 @ slope.T, forcing)


def test_the_bell_moves_on_at_its_speed():
    spec = Advection(kind="advection")
    u = spec.usual_start()[None]
    build_model(spec, ["speed"]).advance(u, Drive(np.array([[2.0]]), u[:0]), 0, 10)
    assert_allclose(u[0], np.exp(-((0.1 * np.arange(100) - 7) ** 2)), atol=0.05)
