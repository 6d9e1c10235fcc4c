"""Parameters, estimated by augmentation."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import expit

from da_engine import InputError, assimilate, run_experiment
from da_engine.plan import Plan, check
from da_engine.plan.horizon import Horizon
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import resume
from da_engine.workflows.forecast import forecast
from tests.support.textbook import STEPS, Augmented, Problem, reported

DRIFT = {"kind": "equations", "map": {"x": "0.9 * x + a"}, "parameters": {"a": 0.5}}
METHODS = {
    "kf": {"kind": "kf"},
    "enkf": {"kind": "enkf", "members": 40, "inflation": {"factor": 1.1}},
    "etkf": {"kind": "etkf", "members": 40, "rotate": True, "inflation": {"additive_relative": 1}},
}


def drifting(method=None, **estimate):
    return {
        "model": DRIFT,
        "prior": {"mean": 0, "variance": 0},
        "sensors": [{"kind": "direct", "variance": 0.3}],
        "estimate": {"a": estimate},
        "method": method or METHODS["kf"],
    }


def outlook_of(system, checkpoint, steps):
    plan = Plan(SystemSpec(**system))
    horizon = Horizon(plan, ForecastSpec(steps=steps), checkpoint.step)
    return forecast(resume(plan, checkpoint), horizon, [], lambda step: None).report


@pytest.mark.parametrize("every", ["step", "analysis"])
@pytest.mark.parametrize("noise_variance", [0, 0.05])
def test_a_parameter_that_enters_linearly_is_estimated_exactly(noise_variance, every):
    problem = Problem(DRIFT, np.array([[0.9]]), None, np.eye(1))
    prior = {"variance": 2, "noise_variance": noise_variance, "every": every}
    analyses = assimilate(problem.system([]) | {"estimate": {"a": prior}}, problem.observations())
    mean, sd, _ = Augmented(problem, [{"enters": "state", "mean": 0.5} | prior]).filter()
    np.testing.assert_allclose(reported(analyses), [mean, sd], rtol=0, atol=1e-10)


def test_an_entry_of_a_matrix_follows_the_extended_kalman_filter():
    problem = Problem({"kind": "linear", "matrix": [[0.9]]}, np.eye(1), None, np.eye(1))
    system = problem.system([]) | {"estimate": {"model.matrix.0.0": {"variance": 0.1}}}
    z, P = np.array([-1, 0.9]), np.diag([0.7, 0.1])
    for gap, (y,) in zip(np.diff([0, *STEPS]), problem.values, strict=True):
        for _ in range(gap):
            F = np.array([[z[1], z[0]], [0, 1]])
            z, P = np.array([z[0] * z[1], z[1]]), F @ P @ F.T + np.diag([problem.q, 0])
        K = P[0] / (P[0, 0] + problem.r)
        z, P = z + K * (y - z[0]), P - np.outer(K, P[0])
    mean, sd = reported(assimilate(system, problem.observations()))
    np.testing.assert_allclose([mean[-1], sd[-1]], [z, np.sqrt(np.diag(P))], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "natural", "start", "slope"),
    [
        ({"transform": "log"}, np.exp, np.log(2), lambda a: a),
        (
            {"transform": "logit", "lower": 1, "upper": 5},
            lambda u: 1 + 4 * expit(u),
            np.log(1 / 3),
            lambda a: (a - 1) * (5 - a) / 4,
        ),
    ],
)
def test_the_mean_is_natural_and_the_variance_transformed(options, natural, start, slope):
    analyses = assimilate(drifting(mean=2, variance=0.4, **options), [{"time": 1, "value": 3}])
    gain = 0.4 * slope(2) / (0.4 * slope(2) ** 2 + 0.3)
    value = natural(start + gain * (3 - 2))
    sd = slope(value) * np.sqrt(0.4 * (1 - gain * slope(2)))
    estimate = analyses.estimates["a"]
    assert (estimate.mean.item(), estimate.sd.item()) == pytest.approx((value, sd), rel=1e-12)


def test_an_ensemble_reports_the_moments_of_the_natural_values():
    system = drifting({"kind": "none", "members": 20_000}, mean=2, variance=0.25, transform="log")
    estimate = assimilate(system, [{"time": 1, "value": 0}]).estimates["a"]
    mean = 2 * np.exp(0.25 / 2)
    assert estimate.mean.item() == pytest.approx(mean, rel=0.005)
    assert estimate.sd.item() == pytest.approx(mean * np.sqrt(np.expm1(0.25)), rel=0.03)


@pytest.mark.parametrize("pull", [-30, 30])
@pytest.mark.parametrize("transform", [None, "log", "logit"])
@pytest.mark.parametrize("kind", METHODS)
def test_bounds_hold_against_observations_noise_and_inflation(kind, transform, pull):
    bounds = {"lower": 0.2, "upper": 1, "transform": transform}
    system = drifting(METHODS[kind], variance=1, noise_variance=0.1, **bounds)
    analyses = assimilate(system, [{"time": time, "value": pull} for time in range(1, 30)])
    values = analyses.estimates["a"].mean
    assert ((values >= 0.2 - 1e-12) & (values <= 1 + 1e-12)).all()
    # The model must feel no more than the bounds allow, either.
    x = np.append(analyses.mean[-1], outlook_of(system, analyses.checkpoint, 20)[:, 0, 0])
    felt = x[1:] - 0.9 * x[:-1]
    assert ((felt >= 0.2 - 1e-9) & (felt <= 1 + 1e-9)).all()


@pytest.mark.parametrize("method", [METHODS["kf"], {"kind": "enkf", "members": 40}])
def test_a_random_walk_comes_back_from_its_bound_and_follows_a_change(method):
    x, rows = 0, []
    for time in range(1, 161):
        x = 0.9 * x + (3 if time <= 60 else 0.3)
        rows.append({"time": time, "value": x})
    system = drifting(method, variance=1, noise_variance=0.01, upper=1)
    system["model_error"] = {"variance": 1}
    values = assimilate(system, rows).estimates["a"].mean[:, 0]
    # Noise moves clipped members inwards only, so their mean stays a little inside.
    assert 0.8 < values[59] <= 1
    assert values[-1] == pytest.approx(0.3, abs=0.1)


def test_a_forecast_runs_with_the_estimate():
    system = drifting(variance=4)
    analyses = assimilate(system, [{"time": 1, "value": 3}])
    a = 0.5 + 4 / 4.3 * 2.5
    assert outlook_of(system, analyses.checkpoint, 1)[0, 0] == pytest.approx([1.9 * a, a])


@pytest.mark.parametrize("method", [METHODS["kf"], {"kind": "etkf", "members": 30}])
def test_the_rates_of_typed_equations_are_recovered(method):
    true = {"alpha": 0.55, "beta": 0.028, "gamma": 0.8, "delta": 0.024}
    tendencies = {"hare": "(alpha - beta * lynx) * hare", "lynx": "(delta * hare - gamma) * lynx"}
    (run,) = run_experiment(
        {
            "model": {"kind": "equations", "dt": 0.1, "tendencies": tendencies, "parameters": true},
            "prior": {"variance": [4, 0.25]},
            "sensors": [{"kind": "direct", "variance": 0.01, "transform": "log"}],
            "estimate": {
                name: {"mean": 1.3 * value, "variance": 0.1, "transform": "log"}
                for name, value in true.items()
            },
            "method": method,
            "truth": {"initial": [30, 4], "steps": 400, "observe_every": 2},
        }
    ).runs
    assert {name: run.estimates[name].mean[0] for name in true} == pytest.approx(true, rel=0.06)


@pytest.mark.parametrize("kind", ["enkf", "letkf"])
def test_a_global_parameter_is_learnt_under_localisation(kind):
    localization = {"taper": "gaussian", "radius": 9}
    (run,) = run_experiment(
        {
            "model": {"kind": "lorenz96", "size": 40},
            "prior": {"variance": 0.5},
            "model_error": {"variance": 0.05, "every": "analysis"},
            "sensors": [{"kind": "direct", "variance": 0.3}],
            "estimate": {"forcing": {"mean": 4, "variance": 4, "noise_variance": 0.002}},
            "method": {"kind": kind, "members": 20, "localization": localization},
            "truth": {"spin_up": 200, "steps": 400, "observe_every": 4, "initial_variance": 1},
            "replicates": 4,
        }
    ).runs
    assert not run.diverged
    values = [replicate.estimates["forcing"].mean[0] for replicate in run.replicates]
    assert values == pytest.approx([8] * 4, abs=0.4)


@pytest.mark.parametrize(
    ("estimate", "field", "remedy"),
    [
        ({"forcin": {}}, "estimate.forcin", "did you mean 'forcing'"),
        ({"F": {}}, "estimate.F", "use one of 'forcing'"),
        ({"forcing": {"upper": 5}}, "estimate.forcing.mean", "not between lower and upper"),
        ({"forcing": {"mean": 0, "transform": "log"}}, "estimate.forcing.mean", "positive"),
        (
            {"forcing": {"lower": 8, "upper": 9, "transform": "logit"}},
            "estimate.forcing.mean",
            "not between",
        ),
        (
            {"forcing": {}, "model.parameters.forcing": {}},
            "estimate.model.parameters.forcing",
            "already estimated",
        ),
    ],
)
def test_an_estimate_that_cannot_work_is_refused(estimate, field, remedy):
    estimate = {name: {"variance": 1} | options for name, options in estimate.items()}
    with pytest.raises(InputError, match=remedy) as refusal:
        check(SystemSpec(**drifting() | {"model": {"kind": "lorenz96"}, "estimate": estimate}))
    assert refusal.value.field == field


def test_logit_needs_both_bounds():
    with pytest.raises(ValidationError, match="needs both lower and upper"):
        SystemSpec(**drifting(variance=1, transform="logit", lower=0))
