"""The tables of docs/variational-results.md.

OPENBLAS_NUM_THREADS=1 python benchmarks/howes.py [section ...]
"""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from da_engine import run_experiment
from da_engine.methods.record import Record
from da_engine.methods.variational.consistency import PRODUCTS, differences, expected_products
from da_engine.plan import Plan
from da_engine.plan.experiment import points_of
from da_engine.plan.twin import Twin, with_mean
from da_engine.spec.experiment import ExperimentSpec
from da_engine.state.observed import by_step
from da_engine.workflows.cycling import resume
from da_engine.workflows.experiment.samples import observations_of, perturbed_start, sampled_history
from da_engine.workflows.experiment.truth import run_truth
from service.presets.howes import PRESETS

BODIES = {preset.name: preset.body for preset in PRESETS}


def row(*cells: Any, digits: int = 3) -> None:
    def shown(cell: Any) -> str:
        if isinstance(cell, str):
            return cell
        return " ".join(map(shown, cell)) if isinstance(cell, Iterable) else f"{cell:.{digits}g}"

    print("|", " | ".join(map(shown, cells)), "|", flush=True)


def problems(body: dict[str, Any], count: int) -> Iterator[tuple[Any, Any]]:
    """The method, and its first window posed, for `count` independent truths."""
    spec = ExperimentSpec.model_validate(body)
    (point,), twin, rng = points_of(spec), Twin(spec, spec.truth), np.random.default_rng(0)
    plan = Plan(with_mean(point.system, 0.0))
    method = resume(plan)
    for number in range(count):
        truth = run_truth(twin, np.random.SeedSequence(number), lambda step: None)
        method.belief.mean = perturbed_start(twin, truth, plan, rng)[None]
        rows = observations_of(twin, truth, plan, slice(None))
        record = Record(np.zeros(len(rows), dtype=np.int8), (), lambda step: None)
        cycle = list(by_step(method.system, rows, np.arange(len(rows))))
        yield method, method.pose(method.open(cycle, record), record)


def only(preset: str, run: str, **options: Any) -> dict[str, Any]:
    (chosen,) = (one for one in BODIES[preset]["runs"] if one["name"] == run)
    return BODIES[preset] | {"runs": [chosen | {"method": chosen["method"] | options}]}


def rms(values: Any, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(np.square(values), axis=axis))


def diagnostics() -> None:
    """Table 6.1: the RMS difference between the sampled and the expected matrices."""
    for run in ("strong", "weak"):
        sampled, count = 0, 1000
        for method, problem in problems(only("howes-diagnostics", run), count):
            analysis = method.solve(problem).point.path
            factors = differences(problem, analysis)
            sampled += np.array([np.outer(*factors[[i, j]]) for i, j in PRODUCTS.values()]) / count
        expected, perfect = expected_products(problem.spread, problem.R, problem.R, run == "weak")
        row(run, *rms(sampled - expected, (1, 2)), digits=2)
        row(f"{run}, against a perfect model's", *rms(sampled - perfect, (1, 2)), digits=2)
    for run in run_experiment(BODIES["howes-diagnostics"]).runs:
        row(run.name, *(dict(relation).values() for _, relation in run.windows.consistency))
    for run in run_experiment(BODIES["howes-model-error-check"]).runs:
        row(*run.sweep.values(), *dict(run.windows.model_error).values())


def estimated() -> None:
    """Table 7.1: the RMS error of each block of R*, estimated from 5,000 innovations."""
    body = only(
        "howes-advection-a", "estimated", observation_error="estimated_full", twin_samples=5000
    )
    ((method, problem),), spec = problems(body, 1), ExperimentSpec.model_validate(body)
    twin, history = Twin(spec, spec.truth), method.history
    history.load(sampled_history(twin, points_of(spec)[0].system, lambda: None))
    error = (
        history.mean(history.slots(problem.cost.window)) - problem.spread.Yq.T @ problem.spread.Yq
    )
    row(*(rms(error[i : i + 100, i : i + 100]) for i in range(0, 400, 100)), digits=2)


def closed_form(Q: float, R: float) -> list[float]:
    """The expected RMSE of the initial state with R, R* and its diagonal, by dense algebra."""
    identity, cells = np.eye(100), np.arange(100)
    D = (np.roll(identity, 1, axis=1) - np.roll(identity, -1, axis=1)) / 2
    M = np.linalg.solve(identity + D, identity - D)
    z = 10 / np.pi * np.sin(np.pi * abs(cells - cells[:, None]) / 100) / 0.4
    B, steps = 0.04 * (1 + z) * np.exp(-z), (2, 4, 6, 8)
    G = np.block([[np.linalg.matrix_power(M, i - j) * (j <= i) for j in range(9)] for i in steps])
    H, star = G[:, :100], R * np.eye(400) + Q * G[:, 100:] @ G[:, 100:].T
    scores = []
    for used in (R * np.eye(400), star, np.diag(star.diagonal())):
        K = B @ H.T @ np.linalg.inv(H @ B @ H.T + used)
        left = identity - K @ H
        scores.append(np.sqrt(np.trace(left @ B @ left.T + K @ star @ K.T) / 100))
    return scores


def advection() -> None:
    """Table 7.2: the RMSE of the initial state."""
    for condition in "abc":
        body = BODIES[f"howes-advection-{condition}"]
        scores = [run.scores.initial_rmse for run in run_experiment(body).runs]
        exact = closed_form(body["model_error"]["variance"], body["sensors"][0]["variance"])
        row(condition.upper(), *scores, exact, digits=4)


def coupled() -> None:
    """Table 7.4: the RMSE of each initial variable, and its standard error."""
    for condition in "abcde":
        for run in run_experiment(BODIES[f"howes-coupled-{condition}"]).runs:
            squares = np.square([one.scores.per_variable.initial_rmse for one in run.replicates])
            score = np.sqrt(squares.mean(axis=0))
            error = squares.std(axis=0) / np.sqrt(len(squares)) / (2 * score)
            cells = (f"{s:.2f} ± {e:.2f}" for s, e in zip(score, error, strict=True))
            row(
                condition.upper(),
                run.name,
                *cells,
                run.windows.iterations,
                run.windows.not_converged,
            )


def coupling() -> None:
    """Chapter 8: the RMSE of the forecast, and where the minimiser ends."""
    variants = {name: BODIES[name] for name in BODIES if "forecast_steps" in BODIES[name]}
    howes = {"kind": "polak_ribiere", "tolerance": 1e-3, "iterations": 200}
    variants["with Howes's minimiser"] = only("howes-bias", "coupling", minimizer=howes)
    variants["without grow_window"] = only("howes-bias", "bias", grow_window=False)
    for name, body in variants.items():
        for run in run_experiment(body).runs:
            scores, windows = run.scores, run.windows
            alphas = [
                one.estimates["alpha"].mean[0] for one in run.replicates if "alpha" in one.estimates
            ]
            drifts = [one.estimates["drift"].mean for one in run.replicates if run.name == "bias"]
            found = f"{rms(drifts):.1g}" if drifts else sorted(alphas)
            row(
                name,
                run.name,
                scores.per_variable.forecast_rmse,
                scores.forecast_rmse,
                scores.trajectory_rmse,
                windows.not_converged,
                found,
            )


def lorenz96() -> None:
    """3D-Var's analysis RMSE."""
    row(run_experiment(BODIES["lorenz96-3dvar"]).runs[0].scores.analysis_rmse)


SECTIONS = [diagnostics, estimated, advection, coupled, coupling, lorenz96]

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            began = time.process_time()
            print(section.__doc__)
            section()
            print(f"{time.process_time() - began:.0f} CPU s\n")
