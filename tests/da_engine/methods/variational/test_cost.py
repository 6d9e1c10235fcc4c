import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.engine import walk
from tests.support.windows import everywhere, four, posed

SOAR = {"kind": "soar", "length": 1.5}
EVERYTHING = {
    "model": {"kind": "lorenz96", "size": 6},
    "prior": {"mean": [3, 4, 2, 5, 3, 6], "variance": 0.3, "correlation": SOAR},
    "model_error": {"variance": 0.02, "correlation": SOAR},
    "sensors": [
        {"kind": "direct", "stride": 2, "variance": 0.5, "correlation": SOAR},
        {
            "kind": "expression",
            "name": "e",
            "expression": "forcing + x1**2",
            "variance": 0.1,
            "transform": "log",
        },
    ],
    "bias": [
        {
            "name": "t",
            "enters": "tendency",
            "variance": 0.2,
            "noise_variance": 0.01,
            "every": "analysis",
        },
        {
            "name": "s",
            "enters": "state",
            "variance": 0.01,
            "period": 5,
            "persistence": 0.9,
            "correlation": SOAR,
        },
        {"name": "o", "enters": "output", "shape": "uniform", "variance": 0.1},
        {"name": "y", "enters": "sensor", "variance": 0.1, "period": 7},
    ],
    "estimate": {"forcing": {"variance": 0.01, "transform": "log", "noise_variance": 1e-4}},
}
ROWS = [
    {"time": 0.05 * step, "sensor": sensor, "value": 2.0 + step}
    for step in (0, 2, 5)
    for sensor in ("x0", "x2", "x4", "e")
]


@pytest.fixture(
    params=[
        {},
        {"constraint": "weak"},
        {"observation_error": "combined"},
        {"observation_error": "combined_diagonal"},
    ],
    ids=str,
)
def cost(request):
    return posed(EVERYTHING | {"method": four(6, **request.param)}, ROWS)[1].cost


@pytest.mark.parametrize("count", [2, 3])
def test_the_gradient_is_the_slope_of_the_cost(cost, count):
    cost = cost.head(count)
    v, *directions = 0.3 * np.random.default_rng(0).normal(size=(6, cost.window.size))
    slopes = [
        (cost.at(v + 1e-6 * d).value - cost.at(v - 1e-6 * d).value) / 2e-6 for d in directions
    ]
    assert_allclose(directions @ cost.gradient(cost.at(v)), slopes, rtol=1e-6)


def test_the_adjoint_is_the_transpose_of_the_tangent(cost):
    window = cost.window
    path = window.run(0.3 * np.random.default_rng(0).normal(size=window.size))
    forward = window.tangent(path, np.eye(window.size))
    assert_allclose(window.adjoint(path, np.eye(len(ROWS))).T, forward, atol=1e-12)


@pytest.mark.parametrize("constraint", ["strong", "weak"])
def test_a_run_that_takes_its_tangents_along_has_the_jacobian_of_the_adjoint(constraint):
    rows = [row | {"time": 0.05 * (1 + number % 2)} for number, row in enumerate(ROWS * 9)]
    window = posed(EVERYTHING | {"method": four(6, constraint=constraint)}, rows)[1].cost.window
    v = 0.3 * np.random.default_rng(0).normal(size=window.size)
    plain, linearised = window.run(v), window.run(v, linearise=True)
    assert_array_equal(linearised.predicted, plain.predicted)
    assert_allclose(linearised.jacobian, window.adjoint(plain, np.eye(len(rows))).T, atol=1e-12)


def test_the_hessians_root_agrees_with_its_product(cost):
    v, dv = 0.3 * np.random.default_rng(0).normal(size=(2, cost.window.size))
    U = cost.linearised(cost.at(v).path).U
    assert_allclose(U.T @ U @ dv, cost.curvature(cost.at(v), dv), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("error", ["given", "combined", "combined_diagonal"])
def test_a_shortened_window_costs_what_its_observations_alone_would(error):
    system = EVERYTHING | {"method": four(6, observation_error=error)}
    head, alone = posed(system, ROWS)[1].cost.head(2), posed(system, ROWS[:8])[1].cost
    v = np.full(head.window.size, 0.1)
    assert head.at(v).value == pytest.approx(alone.at(v).value)


@pytest.mark.parametrize("size", [5, 70], ids=["compiled", "by LAPACK"])
def test_the_newton_step_is_that_of_dense_algebra(size):
    rng = np.random.default_rng(0)
    system = walk(model={"kind": "lorenz96", "size": size}, method=four(2))
    cost = posed(system, everywhere(rng.normal(size=(1, size)), [0.1]))[1].cost
    point = cost.at(rng.normal(size=size))
    hessian = np.array([cost.curvature(point, axis) for axis in np.eye(size)])
    gradient, newton = cost.gradient(point), cost.linearised(point.path).newton(point)
    assert_allclose(newton.step, -np.linalg.solve(hessian, gradient), atol=1e-12)
    assert newton.slope == pytest.approx(np.linalg.norm(gradient))
    assert newton.fall == pytest.approx(newton.step @ hessian @ newton.step / 2)


def test_a_diffuse_prior_does_not_drown_an_unobserved_direction():
    system = {
        "model": {"kind": "linear", "variables": ["a", "b"]},
        "prior": {"mean": 0, "variance": 1e12},
        "sensors": [{"kind": "linear", "name": "sum", "weights": [1, 1], "variance": 1e-8}],
        "method": {"kind": "3dvar"},
    }
    problem = posed(system, [{"time": 0, "value": 1}])[1]
    U = problem.cost.linearised(problem.background.path).U
    assert np.linalg.norm(U @ [1, -1]) == pytest.approx(np.sqrt(2), rel=1e-4)
