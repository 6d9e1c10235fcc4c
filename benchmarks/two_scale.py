"""What a learned quartic gains on the two-scale Lorenz-96 model, beside the targets.

It runs the presets two-scale-wilks and two-scale-lorenz. Each replicate has its own truth, learns
for 2,000 cycles and is scored on the next 1,000. Scores are the median, and the range.

    python benchmarks/two_scale.py [replicates]
"""

import sys

import numpy as np

from da_engine import run_experiment
from service.presets import presets

TARGETS = {"two-scale-wilks": (0.17, 0.95), "two-scale-lorenz": (0.24, 1.05)}
"""For the learned term: the RMSE of the analyses, and of the forecasts at the longest lead."""


def summary(values: list[float | None]) -> str:
    known = np.array(values, dtype=float)
    return f"{np.median(known):.3f} ({known.min():.3f} to {known.max():.3f})"


def measure(name: str, replicates: int) -> None:
    body = presets()[name].body | {"replicates": replicates}
    lead = max(body["leads"]) * body["model"]["dt"]
    print(f"{name}: at most {TARGETS[name][0]}, and {TARGETS[name][1]} at lead {lead:g}")
    for run in run_experiment(body).runs:
        forecasts = [one.leads[-1] for one in run.replicates if one.leads]
        print(
            f"  {run.name:16} analysis {summary([r.scores.analysis_rmse for r in run.replicates])}"
            f"  forecast {summary([one.mean_rmse for one in forecasts])}"
            f"  pooled {summary([one.rmse for one in forecasts])}"
            f"  coverage {summary([one.coverage for one in forecasts])}"
            f"  diverged {sum(one.diverged for one in run.replicates)}",
            flush=True,
        )


if __name__ == "__main__":
    for preset in TARGETS:
        measure(preset, int(sys.argv[1]) if len(sys.argv) > 1 else 5)
