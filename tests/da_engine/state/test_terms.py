"""Bias terms, against a Kalman filter that is augmented by hand."""

import numpy as np
import pytest
from pydantic import ValidationError

from da_engine import InputError, assimilate
from da_engine.plan import Plan, check
from da_engine.plan.horizon import Horizon
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import resume
from da_engine.workflows.forecast import forecast
from tests.support.textbook import STEPS, Augmented, oscillator, reported, ring

ENTRIES = ["tendency", "state", "output", "sensor"]
VARIANTS = {
    "constant": {},
    "with a mean": {"mean": [0.3, -0.2], "variance": [0.5, 0.1]},
    "uniform": {"shape": "uniform", "mean": 0.2},
    "on a basis": {"shape": {"basis": [[1, 2], [0, -1], [1, 1]]}, "mean": [0.1, 0, 0.2]},
    "fading": {"persistence": 0.8, "mean": 0.5},
    "alternating": {"persistence": -0.6, "mean": 0.5, "noise_variance": 0.1},
    "white": {"persistence": 0, "noise_variance": 0.1},
    "noisy at each step": {"noise_variance": [0.05, 0.01]},
    "noisy at each analysis": {"noise_variance": 0.05, "every": "analysis", "persistence": 0.9},
    "with a full covariance": {"variance": None, "covariance": [[0.5, 0.2], [0.2, 0.3]]},
    "known": {"variance": 0, "mean": [0.4, -0.1]},
    "known and fading": {"variance": 0, "mean": 0.4, "persistence": 0.7},
    "known in part": {"variance": [0, 0.5], "mean": 0.4},
    "known at first": {"variance": 0, "mean": 0.4, "noise_variance": 0.02},
}
ALL_KINDS = [
    {"name": "t", "enters": "tendency", "variance": 0.4, "persistence": 0.95, "mean": 0.1},
    {"name": "k", "enters": "state", "variance": 0, "mean": 0.05},
    {"name": "b", "enters": "state", "shape": "uniform", "variance": 0.01},
    {"name": "c", "enters": "output", "variance": 0.2, "mean": [0.5, -0.5]},
    {"name": "s", "enters": "sensor", "sensors": ["s1"], "variance": 0.3, "persistence": 0.9},
]


def assert_is_the_textbook_filter(problem, biases, method=None):
    analyses = assimilate(problem.system(biases, method), problem.observations())
    mean, sd, log_likelihood = Augmented(problem, biases).filter()
    np.testing.assert_allclose(reported(analyses), [mean, sd], rtol=0, atol=1e-10)
    assert analyses.log_likelihood == pytest.approx(log_likelihood, abs=1e-10)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("enters", ENTRIES)
def test_kf_equals_the_hand_augmented_filter(enters, variant):
    bias = {"name": "b", "enters": enters, "variance": 0.5} | VARIANTS[variant]
    assert_is_the_textbook_filter(oscillator(), [bias])


@pytest.mark.parametrize("kind", ["soar", "exponential"])
@pytest.mark.parametrize("enters", ENTRIES[1:])
def test_the_prior_and_the_noise_share_a_spatial_correlation(enters, kind):
    bias = {"name": "b", "enters": enters, "variance": 0.5, "noise_variance": 0.03}
    assert_is_the_textbook_filter(ring(), [bias | {"correlation": {"kind": kind, "length": 1.5}}])


@pytest.mark.parametrize("shape", ["per_variable", "uniform", {"basis": [[1, -2]]}])
def test_a_sensor_bias_reaches_only_the_sensors_that_it_names(shape):
    bias = {"name": "b", "enters": "sensor", "sensors": ["s2", "s0"], "shape": shape, "variance": 1}
    assert_is_the_textbook_filter(ring(), [bias])


@pytest.mark.parametrize("seed", range(10))
def test_any_mixture_of_terms_equals_the_hand_augmented_filter(seed):
    rng = np.random.default_rng(seed)
    biases = [
        {"name": f"b{number}", "enters": str(rng.choice(ENTRIES)), "variance": rng.random()}
        | VARIANTS[rng.choice(list(VARIANTS))]
        for number in range(rng.integers(2, 7))
    ]
    assert_is_the_textbook_filter(oscillator(), biases)


def test_a_square_root_ensemble_gives_the_same_as_kf():
    assert_is_the_textbook_filter(oscillator(q=0), ALL_KINDS, {"kind": "etkf", "members": 12})


def test_a_local_filter_that_sees_everything_gives_the_same_as_kf():
    method = {"kind": "letkf", "members": 20, "localization": {"radius": 1e7}}
    problem, biases = ring(q=0), [bias for bias in ALL_KINDS[1:] if bias["name"] != "c"]
    biases.append({"name": "c", "enters": "output", "variance": 0.2})
    analyses = assimilate(problem.system(biases, method), problem.observations())
    mean, sd, _ = Augmented(problem, biases).filter()
    np.testing.assert_allclose(reported(analyses), [mean, sd], rtol=0, atol=1e-9)


def test_a_large_stochastic_ensemble_approaches_kf_with_noise_at_both_timings():
    biases = [
        {"name": "b", "enters": "state", "variance": 0.1, "noise_variance": 0.01},
        {"name": "c", "enters": "output", "variance": 1, "noise_variance": 1, "every": "analysis"},
    ]
    problem, method = oscillator(), {"kind": "enkf", "members": 20_000}
    mean, sd = reported(assimilate(problem.system(biases, method), problem.observations()))
    exact_mean, exact_sd, _ = Augmented(problem, biases).filter()
    assert (abs(mean - exact_mean) < 0.1 * exact_sd).all()
    np.testing.assert_allclose(sd, exact_sd, rtol=0.03)


@pytest.mark.parametrize("kind", ["enkf", "letkf"])
@pytest.mark.parametrize("enters", ENTRIES)
def test_under_localisation_a_bias_sits_where_its_variable_does(enters, kind):
    system = {
        "model": {"kind": "lorenz96", "size": 20},
        "prior": {"mean": 2, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 0.1}],
        "bias": [{"name": "b", "enters": enters, "variance": 1}],
        "method": {"kind": kind, "members": 10, "localization": {"radius": 2.5}},
    }
    analyses = assimilate(system, [{"time": 0.05, "sensor": "x19", "value": 5}])
    moved = np.flatnonzero(abs(analyses.estimates["b"].mean[0]) > 1e-12)
    assert moved.tolist() == [0, 1, 17, 18, 19]


@pytest.mark.parametrize("method", [{"kind": "kf"}, {"kind": "etkf", "members": 12}])
@pytest.mark.parametrize("every", [1, 100])
def test_a_forecast_runs_on_with_the_estimated_biases(method, every):
    problem = oscillator(q=0)
    system, exact = problem.system(ALL_KINDS, method), Augmented(problem, ALL_KINDS)
    plan, checkpoint = (
        Plan(SystemSpec(**system)),
        assimilate(system, problem.observations()).checkpoint,
    )
    horizon = Horizon(plan, ForecastSpec(steps=100, every=every), STEPS[-1])
    outlook = forecast(resume(plan, checkpoint), horizon, [], lambda step: None)
    exact.filter()
    exact.run(100)
    reading = exact.C @ exact.z, np.sqrt(np.diag(exact.C @ exact.P @ exact.C.T + exact.R))
    np.testing.assert_allclose(outlook.report[-1], exact.report(), rtol=0, atol=1e-10)
    np.testing.assert_allclose(outlook.sensors[-1], reading, rtol=0, atol=1e-10)


def test_a_checkpoint_carries_every_term():
    problem = oscillator()
    system, rows = problem.system(ALL_KINDS), problem.observations()
    second = assimilate(system, rows[6:], assimilate(system, rows[:6]).checkpoint)
    mean, sd, _ = Augmented(problem, ALL_KINDS).filter()
    np.testing.assert_allclose(reported(second), [mean[3:], sd[3:]], rtol=0, atol=1e-10)


def test_the_bias_of_a_log_sensor_is_a_factor():
    system = {
        "model": {"kind": "linear", "variables": ["x"]},
        "prior": {"mean": 4, "variance": 0},
        "sensors": [{"kind": "direct", "variance": 1, "transform": "log"}],
        "bias": [{"name": "b", "enters": "sensor", "variance": 3}],
        "method": {"kind": "kf"},
    }
    analyses = assimilate(system, [{"time": 1, "value": 8}])
    assert analyses.estimates["b"].mean[0, 0] == pytest.approx(0.75 * np.log(2))


SEPARATE = {"variance": None, "separate": {}}
LOCAL = {"correlation": {"kind": "soar", "length": 1}}


@pytest.mark.parametrize(
    ("bias", "field", "remedy"),
    [
        ({"enters": "tendency"}, "bias.0.enters", "is a map.*use state"),
        ({"shape": {"basis": [[1, 1]]}}, "bias.0.shape.basis", "needs 5: one for each variable"),
        ({"shape": {"basis": [[1] * 5, [1]]}}, "bias.0.shape.basis", "row of 1 numbers"),
        ({"enters": "sensor", "shape": {"basis": [[1] * 5]}}, "bias.0.shape.basis", "needs 3"),
        ({"shape": "uniform", "mean": [0] * 5}, "bias.0.mean", "a list of 1"),
        ({"variance": [1, 1]}, "bias.0.variance", "a list of 5"),
        ({"noise_variance": [1, 1]}, "bias.0.noise_variance", "a list of 5"),
        ({"enters": "sensor", "sensors": ["s11"]}, "bias.0.sensors", "did you mean 's1'"),
        (
            {"enters": "output", "variance": 0, "forecast_covariance": "raw"},
            "bias.0.forecast_covariance",
            "give it a variance",
        ),
    ],
)
def test_a_bias_that_does_not_fit_the_system_is_refused(bias, field, remedy):
    system = ring().system([{"name": "b", "enters": "state", "variance": 1} | bias])
    with pytest.raises(InputError, match=remedy) as refusal:
        check(SystemSpec(**system))
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("bias", "complaint"),
    [
        ({"variance": None}, "variance: is required"),
        ({"persistence": 1.1}, "less than or equal to 1"),
        ({"sensors": ["s0"]}, "sensors: has no effect"),
        ({"forecast_covariance": "raw"}, "raw needs an output bias"),
        ({"shape": "uniform"} | LOCAL, "correlation: needs the shape per_variable"),
        ({"shape": {"basis": [[0] * 5]}}, "basis.0: is all zero"),
        ({"separate": {}}, "variance: has no effect beside separate"),
        (SEPARATE | {"enters": "sensor"}, "enters: must be state"),
        (SEPARATE | {"persistence": -1}, "persistence: must be above zero"),
    ],
)
def test_options_that_contradict_each_other_are_refused(bias, complaint):
    with pytest.raises(ValidationError, match=complaint):
        SystemSpec(**ring().system([{"name": "b", "enters": "state", "variance": 1} | bias]))


@pytest.mark.parametrize(
    ("model", "why"),
    [({"kind": "external"}, "runs elsewhere"), ({"kind": "equations", "map": {"x": "x"}}, "a map")],
)
def test_a_model_without_a_tendency_is_told_to_use_a_state_bias(model, why):
    system = {
        "model": model,
        "prior": {"mean": 0, "variance": 1} if "map" in model else None,
        "bias": [{"name": "b", "enters": "tendency", "variance": 1}],
        "method": {"kind": "etkf", "members": 5},
    }
    with pytest.raises(InputError, match=f"bias.0.enters: .*{why}.*use state"):
        check(SystemSpec(**system))


def test_two_terms_cannot_share_a_name():
    system = ring().system([{"name": "b", "enters": "state", "variance": 1}] * 2)
    with pytest.raises(InputError, match=r"bias\.1\.name"):
        check(SystemSpec(**system))


def test_a_sensor_without_a_place_cannot_have_a_correlated_bias():
    system = ring().system([{"name": "b", "enters": "sensor", "variance": 1} | LOCAL])
    system["sensors"].append({"kind": "expression", "name": "c", "expression": "t", "variance": 1})
    with pytest.raises(InputError, match=r"bias\.0\.correlation: .*'c' has none"):
        check(SystemSpec(**system))
