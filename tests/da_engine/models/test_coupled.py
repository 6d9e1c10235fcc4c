import numpy as np
from numpy.testing import assert_allclose

from da_engine.models import build_model
from da_engine.models.base import Drive
from da_engine.spec.builtin_models import Coupled, Lorenz63


def after(spec, start, steps):
    x, values = np.array([start], dtype=float), spec.parameter_values
    build_model(spec, values).advance(x, Drive(np.array([[*values.values()]]), x[:0]), 0, steps)
    return x[0]


def test_the_uncoupled_ocean_has_a_period_of_twenty():
    spec = Coupled(kind="coupled", parameters={"alpha": 0})
    assert_allclose(after(spec, [1, 1, 1, 3, 0], 500)[3:], [2, np.exp(-0.5)])
    assert_allclose(after(spec, [1, 1, 1, 3, 0], 2000)[3:], [2 + np.exp(-2), 0], atol=1e-9)


def test_the_uncoupled_atmosphere_is_lorenz63():
    ours = after(Coupled(kind="coupled", parameters={"alpha": 0}), [1, 2, 3, 4, 5], 100)
    assert_allclose(
        ours[:3], after(Lorenz63(kind="lorenz63", parameters={"rho": 30}), [1, 2, 3], 100)
    )


def test_the_coupling_swaps_x_with_v_and_y_with_w():
    def stepped(alpha):
        spec = Coupled(kind="coupled", dt=1, integrator="euler", parameters={"alpha": alpha})
        return after(spec, [1, 2, 3, 4, 5], 1)

    assert_allclose(stepped(1) - stepped(0), [5, 4, 0, -2, -1])
