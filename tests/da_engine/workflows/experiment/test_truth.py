"""The conventions of a twin's truth, on models whose path can be written down."""

import numpy as np
import pytest

from da_engine import InputError, run_experiment
from da_engine.plan.twin import Twin
from da_engine.spec.experiment import ExperimentSpec
from da_engine.workflows.experiment.truth import run_truth

BASE = {
    "model": {"kind": "linear", "matrix": [[0.5]]},
    "prior": {"variance": 0},
    "sensors": [{"kind": "direct", "variance": 1e-24}],
    "method": {"kind": "none"},
}
STILL = {"kind": "linear", "variables": ["x"]}
WHITE = {"kind": "linear", "matrix": [[0]]}


def truth_of(truth, seed=0, **fields):
    spec = ExperimentSpec(**BASE | fields, truth=truth)
    return run_truth(Twin(spec, spec.truth), np.random.SeedSequence(seed), lambda step: None)


def test_the_truth_is_observed_at_multiples_of_the_interval_and_runs_on_for_the_forecast():
    run = truth_of({"initial": 64, "spin_up": 2, "steps": 7, "observe_every": 3}, forecast_steps=2)
    assert run.observed_steps.tolist() == [3, 6]
    assert run.path[:, 0].tolist() == [16 / 2**step for step in range(10)]
    assert run.values[:, 0] == pytest.approx([2, 0.25])


def test_the_truth_has_none_of_the_errors_that_the_system_assumes():
    assumed = {
        "prior": {"mean": 1, "variance": 9},
        "model_error": {"variance": 1},
        "bias": [{"name": "b", "enters": "state", "mean": 3, "variance": 0}],
        "estimate": {"model.matrix.0.0": {"mean": 2, "variance": 1}},
    }
    assert truth_of({"steps": 2}, **assumed).path[:, 0].tolist() == [1, 0.5, 0.25]


@pytest.mark.parametrize(
    ("enters", "path", "values"),
    [
        ("state", [8, 5, 3.5], [5, 3.5]),
        ("output", [9, 5, 3], [5, 3]),
        ("sensor", [8, 4, 2], [5, 3]),
    ],
)
def test_each_true_bias_enters_where_it_says(enters, path, values):
    run = truth_of({"initial": 8, "steps": 2, "bias": [{"enters": enters, "value": 1}]})
    assert (run.start.tolist(), run.path[:, 0].tolist()) == ([8], path)
    assert run.values[:, 0] == pytest.approx(values)


def test_a_true_tendency_is_a_change_of_the_forcing():
    truth, model = {"initial": [1, 2, 3, 4, 5], "steps": 20}, {"kind": "lorenz96", "size": 5}
    biased = truth_of(truth | {"bias": [{"enters": "tendency", "value": 1}]}, model=model)
    forced = truth_of(truth | {"model": model | {"parameters": {"forcing": 9}}}, model=model)
    np.testing.assert_allclose(biased.path, forced.path, rtol=0, atol=1e-11)


def test_a_finer_truth_takes_several_steps_for_each_of_the_model():
    finer = {"kind": "linear", "matrix": [[0.5]], "dt": 0.5}
    run = truth_of({"initial": 64, "spin_up": 1, "steps": 2, "model": finer})
    assert run.path[:, 0].tolist() == [16, 4, 1]


def test_a_long_spin_up_takes_every_one_of_its_steps():
    bias = [{"enters": "state", "value": 1}]
    assert (
        truth_of({"initial": 0, "spin_up": 2345, "steps": 1, "bias": bias}, model=STILL).start
        == 2345
    )


@pytest.mark.parametrize(("every", "noisy"), [("step", [1, 1]), ("analysis", [0, 1])])
def test_true_model_error_has_its_variance_and_its_timing(every, noisy):
    error = {"variance": 4, "every": every}
    truth = {"initial": 0, "steps": 4000, "observe_every": 2, "model_error": error}
    variances = truth_of(truth, model=WHITE).path[1:].reshape(-1, 2).var(axis=0)
    assert variances == pytest.approx(4 * np.array(noisy), rel=0.1)


def test_observation_errors_have_the_sensors_covariance_and_transform():
    covariance = [[0.2, 0.1], [0.1, 0.3]]
    run = truth_of(
        {"initial": [2, 5], "steps": 5000},
        model={"kind": "linear", "variables": ["u", "v"]},
        sensors=[{"kind": "direct", "covariance": covariance, "transform": "log"}],
    )
    errors = np.log(run.values / [2, 5])
    np.testing.assert_allclose(errors.T @ errors / len(errors), covariance, atol=0.015)


def test_a_drawn_parameter_is_fresh_for_each_seed_and_drives_the_truth():
    draw = {"model.matrix.0.0": {"mean": 2, "variance": 0.09, "transform": "log", "upper": 5}}
    runs = [truth_of({"initial": 1, "steps": 2, "draw": draw}, seed) for seed in range(200)]
    values = np.array([run.drawn["model.matrix.0.0"] for run in runs])
    assert [run.path[2, 0] for run in runs] == pytest.approx(values**2)
    assert (np.log(values).mean(), np.log(values).std()) == pytest.approx(
        (np.log(2), 0.3), abs=0.05
    )
    assert values.max() <= 5


def test_a_run_may_have_only_some_of_the_true_variables():
    wider = {"kind": "linear", "variables": ["hidden", "x"], "matrix": [[1, 0], [1, 1]]}
    sensors = [{"kind": "direct", "variables": ["x"], "variance": 1}]
    truth = {"model": wider, "initial": [2, 5], "steps": 3}
    (run,) = run_experiment(BASE | {"model": STILL, "sensors": sensors, "truth": truth}).runs
    assert run.scores.analysis_rmse == pytest.approx((2 + 4 + 6) / 3)


@pytest.mark.parametrize(
    ("truth", "fields", "complaint"),
    [
        ({"steps": 5}, {"model": {"kind": "linear", "matrix": [[1e200]]}}, "finite at step 2;"),
        (
            {"steps": 5, "spin_up": 9},
            {"model": {"kind": "linear", "matrix": [[1e200]]}},
            "at step 2 of its spin-up",
        ),
        (
            {"steps": 5, "bias": [{"enters": "state", "value": -0.3}]},
            {"sensors": [{"kind": "direct", "variance": 1, "transform": "log"}]},
            "at step 2 the sensor 'x0' .* not positive",
        ),
    ],
)
def test_a_truth_that_cannot_be_run_or_read_says_where(truth, fields, complaint):
    with pytest.raises(InputError, match=complaint):
        truth_of(truth | {"initial": 1}, **fields)
