from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from da_engine.results.contest import Contest, Showing
from da_engine.results.forecasts import Forecasts


def forecasts(error, variance=1.0):
    """Of (times, sensors), with the series of each row."""
    step, sensor = np.divmod(np.arange(error.size), error.shape[1])
    variance = np.broadcast_to(variance, error.shape).ravel()
    rows, ones = np.arange(error.size), np.ones(error.size, int)
    return Forecasts(ones, step, rows, error.ravel(), variance, error.ravel()), sensor


def test_a_gain_is_the_same_in_any_units():
    error = np.random.default_rng(0).normal(size=(50, 2))
    gains = []
    for units in np.array([[1, 1], [1, 1e6]]):
        contest = Contest(*forecasts(error * units, units**2))
        halved = units * [0.5, 1]
        gains.append(contest.showing(forecasts(error * halved, halved**2)[0]).gain)
    assert gains == pytest.approx([0.25, 0.25])


def test_a_rival_that_loses_one_forecast_has_no_showing():
    own, series = forecasts(np.ones((20, 1)))
    lost = replace(own, error=np.append(np.nan, np.zeros(19)))
    assert Contest(own, series).showing(lost) is None
    assert Contest(lost, series).showing(own).gain < 0


@pytest.mark.parametrize("memory", [0, 0.7])
def test_the_luckiest_of_many_is_seldom_significant(memory):
    rng, contest = np.random.default_rng(1), Contest(*forecasts(np.ones((300, 1))))
    together = alone = 0
    for _ in range(100):
        gains = lfilter([1e-4], [1, -memory], rng.normal(size=(30, 300)))
        rivals = [Showing(each, 1) for each in gains]
        together += (p := contest.p_values(rivals)).min() <= 0.1
        alone += contest.p_values([rivals[p.argmin()]])[0] <= 0.1
    assert 2 <= together <= 19  # 10 are expected, with a standard deviation of 3
    assert alone > 85


def test_copies_of_a_rival_count_as_one():
    contest = Contest(*forecasts(np.ones((100, 1))))
    rival = Showing(np.random.default_rng(2).normal(0.2, 1, 100) / 1e3, 1)
    assert contest.p_values([rival] * 40)[0] == contest.p_values([rival])[0] < 0.1
