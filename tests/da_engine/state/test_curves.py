"""Biases that are functions of the state, against models and regressions written out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine import assimilate, run_experiment
from da_engine.geometry.layout import Layout
from da_engine.plan.admission import admit
from da_engine.spec.observations import Observation
from da_engine.state.observed import by_step
from da_engine.state.system import System
from da_engine.workflows.analyse import analyse_forecast
from tests.support.engine import plan_of, run, walk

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

    def stepped(z, dZ=None):
        end = z.copy()
        system.advance(end, 0, steps, dZ)
        return end

    dZ, gradient = rng.normal(size=(1, plan.size)), rng.normal(size=(1, 5))
    above, below = (observed.apply(stepped(start + h * dZ), steps) for h in (1e-6, -1e-6))
    moved = dZ.copy()
    end = stepped(start, moved)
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


def cooling(prior, method=None, count=200, **shape):
    """A body that cools from 350 to 290, faster when hot than its model knows. It then rests."""
    rng, x, rows = np.random.default_rng(0), 350.0, []
    for step in range(1, count + 1):
        x += -0.05 * (x - 290) - 0.001 * (x - 290) ** 2
        rows.append({"time": step, "sensor": "x", "value": x + 0.1 * rng.normal()})
    system = walk(
        model={"kind": "equations", "map": {"x": "x - 0.05*(x - 290)"}},
        prior=prior,
        model_error={"variance": 1e-3},
        sensors=[{"kind": "direct", "variance": 0.01}],
        bias=[term({"kind": "polynomial", "degree": 2} | shape, "state", variance=9)],
        method=method or {"kind": "kf"},
    )
    return system, rows


@pytest.mark.parametrize("prior", [{"mean": 350, "variance": 1}, {"mean": 0, "variance": 1e8}])
@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "etkf", "members": 30}], ids=str)
def test_a_state_that_comes_to_rest_keeps_what_it_taught_whatever_the_prior(prior, method):
    equation = assimilate(*cooling(prior, method)).estimates["b"].equation
    x = np.array([290.0, 310, 330])
    assert_allclose(eval(equation["x"], {"x": x}), -0.001 * (x - 290) ** 2, atol=0.1)


def test_the_way_down_from_a_wrong_prior_does_not_set_the_scale():
    values = np.random.default_rng(0).normal(5, 2, 200)
    system = walk(
        model={"kind": "linear", "variables": ["level"], "matrix": [[0.5]]},
        prior={"mean": 1e5, "variance": 1},
        model_error={"variance": 4},
        bias=[term(CUBIC, "state", variance=1)],
    )
    method, _ = run(
        system, [{"time": k + 1, "sensor": "level", "value": v} for k, v in enumerate(values)]
    )
    frame = method.system.curves["b"].frame
    assert abs(frame.centre[0] - 5) < 1.5
    assert 1 < frame.scale[0] < 4


def test_a_polynomial_is_level_beyond_what_it_has_seen():
    method, _ = run(*cooling({"mean": 350, "variance": 1}, count=30))
    Z = method.belief.mean.repeat(5, axis=0)
    Z[:, 0] = 320, 1e3, 1e9, 0, -1e9
    inside, *beyond = method.system.bias("state", Z, 30)[:, 0]
    assert inside == pytest.approx(-0.9, abs=0.05)
    assert (beyond[0], beyond[2]) == (beyond[1], beyond[3])
    assert np.abs(beyond).max() < 5


def test_an_input_is_sized_when_it_first_comes_even_between_analyses():
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for step in range(120):
        rain = 1e4 * rng.random() * (step > 30 and step % 4 == 1)
        x = 0.9 * x + 3e-4 * rain
        rows.append({"time": step, "sensor": "rain", "value": rain})
        if step % 4 == 3:
            rows.append({"time": step + 1, "sensor": "x", "value": x + 0.01 * rng.normal()})
    system = walk(
        model={"kind": "equations", "map": {"x": "0.9*x"}, "inputs": ["rain"]},
        sensors=[{"kind": "direct", "variance": 1e-4}],
        bias=[term({"kind": "expressions", "expressions": {"x": ["rain"]}}, "state", variance=1)],
    )
    assert assimilate(system, rows).estimates["b"].mean[-1, 0] == pytest.approx(3e-4, rel=0.01)


@pytest.mark.parametrize("shared", [True, False])
def test_localised_methods_learn_a_twins_term_within_the_kalman_filters_error(shared):
    local = {"members": 20, "localization": {"radius": 6}}
    methods = {"kf": {}, "letkf": local, "enks": local | {"window": 2, "update": "square_root"}}
    shape, true = {"kind": "polynomial", "degree": 2, "shared": shared}, [1, 0, -0.05]
    truth = {"spin_up": 200, "steps": 120}
    exact, *others = run_experiment(
        {
            "model": {"kind": "lorenz96", "size": 12},
            "prior": {"variance": 1},
            "sensors": [{"kind": "direct", "variance": 0.01}],
            "bias": [term(shape, variance=1)],
            "truth": truth | {"bias": [{"enters": "tendency", "shape": shape, "value": true}]},
            "runs": [
                {"name": kind, "method": {"kind": kind, "inflation": {"factor": 1.05}} | more}
                for kind, more in methods.items()
            ],
        }
    ).runs
    sd = np.reshape(exact.estimates["b"].sd, (-1, 3)).mean(axis=0)
    for result in exact, *others:
        error = np.reshape(result.estimates["b"].mean, (-1, 3)) - true
        assert (abs(error).mean(axis=0) < 2 * sd).all(), result.name


def test_a_model_that_runs_elsewhere_learns_what_to_add_to_its_forecasts():
    shape, rng = {"kind": "polynomial", "degree": 2}, np.random.default_rng(0)
    system = {"model": {"kind": "external"}, "method": {"kind": "etkf", "members": 40}}
    system["bias"] = [term(shape, "state", variance=1)]
    plan, checkpoint = plan_of(system, Layout.ring(6)), None
    for _ in range(15):
        x = rng.normal(20, 5, 6)
        values = x + 0.01 * x**2
        rows = [Observation(index=i, value=value, variance=1e-4) for i, value in enumerate(values)]
        members = x + 0.01 * rng.normal(size=(40, 6))
        done = analyse_forecast(plan, checkpoint, members, admit(plan, rows, 0.0))
        checkpoint = done.checkpoint
    (curve,) = (trace.columns for trace in done.curves([]))
    assert_allclose(curve["mean"], 0.01 * curve["x"] ** 2, atol=0.02)
