"""Analysis RMSE of the filter presets with their tuned inflation, and with adaptive inflation."""

from statistics import median

from threadpoolctl import threadpool_limits

from da_engine import run_experiment
from service.presets.dapper import PRESETS


def main() -> None:
    print("preset          inflation  median  lowest  highest  diverged")
    for preset in PRESETS:
        tuned = preset.body["method"]
        if tuned["kind"] == "ienks":
            continue
        adaptive = tuned | {"inflation": {"adaptive": True}}
        for label, method in ("tuned", tuned), ("adaptive", adaptive):
            (run,) = run_experiment(preset.body | {"method": method}).runs
            scores = [one.scores.analysis_rmse or float("inf") for one in run.replicates]
            lost = sum(one.diverged for one in run.replicates)
            print(
                f"{preset.name:15} {label:9} {median(scores):7.3f} {min(scores):7.3f} "
                f"{max(scores):8.3f} {lost:4} of {len(scores)}"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
