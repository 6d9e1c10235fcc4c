"""One window of Ren's (2022) full quasi-geostrophic case, under the stochastic EnKS.

OPENBLAS_NUM_THREADS=1 python benchmarks/qg_window.py
"""

import resource
import time
from typing import Any

from da_engine import run_experiment
from da_engine.plan import Plan
from da_engine.plan.experiment import check_experiment
from da_engine.plan.footprint import Extent, window_bytes
from da_engine.plan.twin import with_mean
from da_engine.spec.experiment import ExperimentSpec

WINDOW = 10


def errors(sd: float) -> dict[str, Any]:
    """Gaussian over 50 points, as in Ren's section 5.3.1."""
    correlation = {"kind": "gaussian", "length": 250_000, "between_levels": 0.5}
    return {"variance": sd**2, "correlation": correlation}


MODEL_ERROR = errors(100) | {"memory": {"kind": "exponential", "timescale": 1}}
EXPERIMENT = {
    "model": {"kind": "qg", "nx": 257, "ny": 129},
    "prior": errors(2000),
    "model_error": MODEL_ERROR,
    "sensors": [{"kind": "direct", "stride": [3, 3], "variance": 300**2}],
    "truth": {
        "spin_up": 2000,
        "steps": WINDOW,
        "observe_every": WINDOW,
        "model_error": MODEL_ERROR,
    },
    "method": {"kind": "enks", "members": 500, "window": WINDOW},
}

if __name__ == "__main__":
    (point,) = check_experiment(ExperimentSpec.model_validate(EXPERIMENT), has_observations=False)
    plan = Plan(with_mean(point.system, 0.0))
    estimate = window_bytes(plan, Extent.of_twin(plan, WINDOW, WINDOW))
    print(f"{plan.size:,} columns, {len(plan.sensors):,} observations", flush=True)
    began, started = time.process_time(), time.monotonic()
    scores = run_experiment(EXPERIMENT).runs[0].scores
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"CPU {time.process_time() - began:.0f} s, wall {time.monotonic() - started:.0f} s")
    print(f"Peak memory {peak / 1e9:.1f} GB, estimated {estimate / 1e9:.1f} GB")
    for name in ("background_rmse", "analysis_rmse", "analysis_spread", "trajectory_rmse"):
        print(f"{name} {getattr(scores, name):.1f}")
