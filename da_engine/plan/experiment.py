"""An experiment's runs and sweeps, as a list of systems. Listing them checks the request."""

import json
import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from pydantic import JsonValue

from da_engine.core.errors import InputError, blaming
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.schedule import (
    NO_CYCLES,
    Schedule,
    check_forecast_steps,
    has_cycles,
    usable_rows,
)
from da_engine.plan.twin import Twin, check_twin
from da_engine.plan.variational import refuse_twin_options
from da_engine.spec.experiment import ExperimentSpec, Run, Sweep, Truth
from da_engine.spec.models import External
from da_engine.spec.paths import with_settings
from da_engine.spec.system import SystemSpec

MAX_POINTS = 2000
MAX_TRIALS = 100_000
MAX_CHECKED = 10_000_000
"""Every point is spelt out and checked before anything is queued, and that has to stay quick.
This limits the characters of their descriptions, and their variables and sensors, in all."""
_ALWAYS_ALLOWED = 8
"""Points, however large the system."""


class _Sweepable(SystemSpec):
    """All that a sweep may change."""

    truth: Truth | None = None


@dataclass(frozen=True)
class Point:
    """One run at one combination of swept values."""

    name: str
    sweep: dict[str, JsonValue]
    system: SystemSpec
    truth: Truth | None


def count_points(spec: ExperimentSpec) -> int:
    """Count the points without building them, which is the work that a limit is there to spare."""
    return sum(math.prod(map(len, sweep.values())) for sweep in _sweeps(spec))


def _sweeps(spec: ExperimentSpec) -> list[Sweep]:
    """The sweep of each run."""
    own = [
        (run.sweep or {}) if "sweep" in run.model_fields_set else spec.sweep for run in spec.runs
    ]
    return own or [spec.sweep]


def points_of(spec: ExperimentSpec) -> list[Point]:
    if not spec.runs and spec.method is None and "method" not in spec.sweep:
        raise InputError("method", "is required, unless there are runs that each have one")
    runs = spec.runs or [Run(name=spec.name or (spec.method.kind if spec.method else "sweep"))]
    sweeps, count = _sweeps(spec), count_points(spec)
    if count > MAX_POINTS:
        raise InputError("sweep", f"makes {count:,} points, and the limit is {MAX_POINTS:,}")
    if count * spec.replicates > MAX_TRIALS:
        raise InputError("replicates", f"times {count} points is over the limit, {MAX_TRIALS:,}")
    shared = spec.model_dump(include=set(_Sweepable.model_fields), exclude_unset=True)
    points: list[Point] = []
    characters = 0
    for number, (run, sweep) in enumerate(zip(runs, sweeps, strict=True)):
        if any(run.name == earlier.name for earlier in runs[:number]):
            raise InputError(f"runs.{number}.name", f"{run.name!r} is taken by an earlier run")
        body = _merged(shared, run)
        if "method" not in body and "method" not in sweep:
            raise InputError(f"runs.{number}.method", "is required, as the experiment has none")
        characters += len(json.dumps(body, default=str)) * math.prod(map(len, sweep.values()))
        _check_total(spec, count, characters)
        with blaming(f"runs.{number}.sweep" if run.sweep else "sweep"):
            body = _with_truth_model(spec, body, sweep)
            for values in product(*sweep.values()):
                points.append(_point(spec, run, body, dict(zip(sweep, values, strict=True))))
    return points


def check_experiment(spec: ExperimentSpec, has_observations: bool) -> list[Point]:
    if spec.truth and has_observations:
        raise InputError("truth", "makes its own observations; give it or them, not both")
    if not spec.truth and not has_observations:
        raise InputError("truth", "is required, unless observations are given")
    if spec.forecast_steps and spec.truth is None:
        raise InputError("forecast_steps", "has no effect without a truth to score against")
    if spec.step_error_lags and spec.truth is None:
        raise InputError("step_error_lags", "has no effect without a truth to step from")
    points = points_of(spec)
    if spec.leads and not any(has_cycles(point.system) for point in points):
        raise InputError("leads", NO_CYCLES)
    twins: dict[str, Twin] = {}
    size = 0
    for point in points:
        if point.truth and (key := point.truth.model_dump_json()) not in twins:
            try:
                twins[key] = Twin(spec, point.truth)
            except InputError as error:
                at = f" (at {point.sweep})" if point.truth != spec.truth else ""
                raise InputError(error.field, error.reason + at) from None
            size += twins[key].plan.size + len(twins[key].plan.sensors)
        try:
            if isinstance(point.system.model, External):
                raise InputError("model.kind", "an experiment has to run its model; use a stream")
            if not point.truth:
                refuse_twin_options(point.system)
            plan = check_twin(twins[key], point.system) if point.truth else Plan(point.system)
            if spec.leads and point.truth and has_cycles(point.system):
                _check_twin_leads(spec, plan, point.truth)
        except InputError as error:
            raise located(spec, point, error) from None
        size += plan.size + len(plan.sensors)
        _check_total(spec, len(points), size)
    return points


def check_leads(spec: ExperimentSpec, plan: Plan, rows: Observations) -> None:
    """Check any leads against the observations that stand in place of a truth."""
    if spec.leads and has_cycles(plan.spec):
        steps = np.unique(rows.step[usable_rows(plan, rows)])
        Schedule.of_trial(plan, spec, steps, steps).check()


def _check_twin_leads(spec: ExperimentSpec, plan: Plan, truth: Truth) -> None:
    """Check by arithmetic, since a sweep has many points and a truth may have millions of steps."""
    assert spec.leads
    method, every, longest = plan.spec.method, truth.observe_every, spec.leads[-1]
    window = getattr(method, "window", 1)
    after = (spec.burn_in // every + 1) * every
    first = (
        min(method.start_of(after) + window, truth.steps) // every * every if window > 1 else after
    )
    if (room := truth.steps + spec.forecast_steps - first) < longest:
        reason = f"the truth ends {room:,} step(s) after the first analysis that is scored"
        raise InputError("leads", f"{reason}; shorten them, or lengthen it")
    starts = (min(first + room - longest, truth.steps) - first) // max(every, window) + 1
    check_forecast_steps(starts * longest)


def located(spec: ExperimentSpec, point: Point, error: InputError) -> InputError:
    """The error, blamed on the run if the field is the run's own, or else naming the run."""
    at = f" (at {point.sweep})" if point.sweep else ""
    for number, run in enumerate(spec.runs):
        if run.name == point.name:
            if error.field.split(".")[0] in run.model_fields_set:
                return InputError(f"runs.{number}.{error.field}", error.reason + at)
            at = f" (in the run {run.name!r}){at}"
    return InputError(error.field, error.reason + at)


def _merged(shared: dict[str, Any], run: Run) -> dict[str, Any]:
    own = run.model_dump(exclude={"name", "sweep"}, exclude_unset=True)
    if run.model is None:
        # There is no default to restore, so a null leaves the experiment's.
        own.pop("model", None)
    return {name: value for name, value in (shared | own).items() if value is not None}


def _with_truth_model(spec: ExperimentSpec, body: dict[str, Any], sweep: Sweep) -> dict[str, Any]:
    """Check a sweep of the truth, and give the truth the experiment's model if that is swept."""
    for path, values in sweep.items():
        if path.split(".")[0] == "truth" and spec.truth is None:
            raise InputError(path, "there is no truth to change")
        if path == "truth" and None in values:
            raise InputError(path, "cannot be null")
        if path.startswith("truth.model.") and not body["truth"].get("model"):
            model = spec.model.model_dump(exclude_unset=True)
            body = body | {"truth": body["truth"] | {"model": model}}
    return body


def _point(
    spec: ExperimentSpec, run: Run, body: dict[str, Any], chosen: dict[str, JsonValue]
) -> Point:
    for path in ("burn_in", "forecast_steps", "leads", "step_error_lags", "replicates"):
        if path in chosen:
            raise InputError(path, "is the same for every point; send an experiment for each")
    try:
        swept = with_settings(_Sweepable, body, chosen)
    except InputError as error:
        if len(spec.runs) < 2 or run.sweep:
            raise
        hint = f" (in the run {run.name!r}; a run may have a sweep of its own)"
        raise InputError(error.field, error.reason + hint) from None
    system = SystemSpec(**{name: getattr(swept, name) for name in SystemSpec.model_fields})
    return Point(run.name, chosen, system, swept.truth)


def _check_total(spec: ExperimentSpec, points: int, amount: int) -> None:
    if points > _ALWAYS_ALLOWED and amount > MAX_CHECKED:
        raise InputError(
            "runs" if points == len(spec.runs) else "sweep",
            f"{points:,} points are too many for so large a system; divide them among experiments",
        )
