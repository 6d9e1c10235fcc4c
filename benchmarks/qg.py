"""The cost of the quasi-geostrophic channel, and twins on a small grid and on the full one.

OPENBLAS_NUM_THREADS=1 python benchmarks/qg.py
"""

import resource
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from da_engine import run_experiment
from da_engine.plan import Plan
from da_engine.spec.system import SystemSpec
from da_engine.state.system import System

MEMBERS = 500


def errors(sd: float, length: float) -> dict[str, Any]:
    correlation = {"kind": "gaussian", "length": length, "between_levels": 0.5}
    return {"variance": sd**2, "correlation": correlation}


def cost_row(name: str, job: Callable[[], object]) -> None:
    began = time.process_time()
    job()
    seconds = time.process_time() - began
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"| {name} | {seconds:.2f} | {seconds / MEMBERS * 1e3:.1f} | {peak / 1e6:.0f} |")


def costs() -> None:
    prior = {"mean": 0} | errors(100, 250_000)
    body = {"model": {"kind": "qg"}, "prior": prior, "method": {"kind": "none"}}
    plan, rng = Plan(SystemSpec.model_validate(body)), np.random.default_rng(0)
    system, covariance = System(plan), plan.prior.sources[0][1]
    Z = plan.spec.model.usual_start() + covariance.sample(rng, MEMBERS)
    system.advance(Z[:1], 0, 1)
    print(f"| {MEMBERS} members, {Z.nbytes / 1e6:.0f} MB | CPU s | ms a member | Further MB |")
    print("|---|---|---|---|")
    cost_row("One step", lambda: system.advance(Z, 0, 1))
    cost_row("One draw of correlated errors", lambda: covariance.sample(rng, MEMBERS))


def twin_rows(
    model: dict[str, Any], length: float, truth: dict[str, Any], methods: list[dict[str, Any]]
) -> None:
    for method in methods:
        body = {
            "model": model,
            "prior": errors(2000, length),
            "model_error": errors(100, length),
            "sensors": [{"kind": "direct", "stride": [3, 3], "variance": 300**2}],
            "truth": truth | {"observe_every": 10, "model_error": errors(100, length)},
            "method": method,
        }
        began = time.process_time()
        scores = run_experiment(body).runs[0].scores
        print(
            f"| {model['nx']} x {model['ny']} | {method['kind']} | {method['members']} "
            f"| {scores.background_rmse:.0f} | {scores.analysis_rmse:.0f} "
            f"| {scores.analysis_spread:.0f} | {time.process_time() - began:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    costs()
    print("\n| Grid | Method | Members | Background RMSE | Analysis RMSE | Spread | CPU s |")
    print("|---|---|---|---|---|---|---|")
    local = {"kind": "letkf", "localization": {"taper": "gaspari_cohn", "radius": 150_000}}
    etkf = {"kind": "etkf", "members": MEMBERS}
    twin_rows(
        {"kind": "qg", "nx": 32, "ny": 17, "dx": 10_000},
        30_000,
        {"spin_up": 200, "steps": 100},
        [{"kind": "none", "members": 40}, local | {"members": 40}, local | {"members": 80}, etkf],
    )
    twin_rows({"kind": "qg", "nx": 257, "ny": 129}, 250_000, {"spin_up": 2000, "steps": 20}, [etkf])
    print(
        f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.1f} GB"
    )
