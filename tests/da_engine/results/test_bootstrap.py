import numpy as np
import pytest
from scipy.signal import lfilter

from da_engine.results.bootstrap import Blocks, interval, paired_gain


def errors(rng, times, sensors, memory):
    """Of variance 1, half of which all sensors share. Both halves have the lag-1 `memory`."""
    white = rng.normal(size=(times + 100, sensors + 1)) * np.sqrt((1 - memory**2) / 2)
    red = lfilter([1], [1, -memory], white, axis=0)[100:]
    return (red[:, 1:] + red[:, :1]).ravel()


@pytest.mark.parametrize(("times", "memory"), [(60, 0), (400, 0.8)])
def test_intervals_hold_the_truth_about_95_times_in_100(times, memory):
    rng, steps, trials = np.random.default_rng(0), np.arange(times).repeat(5), 250
    held = np.zeros(3)
    for _ in range(trials):
        first, second = (errors(rng, times, 5, memory) for _ in range(2))
        of_mean, of_square = Blocks(steps, first, 0), Blocks(steps, first**2, 0)
        intervals = (
            interval(of_mean.mean(first))[:, 0],
            interval(np.sqrt(of_square.magnitude(first**2)))[:, 0],
            paired_gain(steps, first + 0.75 * second, first).interval,
        )
        held += [a <= truth <= b for (a, b), truth in zip(intervals, (0, 1, 0.25), strict=True)]
    # Three standard errors of the count, each way.
    assert abs(held / trials - 0.95).max() < 3 * np.sqrt(0.95 * 0.05 / trials)


def test_pairing_finds_a_gain_that_is_far_inside_each_forecasts_own_interval():
    steps, error = np.arange(300), errors(np.random.default_rng(0), 300, 1, 0.5)
    gain = paired_gain(steps, error, 0.99 * error)
    assert gain.rmse == pytest.approx(0.01 * np.sqrt(np.mean(error**2)))
    assert 0 < gain.interval[0] < gain.rmse < gain.interval[1]
    assert (
        gain
        == paired_gain(steps, error, 0.99 * error)
        != paired_gain(steps, error, 0.99 * error, 1)
    )


def test_one_storm_does_not_hide_a_gain_that_holds_at_every_time():
    steps = np.arange(400)
    surge = 0.2 + 3 * np.exp(-(((steps - 150) / 30) ** 2))
    assert paired_gain(steps, surge, np.full(400, 0.01)).interval[0] > 0


def test_a_gain_is_of_the_rows_that_both_have():
    steps, before, after = np.arange(3), np.array([3, np.nan, 9]), np.array([1, 5, np.nan])
    assert paired_gain(steps, before, after).model_dump() == {"rmse": 2, "interval": None}
    assert paired_gain(steps[1:], before[1:], after[1:]) is None
    assert paired_gain(steps[:0], before[:0], after[:0]) is None
