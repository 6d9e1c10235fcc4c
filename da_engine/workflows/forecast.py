"""Running on from an analysis, without observations."""

from dataclasses import dataclass, replace

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp
from da_engine.geometry import places
from da_engine.methods.base import Method
from da_engine.methods.record import Progress
from da_engine.numerics.threads import serial_blas
from da_engine.plan.horizon import Horizon
from da_engine.plan.observations import Observations
from da_engine.state.beliefs import Belief
from da_engine.state.mixture import Mixture
from da_engine.state.observed import Observed
from da_engine.state.operator import ObservationOperator
from da_engine.state.predictive import (
    as_observed,
    forked,
    predict_readings,
    predict_report,
    report_limits,
    summarise,
)
from da_engine.state.system import System
from da_engine.state.views import Report


@dataclass(frozen=True)
class Outlook:
    """A forecast. Each array is (T, 2 + quantiles, q): the mean, the sd, then the quantiles."""

    report: Floats
    sensors: Floats
    """What each sensor will read: with its offset, bias and error, in natural units."""


@serial_blas()
def forecast(method: Method, horizon: Horizon, levels: list[float], progress: Progress) -> Outlook:
    """Run the method on, which uses it up. `levels` are those of the quantiles."""
    system, m = method.system, len(method.system.plan.sensors)
    sensors = _every_sensor(system) if m else None
    beliefs = [method.belief, *(forked(method.belief) for _ in horizon.scenarios[1:])]
    reports, readings = [], np.empty((len(horizon.steps), 2 + len(levels), m))
    with np.errstate(all="ignore"):
        for row, step in enumerate(horizon.steps.tolist()):
            offset = np.zeros(m)
            for number, values in horizon.offsets.items():
                offset[number] = values[step - horizon.start - 1]
            predictors = horizon.predictors.at(step - horizon.start)
            of_report, of_sensors = [], []
            for belief, inputs in zip(beliefs, horizon.scenarios, strict=True):
                _advance(method, belief, inputs, horizon.start, step, progress)
                seen = as_observed(belief)
                of_report.append(predict_report(seen))
                if sensors:
                    view = replace(sensors, step=step, offset=offset, predictors=predictors)
                    of_sensors.append(predict_readings(seen, view))
            reports.append(summary := summarise(of_report, levels))
            if isinstance(seen, Mixture) and levels and len(beliefs) == 1:
                summary[2:] = seen.quantiles(Report(system), levels).clip(
                    *report_limits(system.plan)
                )
            if not np.isfinite(summary[0]).all() or np.isinf(summary[1]).any():
                raise BlowUp(step)
            if sensors:
                readings[row] = summarise(of_sensors, levels)
            progress(step)
    return Outlook(np.array(reports), readings)


def _advance(
    method: Method, belief: Belief, inputs: dict[int, Floats], start: int, end: int,
    progress: Progress,
) -> None:  # fmt: skip
    """Run to `end`. The last step's inputs stay held, for the sensors to read."""
    first, changes = belief.step, np.zeros(end - belief.step - 1, dtype=bool)
    for values in inputs.values():
        changes |= np.diff(values[first - start : end - start]) != 0
    for stop in (*(first + 1 + np.flatnonzero(changes)).tolist(), end):
        method.hold_inputs({number: each[belief.step - start] for number, each in inputs.items()})
        belief.advance(stop, lambda passing: progress(passing.step))


def _every_sensor(system: System) -> Observed:
    """A view of what each sensor reads, which has no observed values."""
    sensors, m = system.plan.sensors, len(system.plan.sensors)
    dimensions = places.dimensions(system.plan.layout)
    rows = Observations.of(m, dimensions, sensor=np.arange(m), variance=sensors.variance)
    # With no value to take a share of, a prediction that has no logarithm counts as nearly zero.
    y = np.where(sensors.is_log, np.log(1e-30), np.nan)
    return Observed(ObservationOperator(system, rows), 0, rows.sensor, y, None)
