"""The two-stage analyses, against their equations written out with dense gains."""

import numpy as np
import pytest

from da_engine import InputError, assimilate, run_experiment
from da_engine.plan import Plan, check
from da_engine.plan.horizon import Horizon
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import resume
from da_engine.workflows.forecast import forecast
from tests.support.textbook import STEPS, Augmented, log_density, reported, ring

EXACT = {
    "kf": {"kind": "kf"},
    "etkf": {"kind": "etkf", "members": 12},
    "letkf": {"kind": "letkf", "members": 12, "localization": {"radius": 1e7}},
}
GAMMA = 0.4
RAW = {"name": "c", "enters": "output", "variance": 0.6, "forecast_covariance": "raw"}


def separate(enters, **options):
    return {"name": "b", "enters": enters, "separate": {"gamma": GAMMA}} | options


def dee_and_da_silva(problem, feedback, persistence=1, patterns=None):
    """Returns the corrected states beside the bias, their spread, and the log-likelihood."""
    M, H, R = problem.M, problem.H, problem.r * np.eye(problem.m)
    shape = np.eye(problem.n) if patterns is None else np.transpose(patterns)
    x, P, b = problem.mean, 0.7 * np.eye(problem.n), np.zeros(shape.shape[1])
    means, sds, total = [], [], 0
    for gap, y in zip(np.diff([0, *STEPS]), problem.values, strict=True):
        for _ in range(gap):
            x, b = M @ x + feedback * shape @ b, persistence * b
            P = M @ P @ M.T + problem.q * np.eye(problem.n)
        d, S = y - H @ (x + (not feedback) * shape @ b), (1 + GAMMA) * H @ P @ H.T + R
        total += log_density(d, S)
        change = np.linalg.lstsq(shape, GAMMA * P @ H.T @ np.linalg.solve(S, d))[0]
        if feedback:
            x = x + shape @ change
            change *= persistence**gap / sum(persistence**lag for lag in range(gap))
        b = b + change
        offset = (not feedback) * shape @ b
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ (y - H @ (x + offset)), P - K @ H @ P
        means.append([*(x + offset), *b])
        sds.append(np.sqrt(np.diag(P)))
    return np.array(means), np.array(sds), total


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("enters", ["state", "output"])
def test_the_separate_filter_is_that_of_dee_and_da_silva(enters, kind):
    problem = ring(q=0.02 if kind == "kf" else 0)
    analyses = assimilate(problem.system([separate(enters)], EXACT[kind]), problem.observations())
    mean, sd, log_likelihood = dee_and_da_silva(problem, enters == "state")
    np.testing.assert_allclose(reported(analyses)[0], mean, rtol=0, atol=1e-10)
    np.testing.assert_allclose(analyses.sd, sd, rtol=0, atol=1e-10)
    assert np.isnan(analyses.estimates["b"].sd).all()
    if kind != "letkf":
        assert analyses.log_likelihood == pytest.approx(log_likelihood, abs=1e-10)


@pytest.mark.parametrize("enters", ["state", "output"])
@pytest.mark.parametrize("patterns", [None, [[1] * 5], [[1, 0, 0, 2, 1], [0, 1, 1, 1, 0]]])
def test_a_separate_bias_can_fade_and_have_a_shape(enters, patterns):
    problem, shape = ring(), {"basis": patterns} if patterns else "per_variable"
    system = problem.system([separate(enters, persistence=0.8, shape=shape)])
    mean, _, _ = dee_and_da_silva(problem, enters == "state", 0.8, patterns)
    analyses = assimilate(system, problem.observations())
    np.testing.assert_allclose(reported(analyses)[0], mean, rtol=0, atol=1e-10)


def test_a_step_whose_observations_are_all_rejected_changes_nothing():
    problem = ring()
    system = problem.system([separate("state")]) | {"quality_control": {"max_sigma": 20}}
    wild = {"time": 11, "sensor": "s0", "value": 1e4}
    analyses = assimilate(system, [*problem.observations(), wild])
    mean, _, _ = dee_and_da_silva(problem, feedback=True)
    np.testing.assert_allclose(reported(analyses)[0][-1], mean[-1], rtol=0, atol=1e-10)


def test_an_observation_before_the_first_step_says_nothing_of_a_state_bias():
    problem, row = ring(), {"time": 0, "sensor": "s0", "value": 3}
    aware, blind = (assimilate(problem.system(bias), [row]) for bias in ([separate("state")], []))
    assert not aware.estimates["b"].mean.any()
    np.testing.assert_array_equal(aware.mean, blind.mean)
    assert aware.log_likelihood == blind.log_likelihood


@pytest.mark.parametrize("bias", [separate("state"), separate("output", persistence=0.9), RAW])
def test_a_checkpoint_changes_nothing(bias):
    problem = ring()
    system, rows = problem.system([bias], {"kind": "enkf", "members": 8}), problem.observations()
    second = assimilate(system, rows[9:], assimilate(system, rows[:9]).checkpoint)
    np.testing.assert_array_equal(reported(second)[0], reported(assimilate(system, rows))[0][3:])


@pytest.mark.parametrize("enters", ["state", "output"])
def test_a_forecast_uses_the_separate_bias(enters):
    problem = ring()
    system = problem.system([separate(enters)])
    plan, analyses = Plan(SystemSpec(**system)), assimilate(system, problem.observations())
    horizon = Horizon(plan, ForecastSpec(steps=1), STEPS[-1])
    outlook = forecast(resume(plan, analyses.checkpoint), horizon, [], lambda step: None)
    x, b = analyses.mean[-1], analyses.estimates["b"].mean[-1]
    expected = problem.M @ (x if enters == "state" else x - b) + b
    np.testing.assert_allclose(outlook.report[0, 0, :5], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("enters", "size"), [("state", 0.08), ("output", 0.5)])
def test_the_separate_filter_learns_a_field_with_a_small_localised_ensemble(enters, size):
    field = size * np.sin(2 * np.pi * np.arange(20) / 20)
    blind, aware = run_experiment(
        {
            "model": {"kind": "lorenz96", "size": 20},
            "prior": {"variance": 1},
            "model_error": {"variance": 0.001},
            "sensors": [{"kind": "direct", "variance": 0.01}],
            "method": {"kind": "letkf", "members": 10, "localization": {"radius": 8}},
            "truth": {
                "spin_up": 200,
                "steps": 600,
                "bias": [{"enters": enters, "value": field.tolist()}],
            },
            "burn_in": 400,
            "runs": [
                {"name": "blind"},
                {"name": "aware", "bias": [separate(enters, separate={"gamma": 0.1})]},
            ],
        }
    ).runs
    assert aware.scores.analysis_rmse < blind.scores.analysis_rmse / 2
    assert np.sqrt(np.mean((aware.estimates["b"].mean - field) ** 2)) < size / 4


@pytest.mark.parametrize("kind", EXACT)
def test_with_the_raw_covariance_the_state_has_the_gain_of_the_uncorrected_ensemble(kind):
    problem = ring(q=0.02 if kind == "kf" else 0)
    exact, H, means = Augmented(problem, [RAW]), problem.H, []
    for gap, y in zip(np.diff([0, *STEPS]), problem.values, strict=True):
        exact.run(gap)
        x, P = exact.z[:5], exact.P[:5, :5]
        exact.analyse(y)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + exact.R)
        exact.z[:5] = x + K @ (y - H @ (x + exact.z[5:]))
        means.append(exact.report()[0])
    mean, sd = reported(assimilate(problem.system([RAW], EXACT[kind]), problem.observations()))
    corrected_mean, corrected_sd, _ = Augmented(problem, [RAW]).filter()
    np.testing.assert_allclose([mean, sd], [means, corrected_sd], rtol=0, atol=1e-10)
    # The two agree until the state and the bias have become correlated.
    np.testing.assert_allclose(mean[0], corrected_mean[0], rtol=0, atol=1e-10)
    assert abs(mean - corrected_mean).max() > 0.01


@pytest.mark.parametrize(
    ("biases", "method", "field"),
    [
        ([separate("state")], {"kind": "none"}, "bias.0.separate"),
        ([RAW], {"kind": "none"}, "bias.0.forecast_covariance"),
        ([separate("state"), separate("output", name="c")], None, "bias.1.separate"),
        ([separate("state"), RAW], None, "bias.1.forecast_covariance"),
    ],
)
def test_a_second_stage_that_could_not_run_is_refused(biases, method, field):
    with pytest.raises(InputError) as refusal:
        check(SystemSpec(**ring().system(biases, method)))
    assert refusal.value.field == field
