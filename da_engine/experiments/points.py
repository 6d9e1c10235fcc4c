"""An experiment's runs and sweeps, as a list of systems. Listing them checks the request."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

from pydantic import JsonValue

from da_engine.errors import InputError, blaming
from da_engine.experiments.twin import Twin, check_twin
from da_engine.paths import with_settings
from da_engine.plan import Plan
from da_engine.spec.experiment import ExperimentSpec, Run, Truth
from da_engine.spec.models import External
from da_engine.spec.system import SystemSpec

MAX_POINTS = 2000
MAX_TRIALS = 100_000


class _Setting(SystemSpec):
    truth: Truth | None = None


@dataclass(frozen=True)
class Point:
    """One run at one combination of swept values."""

    name: str
    sweep: dict[str, JsonValue]
    system: SystemSpec
    truth: Truth | None


def points_of(spec: ExperimentSpec) -> list[Point]:
    if not spec.runs and spec.method is None:
        raise InputError("method", "is required, unless there are runs that each have one")
    runs = spec.runs or [Run(name=spec.name or (spec.method.kind if spec.method else ""))]
    sweeps = [
        spec.sweep if "sweep" not in run.model_fields_set else run.sweep or {} for run in runs
    ]
    count = sum(math.prod(map(len, sweep.values())) for sweep in sweeps)
    if count > MAX_POINTS:
        raise InputError("sweep", f"makes {count:,} points, and the limit is {MAX_POINTS:,}")
    if count * spec.replicates > MAX_TRIALS:
        raise InputError("replicates", f"times {count} points is over the limit, {MAX_TRIALS:,}")
    shared = spec.model_dump(include=set(_Setting.model_fields), exclude_unset=True)
    points = []
    for number, (run, sweep) in enumerate(zip(runs, sweeps, strict=True)):
        if any(run.name == earlier.name for earlier in runs[:number]):
            raise InputError(f"runs.{number}.name", f"{run.name!r} is taken by an earlier run")
        body = _merged(shared, run)
        if "method" not in body:
            raise InputError(f"runs.{number}.method", "is required, as the experiment has none")
        for values in product(*sweep.values()):
            chosen = dict(zip(sweep, values, strict=True))
            with blaming(f"runs.{number}.sweep" if run.sweep else "sweep"):
                setting = _swept(body, chosen, run.name)
            system = SystemSpec(
                **{name: getattr(setting, name) for name in SystemSpec.model_fields}
            )
            points.append(Point(run.name, chosen, system, setting.truth))
    return points


def check_experiment(spec: ExperimentSpec, has_observations: bool) -> list[Point]:
    if (spec.truth is not None) == has_observations:
        raise InputError("truth", "give either a truth or observations")
    if spec.forecast_steps and spec.truth is None:
        raise InputError("forecast_steps", "has no effect without a truth to score against")
    points = points_of(spec)
    twins: dict[str, Twin] = {}
    for point in points:
        if point.truth and (key := point.truth.model_dump_json()) not in twins:
            twins[key] = Twin(spec, point.truth)
        try:
            if isinstance(point.system.model, External):
                raise InputError("model.kind", "an experiment has to run its model; use a stream")
            if point.truth:
                check_twin(twins[key], point.system)
            elif spec.truth:
                raise InputError("sweep.truth", "cannot be null")
            else:
                Plan(point.system)
        except InputError as error:
            raise located(spec, point, error) from None
    return points


def located(spec: ExperimentSpec, point: Point, error: InputError) -> InputError:
    """Blame the run if the field is the run's own; else say in which run it fails."""
    at = f" (at {point.sweep})" if point.sweep else ""
    for number, run in enumerate(spec.runs):
        if run.name == point.name:
            if error.field.split(".")[0] in run.model_fields_set:
                return InputError(f"runs.{number}.{error.field}", error.reason + at)
            at = f" (in the run {run.name!r}){at}"
    return InputError(error.field, error.reason + at)


def _merged(shared: dict[str, Any], run: Run) -> dict[str, Any]:
    own = run.model_dump(exclude={"name", "sweep"}, exclude_unset=True)
    if own.get("model", ...) is None:
        del own["model"]
    return {name: value for name, value in (shared | own).items() if value is not None}


def _swept(body: dict[str, Any], chosen: dict[str, JsonValue], name: str) -> _Setting:
    try:
        return with_settings(_Setting, body, chosen)
    except InputError as error:
        hint = f" (in the run {name!r}; a run may have a sweep of its own)"
        raise InputError(error.field, error.reason + hint) from None
