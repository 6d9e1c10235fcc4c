"""The iterative smoother's published score, and each smoother's cost against a record's length.

OPENBLAS_NUM_THREADS=1 python benchmarks/smoothers.py
"""

import time
from statistics import median
from typing import Any

import numpy as np

from da_engine import assimilate, run_experiment
from service.presets import presets

LENGTHS = (1000, 4000)


def lorenz63() -> None:
    began = time.process_time()
    (run,) = run_experiment(presets()["lorenz63-ienks"].body).runs
    scores = [replicate.scores.analysis_rmse or float("inf") for replicate in run.replicates]
    print(
        f"lorenz63-ienks: median {median(scores):.3f}, from {min(scores):.3f} to "
        f"{max(scores):.3f}, in {time.process_time() - began:.0f} CPU s"
    )


def microseconds_a_step(method: dict[str, Any], steps: int) -> float:
    system = {
        "model": {"kind": "linear", "matrix": (0.9 * np.roll(np.eye(10), 1, axis=0)).tolist()},
        "prior": {"mean": 0, "variance": 1},
        "model_error": {"variance": 0.1},
        "sensors": [{"kind": "direct", "variables": ["x0"], "variance": 1}],
        "method": method,
    }
    values = np.random.default_rng(0).standard_normal(steps)
    rows = [{"time": step, "value": value} for step, value in enumerate(values)]
    began = time.process_time()
    assimilate(system, rows)
    return (time.process_time() - began) / steps * 1e6


if __name__ == "__main__":
    lorenz63()
    print("\n| Method |", " | ".join(f"{steps:,} steps" for steps in LENGTHS), "|")
    for kind in ("kf", "ks", "enks", "ienks"):
        method = {"kind": kind} | ({"members": 50} if "en" in kind else {})
        microseconds_a_step(method, 10)
        costs = (f"{microseconds_a_step(method, steps):.0f}" for steps in LENGTHS)
        print(f"| `{kind}` |", " | ".join(costs), "|", flush=True)
