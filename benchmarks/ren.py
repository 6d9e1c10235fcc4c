"""The figures of docs/memory-results.md and docs/tuning.md.

python -m benchmarks.ren [PART ...]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.exact_errors import exact_errors
from da_engine import run_experiment
from da_engine.plan import Plan
from da_engine.plan.twin import Twin, with_mean
from da_engine.results.experiment import Replicate, RunResult
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.system import SystemSpec
from da_engine.spec.tuning import TuningSpec
from da_engine.workflows.experiment.samples import observations_of
from da_engine.workflows.experiment.truth import run_truth
from da_engine.workflows.tune import tune
from service.presets import presets
from service.presets.ren import DECAY, FREQUENCY, TIMESCALE, exponential, scalar

Body = dict[str, Any]


def preset(name: str, **changes: Any) -> Body:
    return presets()[f"ren-{name}"].body | changes


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def estimates(outcome: RunResult | Replicate) -> str:
    return ", ".join(
        f"{name.rpartition('.')[2]} {found.mean[0]:.3f} ± {found.sd[0]:.3f}"
        for name, found in outcome.estimates.items()
        if name.startswith("model_error")
    )


def table(body: Body, *scores: str) -> list[RunResult]:
    """A row for each point, with its CPU time."""
    results = []
    for run in body["runs"]:
        began = time.process_time()
        points = run_experiment(body | {"runs": [run]}).runs
        each = f"{(time.process_time() - began) / len(points):.0f} s"
        for point in points:
            shown = [f"{getattr(point.scores, score):.3g}" for score in scores]
            codes = [f.code for f in point.findings if f.code != "memory_by_augmentation"]
            row(point.name, *point.sweep.values(), estimates(point), *shown, each, *codes)
        results += points
    return results


def wrong_memory() -> None:
    row("Observed every", "True", "Assumed", "Exact", "Sampled", "Ten, enks", "Ten, ks")
    for every in (4, 20):
        for true, assumed in ((2, 2), (1, 10), (10, 1)):
            values = {"truth.observe_every": every, f"truth.{TIMESCALE}": true, TIMESCALE: assumed}
            sweep = {path: [value] for path, value in values.items()}
            body = preset("wrong-memory", sweep=sweep, replicates=1000)
            (exact,), (run,) = exact_errors(body), run_experiment(body).runs
            each = [replicate.scores.mse_over_variance or 0 for replicate in run.replicates]
            sampled = f"{run.scores.mse_over_variance:.3f} ± {np.std(each) / len(each) ** 0.5:.3f}"
            ten = run_experiment(preset("wrong-memory-ten", sweep=sweep)).runs
            ratios = (f"{run.scores.mse_over_variance:.3f}" for run in ten)
            row(every, true, assumed, f"{exact.mse_over_variance:.3f}", sampled, *ratios)


def timescale() -> None:
    table(preset("timescale"))


def one_record() -> None:
    body = preset("timescale", sweep={}, seed=1)
    table(body | {"runs": body["runs"][1:], "truth": body["truth"] | {"initial_variance": 0}})


def coverage() -> None:
    """The filter has the smoother's likelihood, at half its cost."""
    body = preset("timescale", sweep={}, replicates=100, seed=1)
    body["runs"] = [body["runs"][-1] | {"method": {"kind": "kf"}}]
    body["truth"] = body["truth"] | {"initial_variance": 0}
    found = [each.estimates[TIMESCALE] for each in run_experiment(body).runs[0].replicates]
    means, sds = np.array([(each.mean[0], each.sd[0]) for each in found], dtype=float).T
    row("Mean", "Scatter", "Mean sd", "Within 1.96 sd", "Within 0.15")
    moments = (f"{value:.3f}" for value in (means.mean(), means.std(ddof=1), sds.mean()))
    row(*moments, (abs(means - 0.5) < 1.96 * sds).sum(), (abs(means - 0.5) < 0.15).sum())


def iterations() -> None:
    table(preset("iterations"))


def joint_map() -> None:
    table(preset("map"), "trajectory_rmse")


def oscillating() -> None:
    table(preset("oscillating"))


def quadrants() -> None:
    table(preset("quadrants"))


def logistic() -> None:
    *_, run = table(preset("logistic"), "background_rmse")
    decay, frequency = (run.estimates[name].mean[0] or 0 for name in (DECAY, FREQUENCY))
    row("Fitted lag-1 correlation", f"{decay * np.cos(2 * np.pi * frequency):.3f}")
    row("Offline", run.step_errors)


def channel() -> None:
    scores = "background_rmse", "analysis_rmse", "analysis_spread"
    table(preset("channel"), *scores)
    body = preset("channel", sweep={"sensors.0.stride": [[3, 3]]}, replicates=8)
    for run in run_experiment(body).runs:
        row(run.name, *map(estimates, run.replicates))


def channel_members() -> None:
    body = preset("channel", sweep={"sensors.0.stride": [[3, 3]]}, replicates=3)
    body["runs"] = [body["runs"][-1] | {"method": {"kind": "etkf", "members": 500}}]
    row("likelihood, 500 members", *map(estimates, run_experiment(body).runs[0].replicates))


def _tuned_records(twin_body: Body, system: Body, fit: list[str], count: int) -> None:
    """Does the sd of each fit match the scatter of the fits, from one truth to the next?"""
    spec, fits, began = ExperimentSpec.model_validate(twin_body), [], time.process_time()
    assert spec.truth
    twin = Twin(spec, spec.truth)
    for seed in range(count):
        truth = run_truth(twin, np.random.SeedSequence(seed), lambda _: None)
        plan = Plan(with_mean(SystemSpec.model_validate(system | {"seed": seed}), truth.start))
        rows = observations_of(twin, truth, plan, slice(None))
        fits.append(tune(plan, rows, TuningSpec(fit=fit))[0])
    cost = np.mean([each.evaluations for each in fits]), (time.process_time() - began) / count
    row("Setting", "Records", "Mean fit", "Scatter", "RMS sd", "Runs", "CPU s")
    for path in fit:
        found = [(each.fitted[path].mean, each.fitted[path].sd) for each in fits]
        means, sds = np.array(found, dtype=float).T
        moments = means.mean(), means.std(ddof=1), np.sqrt((sds**2).mean())
        row(path, count, *(f"{value:.4g}" for value in moments), *(f"{c:.0f}" for c in cost))


def tuning() -> None:
    twin = scalar(exponential(2), exponential(1), 15)
    system = {name: part for name, part in twin.items() if name != "truth"}
    _tuned_records(
        twin, system | {"method": {"kind": "kf"}}, ["model_error.variance", TIMESCALE], 20
    )


def inflation() -> None:
    system = {
        "model": {"kind": "lorenz96", "size": 40, "dt": 0.05},
        "prior": {"variance": 0.1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "method": {"kind": "enkf", "members": 30},
    }
    truth = {"steps": 300, "spin_up": 500, "initial_variance": 1}
    _tuned_records(system | {"truth": truth}, system, ["method.inflation.factor"], 8)


PARTS: list[Callable[[], None]] = [
    wrong_memory,
    timescale,
    one_record,
    coverage,
    iterations,
    joint_map,
    oscillating,
    quadrants,
    logistic,
    channel,
    channel_members,
    tuning,
    inflation,
]

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}")
        by_name[name]()
