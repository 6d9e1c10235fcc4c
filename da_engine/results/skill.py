"""A hindcast's scores, by lead and by sensor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from da_engine.core.arrays import Floats, Ints, Number, number
from da_engine.core.columns import ranked
from da_engine.core.document import Document
from da_engine.results.bootstrap import Blocks, Gain, Interval, as_interval, interval, paired_gains
from da_engine.results.forecasts import Forecasts, Hindcast, covered, crps

MOST_SENSOR_SCORES = 2000
"""Sensors times leads. Beyond it, a result would be tens of megabytes."""
_RANGES = {"rmse": (0, np.inf), "bias": (-np.inf, np.inf), "crps": (0, np.inf), "coverage": (0, 1)}


class Intervals(Document):
    """Of 95%, by a bootstrap of blocks of time. Null where there are too few times."""

    rmse: Interval | None = None
    bias: Interval | None = None
    crps: Interval | None = None
    coverage: Interval | None = None


class Skill(Document):
    """How forecasts fared. A log sensor is scored on its logarithm."""

    count: int
    """How many forecasts were scored."""
    rmse: Number
    """The root of the mean square error."""
    bias: Number
    """The mean of the forecast minus the observation."""
    crps: Number
    """The continuous ranked probability score, as of a Gaussian. Lower is better."""
    coverage: Number
    """The share of observations inside the central 90% interval. Null without a spread."""
    intervals: Intervals


class Baseline(Skill):
    """How a simpler forecast of the same observations fared."""

    gain: Gain | None
    """Of the system's forecasts over this one."""


class Baselines(Document):
    persistence: Baseline | None = None
    """The sensor's latest value at the start."""
    climatology: Baseline | None = None
    """The mean of the sensor's values up to the start."""
    uncorrected: Baseline | None = None
    """The offset alone for a sensor that has offsets; else the system without its bias terms."""


class SensorSkill(Skill):
    baselines: Baselines


class LeadSkill(SensorSkill):
    lead: int
    """In model steps."""
    sensors: dict[str, SensorSkill] | None = None
    """By name. Null if sensors times leads are more than 2,000: the file has them all."""


@dataclass(frozen=True)
class SensorsOfRows:
    """Each row of a record's sensor, or -1, and the sensors' names."""

    numbers: Ints
    names: Sequence[str]


def skill_by_lead(
    hindcast: Hindcast,
    leads: Sequence[int],
    seed: int = 0,
    sensors: SensorsOfRows | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> list[LeadSkill]:
    """Score a hindcast, and each of its sensors if they are given and not too many."""
    if sensors and len(leads) * len(np.unique(sensors.numbers)) > MOST_SENSOR_SCORES:
        sensors = None
    scores = []
    for done, lead in enumerate(leads):
        progress(done / len(leads))
        own = hindcast.forecasts.at(lead)
        others = {name: each.at(lead) for name, each in hindcast.baselines.items()}
        (whole,), by_sensor = _compared(own, others, seed, np.zeros(len(own), int), 1), None
        if sensors:
            numbers, group = ranked(sensors.numbers[own.row])
            each = zip(numbers, _compared(own, others, seed, group, len(numbers)), strict=True)
            by_sensor = {sensors.names[k]: SensorSkill(**one) for k, one in each if k >= 0}
        scores.append(LeadSkill(lead=lead, sensors=by_sensor, **whole))
    return scores


def _compared(
    own: Forecasts, others: dict[str, Forecasts], seed: int, group: Ints, groups: int
) -> list[dict[str, Any]]:
    """The fields of a `SensorSkill` for each group of rows."""
    if not groups:
        return []
    baselines: list[dict[str, Baseline]] = [{} for _ in range(groups)]
    for name, other in others.items():
        gains = paired_gains(own.step, other.error, own.error, seed, group, groups)
        for k, fields in enumerate(_scored(other, seed, group, groups)):
            baselines[k][name] = Baseline(**fields, gain=gains[k])
    each = zip(_scored(own, seed, group, groups), baselines, strict=True)
    return [fields | {"baselines": Baselines(**named)} for fields, named in each]


def _scored(forecasts: Forecasts, seed: int, group: Ints, groups: int) -> list[dict[str, Any]]:
    """The fields of a `Skill` for each group of rows."""
    error, variance = forecasts.error, forecasts.variance
    values: dict[str, Floats] = {}
    ends: dict[str, Floats] = {}
    with np.errstate(all="ignore"):
        terms = error**2, error, crps(error, variance), covered(error, variance)
        for (name, limits), term in zip(_RANGES.items(), terms, strict=True):
            blocks = Blocks(forecasts.step, term, seed)
            average = blocks.magnitude if name in ("rmse", "crps") else blocks.mean
            means = average(term, group, groups)
            statistic = np.sqrt(means) if name == "rmse" else means
            values[name], ends[name] = statistic[0], interval(statistic).clip(*limits)
    counts = np.bincount(group[~np.isnan(error)], minlength=groups).tolist()
    return [
        {name: number(values[name][k]) for name in _RANGES}
        | {"count": count, "intervals": {name: as_interval(ends[name][:, k]) for name in _RANGES}}
        for k, count in enumerate(counts)
    ]
