import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from da_engine import BlowUp, assimilate
from da_engine.state.system import System
from tests.support.engine import plan_of, walk


def free_run(model, start, until, variance=0, method=None):
    system = walk(model=model, prior={"mean": start, "variance": variance})
    row = {"time": until, "index": 0, "value": 0}
    return assimilate(system | {"method": method or {"kind": "none"}}, [row])


def solved(tendency, start, until):
    return solve_ivp(tendency, (0, until), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk2", 2), ("rk4", 4)])
def test_the_error_falls_with_the_order_of_the_integrator(integrator, order):
    model = {"kind": "equations", "tendencies": {"x": "-x**2 * cos(t)"}, "integrator": integrator}
    exact = 1 / (1 + np.sin(2))
    coarse, fine = (free_run(model | {"dt": dt}, 1, 2).mean[0, 0] - exact for dt in (0.02, 0.01))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_rk2_is_heuns_method():
    model = {"kind": "equations", "tendencies": {"x": "x**2"}, "integrator": "rk2", "dt": 0.5}
    assert free_run(model, 1, 0.5).mean[0, 0] == 1 + 0.25 * (1 + 1.5**2)


def test_rk45_follows_lorenz63_with_steps_far_too_long_for_rk4():
    def tendency(t, v):
        return [10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]

    found = free_run({"kind": "lorenz63", "integrator": "rk45", "dt": 0.5}, [1, 2, 20], 2)
    assert_allclose(found.mean[0], solved(tendency, [1, 2, 20], 2), atol=1e-4)


@pytest.mark.parametrize("size", [4, 5, 9])
def test_lorenz96_solves_its_equation(size):
    def tendency(t, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 6

    start = np.random.default_rng(size).normal(3, 2, size).tolist()
    model = {"kind": "lorenz96", "size": size, "dt": 0.001, "parameters": {"forcing": 6}}
    assert_allclose(free_run(model, start, 0.5).mean[0], solved(tendency, start, 0.5), atol=1e-8)


@pytest.mark.parametrize("steps", [3, 100])
def test_rk45_carries_the_spread_of_a_state_at_rest(steps):
    model = {"kind": "oscillator", "integrator": "rk45", "dt": 3, "parameters": {"theta2": -0.01}}
    M = expm(3 * steps * np.array([[0, 1], [-2, -0.01]]))
    found = free_run(model, 0, 3 * steps, variance=1)
    assert_allclose(found.sd[0], np.sqrt(np.diag(M @ M.T)), rtol=1e-4)


def test_rk45_passes_a_kink_at_which_a_parameter_starts_to_matter():
    model = {
        "kind": "equations",
        "integrator": "rk45",
        "parameters": {"a": 0},
        "tendencies": {"x": "a * max(t - 0.3, 0)"},
    }
    system = walk(model=model, prior={"mean": 0, "variance": 0}, estimate={"a": {"variance": 1}})
    variance = (0.7**2 / 2) ** 2
    found = assimilate(system, [{"time": 1, "value": 1}])
    assert found.mean[0, 0] == pytest.approx(variance / (variance + 1), rel=1e-5)


def test_rk45_stops_at_the_step_that_holds_a_singularity():
    model = {"kind": "equations", "tendencies": {"x": "x**2"}, "integrator": "rk45", "dt": 0.3}
    with pytest.raises(BlowUp) as caught:
        free_run(model, 1, 3)
    assert caught.value.step == 4


@pytest.mark.parametrize(
    "method", [{"kind": "none"}, {"kind": "kf"}, {"kind": "etkf", "members": 3}]
)
@pytest.mark.parametrize(
    ("model", "step"),
    [
        ({"kind": "equations", "map": {"x": "x**2"}}, 10),
        ({"kind": "linear", "matrix": [[2]]}, 1023),
    ],
)
def test_a_blow_up_names_the_first_step_that_overflows(model, step, method):
    with pytest.raises(BlowUp, match=f"at step {step}\\. Try") as caught:
        free_run(model, 2, 5000, method=method)
    assert caught.value.step == step


def test_many_perturbations_move_together_as_each_does_alone():
    bias = [{"name": "b", "enters": "tendency", "variance": 1}]
    fields = {"bias": bias, "estimate": {"forcing": {"mean": 8, "variance": 1}}}
    system = System(plan_of(walk(model={"kind": "lorenz96", "size": 70}, **fields)))
    rows = np.random.default_rng(0).normal(size=(41, system.plan.size))
    z, together = rows[:1].copy(), rows[1:].copy()
    system.advance(z, 0, 3, together)
    for row, moved in zip(rows[1:], together, strict=True):
        state, alone = rows[:1].copy(), row[None].copy()
        system.advance(state, 0, 3, alone)
        np.testing.assert_array_equal(np.vstack([state, alone]), [z[0], moved])
