"""Regression on predictors.

python -m benchmarks.regression seoul FILE | cost | service | loss
"""

import json
import sys
import time
import tracemalloc
from contextlib import closing
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from da_engine.core.named import named
from da_engine.plan import Plan, stations
from da_engine.plan.admission import completed
from da_engine.plan.footprint import estimated_bytes
from da_engine.plan.observations import Observations
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.hindcast import forecast_record
from tests.support.local import Local
from tests.support.pages import done, fed

NAMES = [f"p{k}" for k in range(17)]
_COMMON = {"enters": "sensor", "shape": "uniform"}
COMMON: list[dict[str, Any]] = [
    _COMMON | {"name": "common", "variance": 1, "noise_variance": 0.001},
    _COMMON | {"name": "day", "variance": 0.5, "noise_variance": 0.5, "persistence": 0},
]


def regression(names: list[str], noise: float = 0, **shape: object) -> dict[str, Any]:
    per_sensor = shape.get("per_sensor")
    return {
        "name": "own" if per_sensor else "shared",
        "enters": "sensor",
        "shape": {"kind": "regression", "predictors": names, **shape},
        "variance": 0.003 if per_sensor else 0.03,
        "noise_variance": noise,
    }


SHARED, DRIFTING = regression(NAMES), regression(NAMES, 1e-5)
OWN = regression(NAMES, 1e-6, per_sensor=True)
CASES = {
    "shared": [SHARED],
    "shared, common biases": [SHARED, *COMMON],
    "shared drifting, common biases": [DRIFTING, *COMMON],
    "per sensor drifting": [OWN],
    "all": [DRIFTING, OWN, *COMMON],
}


def network(count: int, bias: list[dict[str, Any]]) -> Plan:
    spec = {
        "model": {"kind": "linear", "variables": [str(i) for i in range(count)]},
        "prior": {"mean": 0, "variance": 1},
        "model_error": {"variance": 0.001},
        "sensors": [{"kind": "direct", "variance": 4}],
        "bias": bias,
        "method": {"kind": "kf"},
    }
    return Plan(SystemSpec.model_validate(spec))


def one_day(plan: Plan, day: int) -> Observations:
    """One station in ten is silent. Half of each predictor's variance is common to the day."""
    rng = np.random.default_rng(day)
    sensor = np.flatnonzero(rng.random(plan.n) > 0.1)
    X = rng.normal(size=(len(NAMES), 1)) + rng.normal(size=(len(NAMES), len(sensor)))
    value = np.sin(sensor) + 0.1 * X.sum(axis=0) + rng.normal(0.7 * rng.normal(), 2, len(sensor))
    predictors, now = named(dict(zip(NAMES, X, strict=True)), len(sensor)), np.array([float(day)])
    rows = Observations.of(
        len(sensor), 0, time=now, sensor=sensor, value=value, predictors=predictors
    )
    return completed(plan, rows)


def cost() -> None:
    """Seconds of processor time a day, over whole rounds of compression once they have begun."""
    for name, bias in CASES.items():
        for count in (5000, 20_000):
            method, seconds = resume(plan := network(count, bias)), list[float]()
            held = plan.stations
            assert held
            filling = (held.most - len(held.shared)) // max(held.noisy, 1) + 1
            between = (held.most - held.kept) // max(held.noisy, 1) + 1
            for day in range(1, filling + between * -(-4 // between) + 1):
                rows, start = one_day(plan, day), time.process_time()
                cycle(method, rows)
                seconds.append(time.process_time() - start)
            tracemalloc.start()
            cycle(method, one_day(plan, len(seconds) + 1))
            peak = tracemalloc.get_traced_memory()[1] + 8 * held.rows * plan.size
            tracemalloc.stop()
            exact = f"{filling - 1} days" if held.noisy else "ever"
            print(
                f"{name}, {count}: {np.mean(seconds[filling:]):.3f} s a day, at most "
                f"{max(seconds[1:]):.3f}; keeps {held.kept} rows, exact for {exact}; "
                f"{peak / 1e6:.0f} MB, estimated {estimated_bytes(plan) / 1e6:.0f}",
                flush=True,
            )


def service(count: int = 20_000, days: int = 13) -> None:
    """Processor time of the API and the worker together, for each day's CSV file."""
    for name in ("shared, common biases", "per sensor drifting", "all"):
        plan, seconds = network(count, CASES[name]), []
        with (
            TemporaryDirectory() as folder,
            closing(Local(data_dir=folder, broker_url=f"unix://{folder}/none")) as local,
        ):
            url = fed(local, plan.spec.model_dump(mode="json", exclude_unset=True))
            for day in range(1, days + 1):
                rows = one_day(plan, day)
                table = pd.DataFrame(rows.predictors).assign(value=rows.value).round(3)
                text = table.assign(time=day, sensor=rows.sensor).to_csv(index=False).encode()
                start = time.process_time()
                done(local, f"{url}/batches", text)
                seconds.append(time.process_time() - start)
        print(f"{name}: {np.mean(seconds[-4:]):.2f} s a day", flush=True)


def loss(count: int = 700, days: int = 200) -> None:
    """What compression costs, against the filter that keeps a joint row for each column."""
    limits: dict[str, dict[str, Any]] = {
        "exact": {"_ROW_FOR_EACH": 10**6},
        "128 spare rows": {"_MOST_SPARE": 128},
        "8 spare rows": {"_MOST_SPARE": 8},
    }
    for name in ("shared, common biases", "shared drifting, common biases"):
        fits = {}
        for label, limit in limits.items():
            with patch.multiple(stations, **limit):
                plan = network(count, CASES[name])
                rows = Observations.join([one_day(plan, day) for day in range(1, days + 1)])
                fits[label] = cycle(resume(plan), rows, ()).fits
        exact = fits.pop("exact")
        sd = np.sqrt(exact.background_variance)
        for label, few in fits.items():
            of_mean = (abs(few.innovation - exact.innovation) / sd).max()
            of_sd = abs(np.sqrt(few.background_variance) / sd - 1).max()
            print(f"{name}, {label}: means off by {of_mean:.1e} sd, sds by {of_sd:.1e}", flush=True)


def seoul(path: str) -> None:
    """Hindcasts of the next day, scored on the complete rows of 2015 to 2017."""
    table = pd.read_csv(path, parse_dates=["Date"]).dropna(subset="Date")
    names = [*table.columns[2:18], "Solar radiation"]
    is_late = (table["Date"] >= "2015").to_numpy()
    scored, early = is_late & table.notna().all(axis=1).to_numpy(), table[~is_late][names]
    given = {"centre": early.mean().tolist(), "scale": early.std().tolist()}
    set_ups = {
        "no regression": COMMON,
        "found": [*COMMON, regression(names)],
        "found, and per sensor": [*COMMON, regression(names), regression(names, per_sensor=True)],
        "given": [*COMMON, regression(names, **given)],
        "given, and per sensor": [
            *COMMON,
            regression(names, **given),
            regression(names, per_sensor=True, **given),
        ],
    }
    for name, bias in set_ups.items():
        plan, scores = network(25, bias), {}
        for what in ("Tmax", "Tmin"):
            rows = Observations.of(
                len(table),
                0,
                time=(table["Date"] - table["Date"].min()).dt.days.to_numpy(float),
                sensor=table["station"].to_numpy(int) - 1,
                value=table[f"Next_{what}"].to_numpy(),
                offset=table[f"LDAPS_{what}_lapse"].to_numpy(),
                predictors=named({n: table[n].to_numpy() for n in names}, len(table)),
            )
            rows = completed(plan, rows)
            forecasts = forecast_record(plan, rows, HindcastSpec(leads=[1]))
            errors, start = forecasts.error[scored[forecasts.row]], time.process_time()
            innovations = cycle(resume(plan), rows, ()).fits.innovation[scored]
            scores[what] = {
                "hindcast": [len(errors), round(np.sqrt(np.mean(errors**2)), 4)],
                "innovations": [len(innovations), round(np.sqrt(np.mean(innovations**2)), 4)],
                "seconds": round(time.process_time() - start, 3),
            }
        print(name, json.dumps(scores), flush=True)


if __name__ == "__main__":
    {"seoul": seoul, "cost": cost, "service": service, "loss": loss}[sys.argv[1]](*sys.argv[2:])
