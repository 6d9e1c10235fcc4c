"""Checks observations as users write them, and turns them into columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from da_engine.core.arrays import Floats, Mask
from da_engine.core.errors import InputError, unknown_name
from da_engine.core.named import Named, named
from da_engine.geometry import places
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec.models import External
from da_engine.spec.observations import Observation
from da_engine.spec.regression import MAX_PREDICTORS


def admit(
    plan: Plan, rows: Sequence[Observation], default_time: float | None = None
) -> Observations:
    """Check the rows and make columns of them. `default_time` serves those that name no time."""
    numbers = {name: number for number, name in enumerate(plan.row_names)}
    count, dimensions = len(rows), places.dimensions(plan.layout)
    columns: dict[str, Any] = {name: np.full(count, -1) for name in ("sensor", "index", "field")}
    columns["location"] = np.full((count, dimensions + 1), np.nan)
    for name in ("value", "variance", "offset"):
        columns[name] = np.array([getattr(row, name) for row in rows], dtype=float)
    columns["predictors"] = _predictors(rows)
    own = np.array([row.predicted is not None for row in rows], dtype=bool)
    columns["predicted"] = np.where(own, own.cumsum() - 1, -1)
    columns["time"] = np.empty(count)
    for number, row in enumerate(rows):
        try:
            if row.time is None and default_time is None:
                raise InputError("time", "is required")
            columns["time"][number] = (
                default_time if row.time is None else plan.spec.clock.instant(row.time)
            )
            for name, value in _source(plan, row, numbers).items():
                columns[name][number] = value
        except InputError as error:
            raise error.under(f"observations.{number}") from None
    observations = completed(plan, Observations.of(count, dimensions, **columns))
    if (lacking := lacks_variance(plan, observations)).any():
        raise InputError(
            f"observations.{lacking.argmax()}.variance", "is required where there is no sensor"
        )
    return observations


def completed(plan: Plan, rows: Observations) -> Observations:
    """Give each row its step, an indexed row its variable's sensor, and that sensor's variance."""
    sensor = rows.sensor
    if (indexed := (rows.index >= 0) & (sensor < 0) & (rows.predicted < 0)).any():
        sensor = np.where(indexed, plan.sensors.direct[rows.index], sensor)
    usual = np.concatenate([plan.sensors.variance, np.full(len(plan.inputs) + 1, np.nan)])
    return replace(
        rows,
        step=plan.spec.clock.steps(rows.time, plan.spec.model.dt),
        sensor=sensor,
        variance=np.where(np.isnan(rows.variance), usual[sensor], rows.variance),
    )


def lacks_variance(plan: Plan, rows: Observations) -> Mask:
    return np.isnan(rows.variance) & (rows.sensor < 0) & ~rows.is_missing


def predictions(rows: Sequence[Observation], members: int) -> Floats:
    """(K, q) the client's own predictions, in the order that `admit` numbers them."""
    for number, row in enumerate(rows):
        if row.predicted is not None and len(row.predicted) != members:
            raise InputError(
                f"observations.{number}.predicted",
                f"has {len(row.predicted)} values; give one for each of the {members} members",
            )
    listed = [row.predicted for row in rows if row.predicted is not None]
    return np.array(listed, dtype=float).reshape(len(listed), members).T


def _predictors(rows: Sequence[Observation]) -> Named:
    names = dict.fromkeys(name for row in rows for name in row.predictors)
    if len(names) > MAX_PREDICTORS:
        raise InputError(
            "observations",
            f"name {len(names):,} predictors, and the limit is {MAX_PREDICTORS}; give a predictor "
            "the same name in every row",
        )
    columns = {n: np.array([row.predictors.get(n) for row in rows], dtype=float) for n in names}
    return named(columns, len(rows))


def _source(plan: Plan, row: Observation, numbers: dict[str, int]) -> dict[str, Any]:
    """The columns that say what the row observes."""
    given = [name for name in ("sensor", "index", "location") if getattr(row, name) is not None]
    if row.predicted is not None:
        _check_predicted(plan, row, given)
    elif len(given) > 1:
        raise InputError(given[1], f"cannot stand beside {given[0]}; give one of them")
    elif not given:
        if len(plan.sensors) != 1:
            raise InputError("sensor", "is required, or else an index or a location")
        given.append("sensor")
    if row.field is not None and row.location is None:
        raise InputError("field", "has no effect without a location")
    if row.platform is not None and row.index is None and row.location is None:
        raise InputError("platform", "has no effect without an index or a location")
    source: dict[str, Any] = {}
    if "sensor" in given:
        if row.sensor is not None and row.sensor not in numbers:
            raise InputError("sensor", unknown_name("sensor", row.sensor, numbers))
        source["sensor"] = 0 if row.sensor is None else numbers[row.sensor]
    if row.index is not None:
        source["index"] = plan.variables.index(row.index, "index")
    if row.location is not None:
        placed_only = row.predicted is not None and row.field is None
        source["field"] = -1 if placed_only else places.field_number(plan.layout, row.field)
        source["location"] = places.position(plan.layout, row.location, source["field"])
    return source


def _check_predicted(plan: Plan, row: Observation, given: list[str]) -> None:
    if not isinstance(plan.spec.model, External):
        raise InputError("predicted", "needs a forecast from elsewhere: an external model")
    if any(bias.spec.enters in ("state", "output") for bias in plan.biases):
        raise InputError(
            "predicted",
            "cannot include the state or output bias that is added after the forecast; observe "
            "by sensor, index or location",
        )
    if "index" in given and "location" in given:
        raise InputError("location", "cannot stand beside index; give one of them")
    if not given and getattr(plan.spec.method, "localization", None):
        raise InputError("location", "is required under localisation, or else an index")
