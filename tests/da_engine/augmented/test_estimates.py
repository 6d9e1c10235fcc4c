import numpy as np
import pytest

from da_engine.augmented.estimates import prior_report
from da_engine.augmented.views import Report
from da_engine.cycling import resume
from tests.support.engine import plan_of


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
