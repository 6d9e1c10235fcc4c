import numpy as np
import pytest
import scoringrules
from scipy.stats import norm

from da_engine.results import skill
from da_engine.results.forecasts import Forecasts, Hindcast
from da_engine.results.skill import SensorsOfRows, skill_by_lead

COUNT = 300
SENSORS = SensorsOfRows(np.arange(COUNT) % 3 - 1, ["a", "b"])
OBSERVED = np.random.default_rng(0).gamma(2, size=COUNT)


def forecasts(mean, variance):
    row = np.arange(COUNT)
    return Forecasts(np.ones(COUNT, dtype=int), row // 3, row, mean, variance, mean - OBSERVED)


def test_the_scores_are_those_of_scoringrules_in_all_and_by_sensor():
    rng = np.random.default_rng(1)
    mean, sd = OBSERVED + rng.normal(0.3, 1, COUNT), rng.uniform(0.3, 2, COUNT)
    (lead,) = skill_by_lead(Hindcast(forecasts(mean, sd**2), {}), [1], sensors=SENSORS)
    assert list(lead.sensors) == ["a", "b"]
    for found, rows in ((lead, slice(None)), (lead.sensors["b"], slice(2, None, 3))):
        y, mu, sigma = OBSERVED[rows], mean[rows], sd[rows]
        lower, upper = norm.interval(0.9, mu, sigma)
        assert found.count == len(y)
        assert found.crps == pytest.approx(scoringrules.crps_normal(y, mu, sigma).mean(), rel=1e-12)
        assert found.rmse == pytest.approx(np.linalg.norm(mu - y) / np.sqrt(len(y)))
        assert found.bias == pytest.approx(mu.mean() - y.mean())
        # The interval score exceeds the width just where the interval misses.
        penalty = scoringrules.interval_score(y, lower, upper, 0.1) - (upper - lower)
        assert found.coverage == pytest.approx(np.mean(penalty < 1e-9))
        for name, (low, high) in found.intervals:
            assert low < getattr(found, name) < high


def test_a_forecast_without_a_spread_has_its_absolute_error_and_no_coverage():
    point = forecasts(np.full(COUNT, 2.0), np.full(COUNT, np.nan))
    (lead,) = skill_by_lead(Hindcast(point, {}), [1])
    assert lead.crps == pytest.approx(abs(OBSERVED - 2).mean())
    assert (lead.coverage, lead.intervals.coverage) == (None, None)


def test_a_baseline_is_scored_where_it_has_a_forecast_and_compared_only_there():
    own = forecasts(OBSERVED + np.where(np.arange(COUNT) < 30, 100, 1), np.ones(COUNT))
    late = forecasts(OBSERVED + np.where(np.arange(COUNT) < 30, np.nan, 3), np.ones(COUNT))
    (lead,) = skill_by_lead(Hindcast(own, {"persistence": late}), [1])
    baseline = lead.baselines.persistence
    assert (baseline.count, baseline.rmse, baseline.gain.rmse) == pytest.approx((270, 3, 2))


def test_too_many_sensors_are_left_to_the_file(monkeypatch):
    monkeypatch.setattr(skill, "MOST_SENSOR_SCORES", 1)
    hindcast = Hindcast(forecasts(OBSERVED, np.ones(COUNT)), {})
    assert skill_by_lead(hindcast, [1], sensors=SENSORS)[0].sensors is None
