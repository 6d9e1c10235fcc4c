import tracemalloc

import numpy as np
import pytest

from da_engine.plan.footprint import Extent, window_bytes
from da_engine.plan.observations import Observations
from da_engine.workflows.smooth import reanalyse
from tests.support.engine import plan_of


def traced(size, steps, method, stride=2):
    """The peak of smoothing one window that is observed at every step, and its estimate."""
    plan = plan_of(
        {
            "model": {"kind": "lorenz96", "size": size, "dt": 0.01},
            "prior": {"mean": 8, "variance": 0.1},
            "model_error": {"variance": 0.01},
            "sensors": [{"kind": "direct", "stride": stride, "variance": 1}],
            "method": method,
        }
    )
    step, sensor = np.divmod(np.arange(steps * len(plan.sensors)), len(plan.sensors))
    value = 8 + np.sin(sensor + step)
    rows = Observations.of(
        len(step),
        1,
        step=step + 1,
        time=0.0 * step,
        sensor=sensor,
        value=value,
        variance=np.ones(1),
    )
    reanalyse(plan, rows[:1], True)  # so that compiling is not measured
    tracemalloc.start()
    reanalyse(plan, rows, True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, window_bytes(plan, Extent.of_rows(plan, rows.step, True))


@pytest.mark.parametrize(
    ("size", "steps", "method", "stride"),
    [
        (60, 50, {"kind": "ks"}, 2),
        (4, 500, {"kind": "ks"}, 2),
        (2000, 10, {"kind": "enks", "members": 40}, 2),
        (2000, 10, {"kind": "enks", "members": 40}, 100),
        (10, 10, {"kind": "enks", "members": 1000}, 2),
        (2000, 10, {"kind": "ienks", "members": 40, "iterations": 2}, 2),
        (2000, 10, {"kind": "ienks", "members": 40, "iterations": 2}, 100),
        (40, 10, {"kind": "ienks", "members": 300, "iterations": 2}, 10),
        (2000, 10, {"kind": "4dvar", "window": 10, "constraint": "weak"}, 100),
        (4000, 2, {"kind": "3dvar", "samples": 300}, 2),
        (500, 2, {"kind": "3dvar"}, 2),
    ],
)
def test_the_estimate_is_above_the_measured_peak_and_near_it(size, steps, method, stride):
    peak, estimate = traced(size, steps, method, stride)
    assert peak < estimate < 3 * peak


@pytest.mark.parametrize("method", [{"kind": "ks"}, {"kind": "enks", "members": 20}], ids=str)
def test_memory_is_linear_in_the_length_of_the_record(method):
    short, long = (traced(20, steps, method)[0] for steps in (100, 300))
    assert long < 3.1 * short
