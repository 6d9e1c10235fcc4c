import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate, run_experiment
from da_engine.geometry.layout import Layout
from tests.support.engine import analyse, walk

FORECAST = np.random.default_rng(0).normal(size=(7, 4)) * [1, 2, 3, 0]
ROWS = [{"index": 0, "value": 1, "variance": 0.1}, {"index": 2, "value": -2, "variance": 1}]


def anomalies(members=FORECAST, **inflation):
    """Of the analysis, whose mean no inflation may move."""
    plain, inflated = (
        analyse(members, ROWS, {"kind": "etkf", "inflation": given}, Layout.ring(4)).members
        for given in ({}, inflation)
    )
    assert_allclose(inflated.mean(axis=0), plain.mean(axis=0), atol=1e-12)
    return inflated - inflated.mean(axis=0)


def test_a_factor_multiplies_the_anomalies():
    assert_allclose(anomalies(factor=1.3), 1.3 * anomalies())


def test_rtpp_relaxes_the_anomalies_to_the_forecasts():
    assert_allclose(anomalies(rtpp=0.3), 0.7 * anomalies() + 0.3 * (FORECAST - FORECAST.mean(0)))


def test_rtps_relaxes_each_spread_to_the_forecasts():
    plain, relaxed = anomalies(), anomalies(rtps=0.3)
    assert_allclose(relaxed.std(axis=0), 0.7 * plain.std(axis=0) + 0.3 * FORECAST.std(axis=0))
    assert_allclose(np.corrcoef(relaxed.T[:3]), np.corrcoef(plain.T[:3]))


def test_the_factor_comes_after_the_relaxations():
    assert_allclose(anomalies(rtpp=0.2, rtps=0.3, factor=2), 2 * anomalies(rtpp=0.2, rtps=0.3))


def test_additive_inflation_is_a_share_of_the_mean_variance():
    members = np.random.default_rng(1).normal(size=(5000, 4)) * [1, 2, 3, 0]
    plain = anomalies(members)
    noise = anomalies(members, additive_relative=0.4) - plain
    expected = 0.4 * plain.var(axis=0).mean()
    assert_allclose(np.cov(noise.T) / expected, np.eye(4), atol=0.08)


def test_the_kalman_filters_factor_multiplies_the_standard_deviation():
    rows = [{"time": 1, "value": 0}, {"time": 2, "value": 0}]
    found = assimilate(walk(method={"kind": "kf", "inflation": {"factor": 2}}), rows)
    assert_allclose(found.sd[:, 0] ** 2, [4 * 1 / 2, 4 * 2 / 3])


@pytest.mark.parametrize("start", [1.0, 2.0])
def test_adaptive_inflation_finds_the_factor_that_stands_for_a_missing_model_error(start):
    # With q = r = 1 the Kalman filter's variances are 1.618 and 0.618: their ratio is 1.618^2.
    rng = np.random.default_rng(0)
    values = rng.normal(size=1500).cumsum() + rng.normal(size=1500)
    rows = [{"time": time, "value": value} for time, value in enumerate(values.tolist(), 1)]
    inflation = {"adaptive": True, "factor": start}
    found = assimilate(walk(method={"kind": "etkf", "members": 3, "inflation": inflation}), rows)
    assert (found.sd[500:] ** 2).mean() == pytest.approx(1.618, rel=0.15)


@pytest.mark.parametrize(
    ("method", "tuned"),
    [
        ({"kind": "enkf", "members": 40}, 1.06),
        ({"kind": "letkf", "members": 7, "localization": {"radius": 14.56}}, 1.04),
    ],
)
def test_adaptive_inflation_does_as_well_as_a_tuned_factor_on_lorenz96(method, tuned):
    inflations = {"tuned": {"factor": tuned}, "adaptive": {"adaptive": True}, "none": {}}
    experiment = {
        "model": {"kind": "lorenz96"},
        "prior": {"variance": 0.1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "truth": {"spin_up": 500, "steps": 1200},
        "burn_in": 400,
        "runs": [{"name": n, "method": method | {"inflation": i}} for n, i in inflations.items()],
    }
    tuned, adaptive, none = (run.scores.analysis_rmse for run in run_experiment(experiment).runs)
    assert adaptive < 1.1 * tuned
    assert none > 2 * tuned
