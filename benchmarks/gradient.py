"""What a 4D-Var gradient costs in forward runs, and the memory of a whole analysis.

OPENBLAS_NUM_THREADS=1 python benchmarks/gradient.py
"""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from da_engine.methods.record import Record
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec.system import SystemSpec
from da_engine.state.observed import by_step
from da_engine.workflows.cycling import cycle, resume

SOAR = {"kind": "soar", "length": 2}


def system(model: dict[str, Any], window: int, **changes: Any) -> dict[str, Any]:
    return {
        "model": model,
        "prior": {"mean": 0, "variance": 0.04},
        "sensors": [{"kind": "direct", "variance": 0.04}],
        "method": {"kind": "4dvar", "window": window},
    } | changes


def lorenz96(size: int, weak: bool = False) -> dict[str, Any]:
    body = system({"kind": "lorenz96", "size": size}, 8)
    body["prior"]["correlation"] = SOAR
    if weak:
        body["method"]["constraint"], body["model_error"] = "weak", {"variance": 0.001}
    return body


def twin(body: dict[str, Any], every: int) -> tuple[Plan, Observations]:
    """One window of observations of a truth on the attractor, and a background near it."""
    plan, rng = Plan(SystemSpec.model_validate(body)), np.random.default_rng(0)
    model, z = resume(plan).system, plan.prior_mean[None].copy()
    z[0, : plan.n] = plan.spec.model.usual_start() + rng.normal(0, 0.1, plan.n)
    model.advance(z, 0, 200)
    body["prior"]["mean"] = (z[0, : plan.n] + plan.prior.sources[0][1].sample(rng, 1)[0]).tolist()
    steps, values = np.arange(every, body["method"]["window"] + 1, every), []
    for step in steps:
        model.advance(z, step - every, every)
        values.append(z[0, : plan.n] + rng.normal(0, 0.2, plan.n))
    return Plan(SystemSpec.model_validate(body)), Observations.of(
        len(steps) * plan.n,
        plan.layout.fields[0].points.shape[1],
        step=steps.repeat(plan.n),
        time=np.zeros(1),
        sensor=np.tile(np.arange(plan.n), len(steps)),
        value=np.concatenate(values),
        variance=np.full(1, 0.04),
    )


def fastest(*jobs: Callable[[], object]) -> list[float]:
    """CPU seconds of each. They take turns, so that a busy machine slows all alike."""
    best = [np.inf] * len(jobs)
    for _ in range(30):
        for number, job in enumerate(jobs):
            began = time.process_time()
            for _ in range(5):
                job()
            best[number] = min(best[number], (time.process_time() - began) / 5)
    return best


def gradient_row(name: str, body: dict[str, Any], every: int) -> None:
    plan, rows = twin(body, every)
    method, places = resume(plan), np.arange(len(rows))
    record = Record(np.zeros(len(rows), dtype=np.int8), (), lambda step: None)
    window = method.open(list(by_step(method.system, rows, places)), record)
    cost, v = method.pose(window, record).cost, np.full(window.size, 0.01)
    forward, both = fastest(lambda: cost.at(v), lambda: cost.gradient(cost.at(v)))
    print(f"| {name} | {window.size:,} | {forward * 1e3:.2f} | {both / forward:.1f} |")


def memory_row(size: int, weak: bool) -> None:
    plan, rows = twin(lorenz96(size, weak), 2)
    began = time.process_time()
    (report,) = cycle(resume(plan), rows).windows
    seconds = time.process_time() - began
    tracemalloc.start()
    cycle(resume(plan), rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert report.converged
    print(
        f"| {size:,} | {'weak' if weak else 'strong'} | {report.iterations} | {seconds:.2f} "
        f"| {peak / 1e6:.0f} | {8 * size**2 / 1e6:.0f} |"
    )


if __name__ == "__main__":
    print("| Case | Controls | Forward run, ms | Cost and gradient, in forward runs |")
    print("|---|---|---|---|")
    for size in (40, 1000, 10_000):
        gradient_row(f"Lorenz-96, {size:,} variables, 8 steps", lorenz96(size), 2)
    gradient_row("The same, weak", lorenz96(10_000, weak=True), 2)
    long = system({"kind": "lorenz96", "size": 10_000}, 20)
    gradient_row("10,000 variables, diagonal B, observed once after 20 steps", long, 20)
    gradient_row("Advection, 100 cells, 8 steps", system({"kind": "advection"}, 8), 2)
    coupled = {"kind": "coupled", "integrator": "rk2"}
    alpha, bias = (
        {"alpha": {"variance": 1e-4}},
        [{"name": "b", "enters": "state", "variance": 0.01}],
    )
    gradient_row("Coupled, 250 steps, with alpha", system(coupled, 250, estimate=alpha), 10)
    gradient_row("Coupled, 250 steps, with a state bias", system(coupled, 250, bias=bias), 10)
    print("\n| Variables | Constraint | Iterations | CPU s | Peak MB | One n-by-n matrix, MB |")
    print("|---|---|---|---|---|---|")
    for size in (2500, 5000, 10_000):
        memory_row(size, weak=False)
    memory_row(10_000, weak=True)
