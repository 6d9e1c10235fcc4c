import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from da_engine import assimilate, run_experiment
from da_engine.geometry.layout import Layout
from service.presets import presets
from tests.support.engine import analyse, walk

SIZE, OBSERVED = 12, [0, 3, 4, 9]


def problem(count, r):
    rng = np.random.default_rng(count)
    E, y = rng.normal(size=(count, SIZE)), rng.normal(size=len(OBSERVED))
    rows = [{"index": i, "value": v, "variance": r} for i, v in zip(OBSERVED, y, strict=True)]
    return E, y, rows, np.cov(E.T), np.eye(SIZE)[OBSERVED], r * np.eye(len(y))


@pytest.mark.parametrize(("count", "r"), [(6, 0.5), (100, 0.5), (6, 1e-8)])
def test_the_mean_is_kalmans_and_the_covariance_has_the_papers_extra_term(count, r):
    E, y, rows, P, H, R = problem(count, r)
    S, mean = H @ P @ H.T + R, E.mean(axis=0)
    K = P @ H.T @ np.linalg.inv(S)
    found = analyse(E, rows, {"kind": "denkf"}, Layout.ring(SIZE))
    assert_allclose(found.members.mean(axis=0), mean + K @ (y - H @ mean), atol=1e-10)
    assert_allclose(np.cov(found.members.T), P - K @ H @ P + K @ H @ P @ H.T @ K.T / 4, atol=1e-10)
    assert found.record.log_likelihood == pytest.approx(multivariate_normal(H @ mean, S).logpdf(y))


def test_localisation_tapers_both_covariances_of_the_gain():
    E, y, rows, P, H, R = problem(6, 0.5)
    apart = abs(np.arange(SIZE) - np.arange(SIZE)[:, None])
    ratio = np.minimum(apart, SIZE - apart) / 5.5
    P *= np.where(ratio < 1, np.exp(-9 * ratio**2), 0)
    K, mean = P @ H.T @ np.linalg.inv(H @ P @ H.T + R), E.mean(axis=0)
    method = {"kind": "denkf", "localization": {"radius": 5.5, "taper": "gaussian"}}
    found = analyse(E, rows, method, Layout.ring(SIZE)).members
    assert_allclose(found, E + K @ (y - H @ mean) - (E - mean) @ H.T @ K.T / 2, atol=1e-10)


@pytest.mark.parametrize("treatment", [{"variance": 1}, {"separate": {"gamma": 0.5}}])
def test_it_learns_a_bias_as_the_kalman_filter_does_in_its_first_analysis(treatment):
    bias, rows = [{"name": "b", "enters": "state"} | treatment], [{"time": 1, "value": 3}]
    exact = assimilate(walk(bias=bias), rows)
    found = assimilate(walk(bias=bias, method={"kind": "denkf", "members": 5}), rows)
    assert_allclose(found.mean, exact.mean)
    assert_allclose(found.estimates["b"].mean, exact.estimates["b"].mean)


@pytest.mark.slow
def test_it_has_the_published_error_on_lorenz_96():
    (run,) = run_experiment(presets()["lorenz96-denkf"].body).runs
    errors = [replicate.scores.analysis_rmse for replicate in run.replicates]
    assert len(errors) == 9
    assert np.median(errors) == pytest.approx(0.18, abs=0.01)
