import numpy as np
import pytest

from da_engine import assimilate, run_experiment
from da_engine.results.estimates import prior_report
from da_engine.state.views import Report
from da_engine.workflows.cycling import resume
from tests.support.engine import plan_of, walk


@pytest.mark.parametrize("period", [None, 12])
@pytest.mark.parametrize("shape", ["per_variable", "uniform", {"basis": [[1, 2, 0], [0, 1, -3]]}])
def test_the_priors_report_is_that_of_a_kalman_filter_that_has_seen_nothing(shape, period):
    offset = {"name": "c", "enters": "output", "shape": shape, "period": period, "mean": 0.5}
    plan = plan_of(
        {
            "model": {"kind": "lorenz63"},
            "prior": {"mean": [1, 2, 3], "variance": [4, 5, 6]},
            "bias": [offset | {"variance": 2}, {"name": "b", "enters": "state", "variance": 0}],
            "estimate": {"rho": {"variance": 0.01, "transform": "log"}},
            "method": {"kind": "kf"},
        }
    )
    method = resume(plan)
    np.testing.assert_allclose(prior_report(plan), method.belief.moments(Report(method.system)))


FACTOR = "method.inflation.factor"
ADAPTIVE = {"kind": "etkf", "members": 3, "inflation": {"adaptive": True, "factor": 1.2}}
CLIMBING = [{"time": time, "value": 2.0 * time} for time in range(1, 21)]


def test_the_reported_factor_is_the_one_that_adaptive_inflation_applied():
    found = assimilate(walk(method=ADAPTIVE), CLIMBING)
    after = found.sd[:, 0] ** 2
    before = np.append(1, after[:-1])
    factor = found.estimates[FACTOR]
    # A level that persists, read with variance 1, goes from P to P / (1 + P) before inflation.
    np.testing.assert_allclose(factor.mean[:, 0] ** 2, after * (1 + before) / before)
    assert factor.mean[-1] > 1.5
    assert np.isnan(factor.sd).all()
    assert prior_report(plan_of(walk(method=ADAPTIVE)))[0].tolist() == [0, 1.2]


def test_an_experiment_reports_the_last_factor_of_a_mixture_too():
    memory = {"variance": 0.01, "memory": {"kind": "exponential", "timescale": 1}}
    estimate = {"model_error.memory.timescale": {"variance": 0.1, "nodes": 5}}
    system = walk(method=ADAPTIVE, model_error=memory, estimate=estimate)
    (run,) = run_experiment(system | {"observations": CLIMBING}).runs
    for name, series in assimilate(system, CLIMBING).estimates.items():
        assert run.estimates[name].mean == pytest.approx(series.mean[-1])
    assert run.estimates[FACTOR].mean[0] > 1.5
    assert run.estimates[FACTOR].sd == [None]
