import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.state.system import System
from tests.support.engine import plan_of, walk


@pytest.mark.parametrize(("K", "J"), [(4, 10), (5, 32)])
def test_its_tendency_is_that_of_wilks_2005(K, J):
    F, h, b, c = 17, 0.9, 8, 11
    parameters = {"forcing": F, "h": h, "b": b, "c": c}
    model = {"kind": "lorenz96_two_scale", "size": K, "fast": J, "parameters": parameters}
    plan = plan_of(walk(model=model | {"integrator": "euler", "dt": 1}))
    state = np.random.default_rng(0).normal(size=(1, K + K * J))
    X, Y = np.split(state[0].copy(), [K])
    System(plan).advance(state, 0, 1)
    dX = -np.roll(X, 1) * (np.roll(X, 2) - np.roll(X, -1)) - X + F
    dY = -c * b * np.roll(Y, -1) * (np.roll(Y, -2) - np.roll(Y, 1)) - c * Y
    dX -= h * c / b * Y.reshape(K, J).sum(axis=1)
    dY += h * c / b * X.repeat(J)
    assert_allclose(state[0], np.append(X + dX, Y + dY))


def test_a_point_sensor_reads_the_fast_variables_about_their_slow_one():
    sensor = {"kind": "point", "name": "p", "field": "y", "location": 0, "variance": 1}
    plan = plan_of(walk(model={"kind": "lorenz96_two_scale", "size": 4}, sensors=[sensor]))
    weights = plan.sensors.weights.toarray()[0]
    assert_allclose(weights[[plan.variables["y4"], plan.variables["y5"]]], 0.5)
