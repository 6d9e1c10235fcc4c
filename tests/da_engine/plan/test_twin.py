"""A twin's scores, against their definitions worked out by hand."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from da_engine import run_experiment

DRIFT, VARIANCE = np.array([1.0, -2.0]), np.array([0.5, 3.0])
STILL = {
    "model": {"kind": "linear", "variables": ["u", "v"]},
    "prior": {"mean": 0, "variance": VARIANCE.tolist()},
    "sensors": [{"kind": "direct", "variance": 1e-20}],
    "method": {"kind": "none"},
    "truth": {
        "initial": 0,
        "steps": 9,
        "observe_every": 2,
        "bias": [{"enters": "state", "value": DRIFT.tolist()}],
    },
}


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def crps(error, sd):
    below = quad(lambda x: norm.cdf(x, scale=sd) ** 2, -np.inf, error)[0]
    return below + quad(lambda x: norm.sf(x, scale=sd) ** 2, error, np.inf)[0]


@pytest.mark.parametrize(
    ("burn_in", "observed", "scored"),
    [(0, [2, 4, 6, 8], range(10)), (3, [4, 6, 8], range(4, 10)), (4, [6, 8], range(5, 10))],
)
def test_the_scores_of_a_model_that_stands_still_while_the_truth_drifts(burn_in, observed, scored):
    scores = run_experiment(STILL | {"burn_in": burn_in, "forecast_steps": 3}).runs[0].scores
    error = np.outer(np.arange(13), DRIFT)
    expected = {
        "analysis_rmse": rms(error[observed], axis=1).mean(),
        "background_rmse": rms(error[observed], axis=1).mean(),
        "analysis_spread": np.sqrt(VARIANCE.mean()),
        "trajectory_rmse": rms(error[scored]),
        "forecast_rmse": rms(error[10:]),
        "innovation_rms": rms(error[observed]),
        "mse_over_variance": rms(error[burn_in + 1 : 10]) ** 2 / VARIANCE.mean(),
        "crps": np.vectorize(crps)(error[observed], np.sqrt(VARIANCE)).mean(),
    }
    assert {name: getattr(scores, name) for name in expected} == pytest.approx(expected)
    assert scores.per_variable.analysis_rmse == pytest.approx(rms(error[observed], axis=0))
    assert scores.per_variable.forecast_rmse == pytest.approx(rms(error[10:], axis=0))


def test_the_background_is_scored_before_the_update_and_the_trajectory_after():
    body = STILL | {"method": {"kind": "kf"}, "model_error": {"variance": 1}}
    scores = run_experiment(body).runs[0].scores
    assert scores.analysis_rmse == pytest.approx(0, abs=1e-8)
    assert scores.background_rmse == pytest.approx(2 * rms(DRIFT))
    assert scores.trajectory_rmse == pytest.approx(rms(np.outer([0, 1] * 5, DRIFT)))


def test_replicates_are_averaged_or_pooled_as_each_score_is_defined():
    truth = STILL["truth"] | {"initial_variance": 25}
    (run,) = run_experiment(STILL | {"truth": truth, "replicates": 4}).runs
    each = [replicate.scores for replicate in run.replicates]
    assert run.scores.analysis_rmse == pytest.approx(np.mean([s.analysis_rmse for s in each]))
    assert run.scores.trajectory_rmse == pytest.approx(rms([s.trajectory_rmse for s in each]))
    assert run.scores.mse_over_variance == pytest.approx(
        np.mean([s.mse_over_variance for s in each])
    )


def test_without_a_mean_the_background_is_the_true_start_plus_a_draw_from_the_prior():
    body = STILL | {"prior": {"variance": VARIANCE.tolist()}, "replicates": 300}
    (run,) = run_experiment(body | {"truth": {"initial": 100, "steps": 1}}).runs
    assert run.scores.per_variable.analysis_rmse == pytest.approx(np.sqrt(VARIANCE), rel=0.12)


def test_the_corrected_state_is_what_is_scored():
    truth = {"initial": 0, "steps": 2, "bias": [{"enters": "output", "value": 3}]}
    known = {"name": "c", "enters": "output", "mean": 3, "variance": 0}
    runs = [{"name": "blind"}, {"name": "aware", "bias": [known]}]
    blind, aware = run_experiment(STILL | {"truth": truth, "runs": runs}).runs
    assert (blind.scores.analysis_rmse, aware.scores.analysis_rmse) == pytest.approx((3, 0))


def test_a_likelihood_of_no_whole_cycle_after_the_burn_in_is_null():
    experiment = STILL | {"method": {"kind": "ks"}, "burn_in": 2}
    assert run_experiment(experiment).runs[0].scores.log_likelihood is None
