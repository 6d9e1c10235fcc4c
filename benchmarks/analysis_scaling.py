"""Processor time and peak memory of one analysis, from 100,000 to a million variables.

The state is a global latitude-longitude grid with 20 members. There is one observation, at a random
location, for every 20 variables, and the radius shrinks so that each point sees about 30 of them.
Exits with an error if the cost of a variable grows by more than half.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import EARTH_RADIUS_KM, Sphere
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec.system import SystemSpec
from da_engine.workflows.analyse import analyse_forecast

SIZES = 100_000, 300_000, 1_000_000
MEMBERS, VARIABLES_AN_OBSERVATION, OBSERVATIONS_IN_REACH = 20, 20, 30


def seconds_to_analyse(kind: str, size: int) -> float:
    rng, mesh, p = np.random.default_rng(0), (size // 1000, 1000), size // VARIABLES_AN_OBSERVATION
    axes = np.linspace(-90, 90, mesh[0]), np.arange(mesh[1]) * 360 / mesh[1]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    layout = Layout(Sphere(), (Field("x", points, np.arange(size)[None], mesh=mesh),))
    latitudes, longitudes = np.degrees(np.arcsin(rng.uniform(-1, 1, p))), rng.uniform(0, 360, p)
    observations = Observations.of(
        p,
        dimensions=2,
        time=np.zeros(1),
        field=np.zeros(1, dtype=np.int64),
        location=np.column_stack([latitudes, longitudes, np.full(p, np.nan)]),
        value=rng.normal(size=p),
        variance=np.ones(1),
    )
    method: dict[str, Any] = {"kind": kind, "members": MEMBERS}
    if kind == "letkf":
        radius = 2 * EARTH_RADIUS_KM * np.sqrt(OBSERVATIONS_IN_REACH / p)
        method["localization"] = {"radius": radius}
    spec = SystemSpec.model_validate({"model": {"kind": "external"}, "method": method})
    forecast = rng.normal(size=(MEMBERS, size))

    start = time.process_time()
    cycle = analyse_forecast(Plan(spec, layout), None, forecast, observations)
    seconds = time.process_time() - start
    fits = cycle.record.fits
    assert fits.residual @ fits.residual < fits.innovation @ fits.innovation
    return seconds


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(kind: str, size: int) -> tuple[float, float]:
    """The memory includes the forecast and its grid, but not the interpreter and its libraries."""
    seconds_to_analyse(kind, 4000)
    before = peak_megabytes()
    times = [seconds_to_analyse(kind, size)]
    megabytes = peak_megabytes() - before
    while sum(times) < 2:
        times.append(seconds_to_analyse(kind, size))
    return float(np.median(times)), megabytes


def main() -> None:
    print("method  variables  forecast MB  seconds  peak MB")
    growth = []
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    # A process for each measurement, because a peak cannot be reset.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for kind in "etkf", "letkf":
            costs = []
            for size in SIZES:
                seconds, megabytes = pool.submit(measure, kind, size).result()
                forecast = size * MEMBERS * 8 / 1e6
                print(f"{kind:6} {size:10,} {forecast:12.0f} {seconds:8.3f} {megabytes:8.0f}")
                costs.append(np.array([seconds, megabytes]) / size)
            growth.append(costs[-1] / costs[0])
            print("  cost of a variable: time x {:.2f}, memory x {:.2f}".format(*growth[-1]))
    if np.max(growth) > 1.5:
        sys.exit("The cost grows faster than the state.")


if __name__ == "__main__":
    main()
