"""Biases that are functions of the state, against models and regressions written out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine import assimilate
from da_engine.plan.admission import admit
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.state.system import System
from tests.support.engine import plan_of, walk

RING = {
    "model": {"kind": "lorenz96", "size": 5},
    "prior": {"mean": [1, 4, -2, 3, 0], "variance": 1},
}
STATED = {"centre": 1, "scale": 3}
QUADRATIC = {"kind": "polynomial", "degree": 2, "neighbours": 1} | STATED
SUM = {"kind": "expressions", "expressions": {"x1": ["x0*x2", "sin(t + x1)"], "x4": ["forcing*x4"]}}


def term(shape, enters="tendency", **fields):
    return {"name": "b", "enters": enters, "shape": shape, "variance": 0} | fields


def after(system, steps):
    plan = plan_of(system)
    z = plan.prior_mean[None].copy()
    System(plan).advance(z, 0, steps)
    return z[0, : plan.n]


@pytest.mark.parametrize("integrator", ["rk4", "rk45"])
def test_terms_in_the_tendency_are_integrated_as_if_they_were_in_the_model(integrator):
    def model(x, y):
        fields = {"parameters": {"k": 2}, "inputs": {"u": 0.7}, "integrator": integrator}
        return {"kind": "equations", "dt": 0.1, "tendencies": {"x": x, "y": y}} | fields

    cubic = {"kind": "polynomial", "degree": 3, "centre": 1, "scale": 2}
    forced = {"kind": "expressions", "expressions": {"y": ["u*cos(k*t)", "x*y"]}, "centre": [0, 1]}
    bias = [term(cubic, mean=[0.1, 0, 0, -4]), term(forced, name="c", mean=[3, 0.2])]
    whole = model(
        "y + 0.1 - (x - 1)**3/2", "-k*x + 0.1 - (y - 1)**3/2 + 3*u*cos(k*t) + 0.2*(x*y - 1)"
    )
    found = after(walk(model=model("y", "-k*x"), bias=bias), 30)
    assert_allclose(found, after(walk(model=whole), 30), rtol=1e-9)


def test_neighbours_on_a_ring_can_make_the_advection_of_lorenz96():
    shape, still = (
        {"kind": "polynomial", "degree": 2, "neighbours": 2},
        RING["model"] | {"dt": 0.01},
    )
    names = plan_of(walk(**RING, bias=[term(shape)])).biases[0].summands(range(5))["x[i]"]
    undone = {"x[i-1]*x[i+1]": -1, "x[i-2]*x[i-1]": 1}
    bias = [term(shape, mean=[undone.get(name, 0) for _, name in names])]
    found = after(walk(prior=RING["prior"], model=still, bias=bias), 100)
    assert_allclose(found, 8 + (np.array(RING["prior"]["mean"]) - 8) / np.e, rtol=1e-8)


@pytest.mark.parametrize(
    ("enters", "model"),
    [
        ("tendency", RING["model"]),
        ("tendency", {"kind": "advection", "size": 5}),
        ("state", RING["model"]),
        ("output", RING["model"]),
    ],
)
@pytest.mark.parametrize("shared", [True, False])
def test_the_tangent_is_the_derivative_and_the_adjoint_its_transpose(enters, model, shared):
    name = "forcing" if model["kind"] == "lorenz96" else "speed"
    formulas = {"x1": ["x0*x2", "sin(t + x1)"], "x4": ["x4"]}
    narrow = {"shared": shared, "scale": 1.2}  # so that some variables are beyond the limits
    bias = [
        term(QUADRATIC | narrow, enters, mean=0.02, variance=1),
        term(SUM | STATED | {"expressions": formulas}, enters, name="c", mean=0.3, variance=1),
        term(QUADRATIC, enters, name="known", mean=-0.01),
    ]
    estimate = {name: {"variance": 1}}
    plan = plan_of(walk(prior=RING["prior"], model=model, bias=bias, estimate=estimate))
    system, rng, steps = System(plan), np.random.default_rng(0), 3
    time = steps * plan.spec.model.dt
    rows = admit(plan, [Observation(time=time, sensor=f"x{i}", value=0) for i in range(5)])
    (observed,), start = by_step(system, rows, np.arange(5)), plan.prior_mean[None]

    def run(z, dZ=None):
        end = z.copy()
        system.advance(end, 0, steps, dZ)
        return end

    dZ, gradient = rng.normal(size=(1, plan.size)), rng.normal(size=(1, 5))
    above, below = (observed.apply(run(start + h * dZ), steps) for h in (1e-6, -1e-6))
    moved = dZ.copy()
    end = run(start, moved)
    change = observed.tangent(end, steps, moved)
    assert_allclose(change, (above - below) / 2e-6, rtol=1e-6)

    W = np.zeros((1, plan.size))
    observed.add_gradient(end, gradient, W)
    system.adjoint(start, 0, steps, W)
    assert np.vdot(W, dZ) == pytest.approx(np.vdot(gradient, change), rel=1e-11)


def sweep(shape, method, variance=4.0, count=120, **fields):
    """A known level that swings widely about 280, and readings that are off by a cubic in it."""
    steps = np.arange(1, count + 1)
    x = 280 + 10 * np.sin(steps / 10)
    error = 0.5 + 0.002 * (x - 282) ** 3 + 0.1 * np.random.default_rng(1).normal(size=count)
    system = {
        "model": {"kind": "equations", "map": {"x": "280 + 10*sin((t + 1)/10)"}},
        "prior": {"mean": 0, "variance": 1e6},
        "sensors": [{"kind": "direct", "variance": 0.01}],
        "bias": [term(shape, "output", variance=variance)],
        "method": method,
    }
    rows = [
        {"time": int(k), "sensor": "x", "value": v} for k, v in zip(steps, x + error, strict=True)
    ]
    return system | fields, rows, x, error


CUBIC = {"kind": "polynomial", "degree": 3}
EXACT = [
    {"kind": "kf"},
    {"kind": "ks"},
    {"kind": "etkf", "members": 12},
    {"kind": "ienks", "members": 12, "window": 10, "update": "square_root"},
    {"kind": "4dvar", "window": 10, "background": {"kind": "carried"}},
]


def regression(x, error, centre, scale):
    """The posterior mean and sd of the cubic's own coefficients, for a prior of variance 4."""
    U = np.vander((x - centre) / scale, 4, increasing=True)
    P = np.linalg.inv(U.T @ U / 0.01 + np.eye(4) / 4)
    u = np.polynomial.Polynomial([-centre / scale, 1 / scale])
    own = np.array([np.pad((u**k).coef, (0, 3 - k)) for k in range(4)])
    return P @ U.T @ error / 0.01 @ own, np.sqrt(np.diag(own.T @ P @ own))


@pytest.mark.parametrize("method", EXACT, ids=lambda method: method["kind"])
def test_in_a_stated_frame_every_method_gives_the_bayesian_regression(method):
    system, rows, x, error = sweep(CUBIC | {"centre": 279, "scale": 7}, method)
    estimate, (mean, sd) = assimilate(system, rows).estimates["b"], regression(x, error, 279, 7)
    assert_allclose(estimate.mean[-1], mean, rtol=1e-6)
    assert_allclose(estimate.sd[-1], sd, rtol=1e-6)


@pytest.mark.parametrize("method", EXACT, ids=lambda method: method["kind"])
def test_a_frame_that_is_found_gives_nearly_the_regression_in_the_best_frame(method):
    system, rows, x, error = sweep(CUBIC, method)
    estimate = assimilate(system, rows).estimates["b"]
    mean, sd = regression(x, error, x.mean(), x.std())
    assert (abs(estimate.mean[-1] - mean) < sd).all()
    assert_allclose(estimate.sd[-1], sd, rtol=0.15)


MEMORY = {
    "model_error": {"variance": 1e-3, "memory": {"kind": "exponential", "timescale": 2}},
    "estimate": {"model_error.memory.timescale": {"variance": 1, "transform": "log", "nodes": 5}},
}


@pytest.mark.parametrize(
    ("shape", "method", "fields"),
    [
        (CUBIC, {"kind": "enkf", "members": 12}, {}),
        (CUBIC, {"kind": "4dvar", "window": 3}, {}),
        (CUBIC, {"kind": "kf"}, MEMORY),
        ({"kind": "expressions", "expressions": {"x": ["x - 280", "t"]}}, {"kind": "kf"}, {}),
    ],
)
def test_batches_change_no_bit_and_later_rows_no_earlier_analysis(shape, method, fields):
    system, rows, *_ = sweep(shape, method, count=24, **fields)
    whole, checkpoint = assimilate(system, rows), None
    for first in range(0, 24, 3):
        part = assimilate(system, rows[first : first + 3], checkpoint)
        checkpoint = part.checkpoint
        assert_array_equal(part.estimates["b"].mean, whole.estimates["b"].mean[first : first + 3])
