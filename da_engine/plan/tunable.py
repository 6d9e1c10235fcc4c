"""The settings that a tuning may move, each on a scale where any number is a legal value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy.special import expit, logit

from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan, check
from da_engine.plan.memory import PREFIX
from da_engine.plan.observations import Observations
from da_engine.spec.models import External
from da_engine.spec.paths import in_full, place_in, with_settings
from da_engine.spec.system import SystemSpec
from da_engine.spec.tuning import MOST_SETTINGS, TuningSpec

_NOT_TUNABLE = {
    "clock": "it decides which step an observation belongs to",
    "model.dt": "it decides which step an observation belongs to",
    "quality_control": "it decides which observations count, so its likelihoods do not compare",
    "method.minimizer": "it only steers a minimisation",
    "method.tolerance": "it only steers a minimisation",
}
_OBSERVATIONS_A_SETTING = 5
_FURTHEST = 40.0
"""A position beyond this would overflow, or be lost in rounding."""


@dataclass(frozen=True)
class Tunable:
    """One number to be fitted. Position 0 is the stated value, and 1 is a large step from it."""

    path: str
    stated: float
    lower: float
    upper: float

    def value(self, position: float) -> float:
        span, start = self.upper - self.lower, self.stated
        if np.isinf(self.lower):
            return start + position * 0.2 * (abs(start) or 1)
        position = min(max(position, -_FURTHEST), _FURTHEST)
        if np.isfinite(span):
            share = np.clip((start - self.lower) / span, 0.02, 0.98)
            return float(self.lower + span * expit(logit(share) + position))
        # An inflation factor compounds from cycle to cycle, so a few per cent is a lot.
        pace = 0.04 if self.path.endswith("inflation.factor") else 1
        return float(self.lower + (start - self.lower or 0.01) * np.exp(pace * position))

    def slope(self, position: float) -> float:
        return (self.value(position + 1e-5) - self.value(position - 1e-5)) / 2e-5


def tunables_of(system: SystemSpec, request: TuningSpec) -> list[Tunable]:
    """The numbers that a request would fit. Listing them checks the request, and is quick."""
    if isinstance(system.model, External):
        raise InputError("", "a tuning runs the model again and again, and this one is external")
    tunables: dict[tuple[str, ...], Tunable] = {}
    for number, path in enumerate(request.fit):
        try:
            for place, tunable in _resolved(system, path):
                if place in tunables:
                    raise InputError("", f"is the same setting as {tunables[place].path!r}")
                if len(tunables) == MOST_SETTINGS:
                    raise InputError("", f"makes more than {MOST_SETTINGS} numbers; name fewer")
                _check_effect(system, place)
                check(changed(system, {tunable.path: tunable.value(0)}))
                tunables[place] = tunable
        except InputError as error:
            cause = error.reason if error.field in ("", path) else f"does not work; {error}"
            raise InputError(f"fit.{number}", f"{path!r}: {cause}") from None
    if request.surface and len(tunables) > 2:
        raise InputError("surface", f"is for one or two settings, and there are {len(tunables)}")
    return list(tunables.values())


def changed(system: SystemSpec, values: dict[str, Any]) -> SystemSpec:
    body = system.model_dump(mode="json", exclude_unset=True)
    return with_settings(type(system), body, values)


def check_length(observations: int, tunables: Sequence[Tunable]) -> None:
    if observations < (fewest := _OBSERVATIONS_A_SETTING * (len(tunables) + 1)):
        raise InputError(
            "fit",
            f"the record is too short: it has {observations} usable observation(s), and "
            f"{len(tunables)} setting(s) need at least {fewest}; send more batches first",
        )


def _resolved(system: SystemSpec, path: str) -> Iterator[tuple[tuple[str, ...], Tunable]]:
    """Each number that the path names, with its place in the spec, however it was spelt."""
    parameters = system.model.parameter_values
    path_in_full = in_full(path, type(system), parameters)
    for start, why in _NOT_TUNABLE.items():
        if f"{path_in_full}.".startswith(f"{start}."):
            raise InputError("", f"cannot be fitted, as {why}")
    held: Any = system
    parts, place, ends = path_in_full.split("."), list[str](), (-np.inf, np.inf)
    while parts:
        if isinstance(held, BaseModel):
            key, *parts = parts
            if key not in (fields := type(held).model_fields):
                raise InputError("", unknown_name("setting", key, fields))
            ends = _ends(type(held), key)
            held = parameters if (place, key) == (["model"], "parameters") else getattr(held, key)
        elif isinstance(held, list | dict):
            key, parts = place_in(held, parts, path)
            if isinstance(held, dict) and key not in held:
                raise InputError("", unknown_name("setting", key, held))
            held = held[key]
        else:
            raise InputError("", f"there is nothing called {parts[0]!r} inside {held!r:.40}")
        place.append(str(key))
        if held is None:
            raise InputError(
                "", f"there is no {'.'.join(place)} to start from; make a stream that has one"
            )
    if isinstance(held, list) and held and all(isinstance(each, float) for each in held):
        for number, each in enumerate(held):
            yield (*place, str(number)), Tunable(f"{path}.{number}", each, *ends)
    elif isinstance(held, float):
        yield tuple(place), Tunable(path, held, *ends)
    elif isinstance(held, int) and not isinstance(held, bool):
        raise InputError("", "is a whole number; compare its values by an experiment's sweep")
    else:
        raise InputError("", "is not a number; name one, such as model_error.variance")


def _check_effect(system: SystemSpec, place: tuple[str, ...]) -> None:
    path = ".".join(place)
    if {path, path.removeprefix("model.parameters.")} & system.estimate.keys():
        raise InputError("", "is estimated as the stream runs; tune a stream that holds it fixed")
    if path.startswith(PREFIX) and {f"{PREFIX}lag1", f"{PREFIX}lag2"} & system.estimate.keys():
        raise InputError("", "is estimated through its correlations as the stream runs")
    if "covariance" in place[:-1] and len(place) > 2 and place[-1] != place[-2]:
        raise InputError("", "would break the matrix's symmetry; fit its diagonal")


@cache
def _ends(holder: type[BaseModel], field: str) -> tuple[float, float]:
    """The range that the spec allows the numbers in a field."""
    if field == "covariance":
        return 0.0, np.inf
    waiting = [holder.model_json_schema()["properties"][field]]
    while waiting:
        part = waiting.pop()
        if part.get("type") == "number":
            lower = part.get("minimum", part.get("exclusiveMinimum", -np.inf))
            upper = part.get("maximum", part.get("exclusiveMaximum", np.inf))
            return float(lower), float(upper)
        inner = [*part.get("anyOf", ()), part.get("items"), part.get("additionalProperties")]
        waiting += [each for each in inner if isinstance(each, dict)]
    return -np.inf, np.inf


def with_variances(rows: Observations, old: Plan, new: Plan) -> Observations:
    """The rows under another plan's sensor variances. A row that has its own keeps it."""
    others = np.full(len(old.inputs) + 1, np.nan)
    was, now = (np.append(plan.sensors.variance, others)[rows.sensor] for plan in (old, new))
    return replace(rows, variance=np.where(rows.variance == was, now, rows.variance))
