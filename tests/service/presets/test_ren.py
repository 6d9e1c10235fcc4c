import numpy as np
import pytest

from da_engine import run_experiment
from service.presets import presets
from service.presets.ren import TIMESCALE


def test_the_error_of_a_linear_model_of_the_logistic_map_is_diagnosed():
    body = presets()["ren-logistic"].body
    free = {"runs": [], "method": {"kind": "none"}, "bias": []}
    (run,) = run_experiment(body | free | {"truth": body["truth"] | {"observe_every": 800}}).runs
    found = run.step_errors
    assert found.mean == pytest.approx([0.266], abs=0.02)
    assert np.square(found.sd) == pytest.approx([0.16], abs=0.02)
    assert found.autocorrelation[0] == pytest.approx([-0.43], abs=0.05)


def test_the_likelihood_moves_a_wrong_timescale_to_the_truth():
    body = presets()["ren-timescale"].body
    short = {"runs": body["runs"][-1:], "sweep": {}, "truth": body["truth"] | {"steps": 300}}
    (run,) = run_experiment(body | short).runs
    (mean,), (sd,) = run.estimates[TIMESCALE].mean, run.estimates[TIMESCALE].sd
    assert abs(mean - 0.5) < 3 * sd < 0.45
