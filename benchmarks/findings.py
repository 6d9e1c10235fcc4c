"""How often each finding is made on seeded linear twins, and what reading the findings costs.

Each twin is 1,000 cycles of a stable linear model with Q = R = I, through the Kalman filter. It is
assimilated four times: as specified; with its first sensor biased by one sd; without model_error;
and with a sensor variance four times too large. Five times as many well-specified twins then
count the false alarms of depends_on_state.

    python benchmarks/findings.py [twins]
"""

import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from scipy.special import ndtr, ndtri

from da_engine import run_experiment
from da_engine.core.arrays import Floats
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.outcomes import Fits
from da_engine.results.sums import Sums
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import cycle, resume

CYCLES = 1000
MODELS = {
    "scalar 0.5": np.array([[0.5]]),
    "scalar 0.8": np.array([[0.8]]),
    "scalar 0.9": np.array([[0.9]]),
    "ring of 10": 0.5 * np.eye(10) + 0.3 * np.roll(np.eye(10), 1, axis=1),
}
FAULTS = {
    "none": ({}, None),
    "sensor bias": ({}, "bias"),
    "no Q": ({"model_error": None}, "overconfident"),
    "4 R": ({"sensors": [{"kind": "direct", "variance": 4}]}, "underconfident"),
}


USUAL: dict[str, object] = {
    "prior": {"mean": 0, "variance": 1},
    "model_error": {"variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "kf"},
}


def plan_of(**system: object) -> Plan:
    return Plan(SystemSpec.model_validate(USUAL | system))


def rows_of(plan: Plan, values: Floats, first_step: int = 1) -> Observations:
    steps, sensors = np.indices(values.shape).reshape(2, -1)
    return Observations.of(
        values.size,
        1,
        step=steps + first_step,
        time=np.zeros(1),
        sensor=sensors,
        value=values.ravel(),
        variance=plan.sensors.variance[sensors],
    )


def observe(M: Floats, P: Floats, rng: np.random.Generator) -> Floats:
    x, path = rng.multivariate_normal(np.zeros(len(M)), P), []
    for noise in rng.normal(size=(CYCLES, len(M))):
        path.append(x := M @ x + noise)
    return np.array(path) + rng.normal(size=(CYCLES, len(M)))


def best_power(M: Floats) -> float:
    """Of the best two-sided test at 1% that seeks nothing but the first sensor's bias."""
    identity = np.eye(len(M))
    P = solve_discrete_are(M.T, identity, identity, identity)
    K = P @ np.linalg.inv(P + identity)
    left = np.linalg.solve(identity - M @ (identity - K), identity - M)[:, 0]
    return float(ndtr(np.sqrt(CYCLES * left @ np.linalg.solve(P + identity, left)) - ndtri(0.995)))


def calibrate(name: str, M: Floats, twins: int) -> None:
    P = solve_discrete_lyapunov(M, np.eye(len(M)))
    names = [f"x{i}" for i in range(len(M))]
    system = {
        "model": {"kind": "linear", "variables": names, "matrix": M.tolist()},
        "prior": {"mean": 0, "covariance": ((P + P.T) / 2).tolist()},
    }
    print(f"{name} (no test finds the bias more often than {best_power(M):.1%})")
    for fault, (change, right) in FAULTS.items():
        plan, codes, hits = plan_of(**system, **change), Counter[str](), 0
        for seed in range(twins):
            values = observe(M, P, np.random.default_rng([seed, *name.encode()]))
            values[:, 0] += fault == "sensor bias"
            rows = rows_of(plan, values)
            sums = Sums.empty().plus(rows, cycle(resume(plan), rows, roles=()).fits, plan=plan)
            found = consistency_findings(plan, sums)
            codes.update({finding.code for finding in found})
            if right == "bias":
                found = [finding for finding in found if "'x0'" in finding.message]
            hits += any(right in (None, finding.code) for finding in found)
        print(f"  {fault:12} {right or 'any':15}{hits / twins:6.1%}  {dict(codes)}", flush=True)


def state_alarms(twins: int) -> None:
    """The false alarms of depends_on_state, where forecasts follow their own innovations most."""
    walk = {"kind": "linear", "variables": ["level"]}
    lorenz = {"model_error": None, "prior": {"variance": 1}}
    cases: dict[str, tuple[int, dict[str, object]]] = {
        "random walk, 100 cycles": (100, {"model": walk}),
        "random walk, 1,000 cycles": (1000, {"model": walk}),
        "scalar 0.5, 100 cycles": (100, {"model": walk | {"matrix": [[0.5]]}}),
        "ring of 10, 300 cycles": (
            300,
            {"model": {"kind": "linear", "matrix": MODELS["ring of 10"].tolist()}},
        ),
        "Lorenz-63, ETKF, 300 cycles": (
            300,
            lorenz | {"model": {"kind": "lorenz63"}, "method": {"kind": "etkf", "members": 20}},
        ),
    }
    for name, (steps, system) in cases.items():
        truth = {
            "steps": steps,
            "initial_variance": 1,
            "model_error": (USUAL | system)["model_error"],
        }
        (run,) = run_experiment(USUAL | system | {"truth": truth, "replicates": twins}).runs
        codes = [{finding.code for finding in one.findings} for one in run.replicates]
        count = sum("depends_on_state" in each for each in codes)
        print(
            f"{name:30} depends_on_state {count}, any {sum(map(bool, codes))}, of {twins}",
            flush=True,
        )


def least_time(run: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def cost(sensors: int, cycles: int) -> None:
    """Every sensor is biased, which is the most work."""
    model = {"kind": "lorenz96", "size": sensors}
    plan = plan_of(model=model, method={"kind": "etkf", "members": 2})
    sums, rng, at_once = Sums.empty(), np.random.default_rng(0), min(10**6 // sensors, cycles)
    for step in range(0, cycles, at_once):
        rows = rows_of(plan, rng.normal(5, 1, (at_once, sensors)), step)
        ones = np.ones(len(rows))
        fits = Fits(np.zeros(len(rows), np.int8), rows.value, rows.value / 2, ones, ones)
        sums = sums.plus(rows, fits, plan=plan)
    findings = least_time(partial(consistency_findings, plan, sums))
    statistics = least_time(partial(sums.by_source, plan))
    size = sum(array.nbytes for array in sums.pack("").values())
    print(
        f"{sensors:7,} sensors {cycles:9,} cycles: findings {findings * 1000:5.1f} ms, "
        f"statistics {statistics * 1000:5.1f} ms, {size:,} bytes"
    )


if __name__ == "__main__":
    for shape in (10, 100), (10, 1_000_000), (100_000, 100):
        cost(*shape)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name, M in MODELS.items():
        calibrate(name, M, count)
    state_alarms(5 * count)
