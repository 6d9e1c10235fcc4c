import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import assimilate, run_experiment
from tests.support.conditioning import condition
from tests.support.engine import walk
from tests.support.windows import four

STEPS = np.array([1, 2, 4, 5, 9, 80])


@pytest.mark.parametrize(
    "method", [{"kind": "kf"}, {"kind": "etkf", "members": 5}, four(80)], ids=str
)
@pytest.mark.parametrize("enters", ["state", "sensor"])
def test_a_periodic_bias_is_a_regression_on_a_cosine_and_a_sine(method, enters):
    bias = {"name": "b", "enters": enters, "mean": 0.5, "variance": 2, "period": 7.5}
    y = np.random.default_rng(0).normal(size=len(STEPS))
    rows = [{"time": step, "value": value} for step, value in zip(STEPS, y, strict=True)]
    found = assimilate(walk(bias=[bias | {"persistence": 0.99}], method=method), rows)

    wave = (0.99 * np.exp(2j * np.pi / 7.5)) ** np.arange(81)
    seen = np.cumsum(wave)[STEPS - 1] if enters == "state" else wave[STEPS]
    H = np.column_stack([np.ones(len(y)), seen.real, seen.imag])
    mean, P, _ = condition(np.array([0, 0.5, 0]), np.diag([1, 2, 2]), H, np.eye(len(y)), y)
    last = np.array([[0, wave[-1].real, wave[-1].imag], [0, -wave[-1].imag, wave[-1].real]])
    assert_allclose(found.estimates["b"].mean[-1], last @ mean)
    assert_allclose(found.estimates["b"].sd[-1] ** 2, (last @ P @ last.T).diagonal())


def test_4dvar_recovers_a_daily_forcing_that_a_constant_bias_cannot():
    bias = {"name": "b", "enters": "tendency", "shape": "uniform", "variance": 1}
    body = {
        "model": {"kind": "lorenz96", "size": 8},
        "prior": {"variance": 0.01},
        "sensors": [{"kind": "direct", "variance": 1e-4}],
        "method": four(20, grow_window=True),
        "truth": {
            "steps": 20,
            "spin_up": 100,
            "bias": [{"enters": "tendency", "value": 0.8, "period": 10}],
        },
        "forecast_steps": 10,
        "runs": [
            {"name": "constant", "bias": [bias]},
            {"name": "daily", "bias": [bias | {"period": 10}]},
        ],
    }
    constant, daily = run_experiment(body).runs
    assert daily.estimates["b"].mean == pytest.approx([0.8, 0], abs=0.03)
    assert daily.scores.forecast_rmse < constant.scores.forecast_rmse / 5
