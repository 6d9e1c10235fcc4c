"""What one per-variable bias costs on Lorenz-96, in processor time and in memory."""

import time
import tracemalloc
from typing import Any

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.experiment import points_of
from da_engine.plan.observations import Observations
from da_engine.plan.twin import Twin, with_mean
from da_engine.spec.experiment import ExperimentSpec
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.experiment.truth import run_truth

LOCAL = {"localization": {"taper": "gaussian", "radius": 12}}
BIASES: dict[str, dict[str, Any]] = {
    "tendency": {"enters": "tendency", "variance": 0.1},
    "state": {"enters": "state", "variance": 0.001},
    "output": {"enters": "output", "variance": 0.1},
    "sensor": {"enters": "sensor", "variance": 0.1},
    "noisy": {"enters": "state", "variance": 0.001, "noise_variance": 1e-6, "persistence": 0.99},
    "separate": {"enters": "state", "separate": {"gamma": 0.01}},
    "raw": {"enters": "output", "variance": 0.1, "forecast_covariance": "raw"},
}


def stream(
    kind: str, size: int, steps: int, every: int, bias: str | None
) -> tuple[Plan, Observations]:
    """A system and its observations. Only assimilating them is measured, as in a stream."""
    spec = ExperimentSpec.model_validate(
        {
            "model": {"kind": "lorenz96", "size": size},
            "prior": {"variance": 0.1},
            "sensors": [{"kind": "direct", "variance": 1}],
            "truth": {"initial_variance": 1, "spin_up": 20, "steps": steps, "observe_every": every},
            "method": {"kind": kind, "members": 40} | ({} if kind == "etkf" else LOCAL),
            "bias": [{"name": "b"} | BIASES[bias]] if bias else [],
        }
    )
    (point,) = points_of(spec)
    assert point.truth
    truth = run_truth(Twin(spec, point.truth), np.random.SeedSequence(0), lambda step: None)
    rows = Observations.of(
        truth.values.size,
        1,
        step=truth.observed_steps.repeat(size),
        time=np.zeros(1),
        sensor=np.tile(np.arange(size), len(truth.values)),
        value=truth.values.ravel(),
        variance=np.ones(truth.values.size),
    )
    return Plan(with_mean(point.system, truth.start)), rows


def seconds(plan: Plan, rows: Observations) -> float:
    start = time.process_time()
    cycle(resume(plan), rows)
    return time.process_time() - start


def megabytes(plan: Plan, rows: Observations) -> float:
    tracemalloc.start()
    cycle(resume(plan), rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    print("Time over the blind run's (the least of 3, taken in turn); the target is 2.5")
    print("method, variables, steps between observations:", *BIASES)
    for setting in [
        ("etkf", 40, 200, 1),
        ("etkf", 40, 1000, 10),
        ("etkf", 40, 2000, 50),
        ("enkf", 40, 200, 1),
        ("letkf", 40, 50, 1),
        ("etkf", 4000, 10, 1),
        ("etkf", 4000, 40, 10),
        ("etkf", 4000, 100, 50),
        ("enkf", 4000, 4, 1),
        ("letkf", 1000, 3, 1),
    ]:
        cases = [stream(*setting, bias) for bias in (None, *BIASES)]
        rounds = [[seconds(*case) for case in cases] for _ in range(3)]
        blind, *aware = map(min, zip(*rounds, strict=True))
        print(f"{setting[0]}, {setting[1]}, {setting[3]}:", *(f"{t / blind:.2f}" for t in aware))
    print("\nPeak MB of NumPy and Python allocations, blind and with a state bias")
    for kind, sizes in {"etkf": (4000, 16_000, 64_000), "letkf": (2000, 8000, 32_000)}.items():
        for size in sizes:
            peaks = [megabytes(*stream(kind, size, 1, 1, bias)) for bias in (None, "state")]
            print(f"{kind}, {size}:", *(f"{peak:.0f}" for peak in peaks))


if __name__ == "__main__":
    main()
