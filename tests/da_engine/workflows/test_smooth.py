import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from da_engine.numerics import threads
from da_engine.workflows.smooth import reanalyse
from tests.support.engine import plan_of, walk
from tests.support.windows import admitted, everywhere, four

SIZE = 150


@pytest.mark.parametrize(
    "method",
    [{"kind": "ks"}, {"kind": "enks", "members": 120}, {"kind": "ienks", "members": 120}, four(2)],
    ids=lambda method: method["kind"],
)
def test_a_reanalysis_is_the_same_on_any_number_of_threads(method, monkeypatch):
    """Full covariances, large enough for BLAS to share out their decompositions."""
    rng, found = np.random.default_rng(0), []
    root = rng.normal(size=(SIZE, 2 * SIZE))
    full = {"covariance": (root @ root.T / SIZE).tolist()}
    system = walk(
        model={"kind": "advection", "size": SIZE},
        prior={"mean": 0} | full,
        sensors=[{"kind": "direct"} | full],
        method=method,
    )
    rows = everywhere(rng.normal(size=(2, SIZE)), [0.1, 0.3])
    for count in 1, 2:
        monkeypatch.setattr(threads, "THREADS", count)
        with threadpool_limits(count, "blas"):
            plan = plan_of(system)
            track, record = reanalyse(plan, admitted(plan, rows), every_step=True)
        found.append([*track.mean.flat, *track.variance.flat, record.log_likelihood])
    assert_array_equal(*found)
