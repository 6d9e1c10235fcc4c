"""What becomes of each observation, and the checks that need no forecast."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats
from da_engine.geometry import places
from da_engine.plan import Plan
from da_engine.plan.observations import Observations

Verdicts = NDArray[np.int8]


class Verdict(IntEnum):
    """The numbers are stored, so they never change."""

    USED = 0
    DOWNWEIGHTED = 1
    INPUT = 2
    MISSING = 3
    DUPLICATE = 4
    SUPERSEDED = 5
    LATE = 6
    BEFORE_START = 7
    BEYOND_MAX_GAP = 8
    BELOW_RANGE = 9
    ABOVE_RANGE = 10
    NOT_POSITIVE = 11
    OFF_GRID = 12
    FAR_FROM_BACKGROUND = 13
    AFTER_FORECAST = 14

    @property
    def status(self) -> str:
        if self <= Verdict.INPUT:
            return "assimilated"
        return self.name.lower() if self <= Verdict.LATE else "rejected"

    @property
    def reason(self) -> str | None:
        return _REASONS.get(self)


_REASONS = {
    Verdict.DOWNWEIGHTED: "downweighted: further from the background than max_sigma",
    Verdict.INPUT: "sets a model input",
    Verdict.LATE: "no later than the last analysis, and an external model cannot be rerun",
    Verdict.BEFORE_START: "before clock.start",
    Verdict.BEYOND_MAX_GAP: "further ahead than clock.max_gap",
    Verdict.BELOW_RANGE: "below the range in quality_control",
    Verdict.ABOVE_RANGE: "above the range in quality_control",
    Verdict.NOT_POSITIVE: "not positive, so it has no logarithm",
    Verdict.OFF_GRID: "on land or outside the grid",
    Verdict.FAR_FROM_BACKGROUND: "further from the background than max_sigma",
    Verdict.AFTER_FORECAST: "more than half of model.dt after the forecast's time",
}


def screen(plan: Plan, rows: Observations, last_analysis: int) -> Verdicts:
    """Judge observations that are in order of step, and follow the analysis at `last_analysis`."""
    verdicts = np.zeros(len(rows), dtype=np.int8)

    def mark(found: NDArray[np.bool_], verdict: Verdict) -> None:
        verdicts[found & (verdicts == Verdict.USED)] = verdict

    mark(rows.is_missing, Verdict.MISSING)
    # An input from before the start still holds at the start.
    mark(rows.sensor >= len(plan.sensors), Verdict.INPUT)
    mark(rows.step < 0, Verdict.BEFORE_START)
    if plan.spec.quality_control:
        lower, upper = _ranges(plan, rows)
        mark(rows.value < lower, Verdict.BELOW_RANGE)
        mark(rows.value > upper, Verdict.ABOVE_RANGE)
    if plan.sensors.is_log.any():
        is_log = np.isin(rows.sensor, np.flatnonzero(plan.sensors.is_log))
        mark(is_log & (rows.value <= 0), Verdict.NOT_POSITIVE)
    if len(read := np.flatnonzero((rows.field >= 0) & (rows.predicted < 0) & (verdicts == 0))):
        readers = places.readers(plan.layout, rows.field[read], rows.location[read])
        verdicts[read[np.diff(readers.indptr) == 0]] = Verdict.OFF_GRID

    usable = np.flatnonzero(verdicts == Verdict.USED)
    gaps = np.diff(rows.step[usable], prepend=last_analysis)
    if (beyond := gaps > plan.spec.clock.max_gap_steps(plan.spec.model.dt)).any():
        # A rejected observation moves nothing on, so all that follow are too far ahead as well.
        verdicts[usable[beyond.argmax() :]] = Verdict.BEYOND_MAX_GAP
    return verdicts


def _ranges(plan: Plan, rows: Observations) -> Floats:
    """(2, p) the limits of each row: its sensor's, else its field's, else the general ones."""
    control = plan.spec.quality_control
    assert control is not None
    ends = np.tile(control.ends, (len(rows), 1))
    anchors = np.full(len(plan.row_names) + 1, -1)
    if control.ranges:
        sensors = plan.sensors
        anchors[: len(sensors)] = np.where(sensors.reads_one_field, sensors.anchors, -1)
    variable = np.where(rows.index >= 0, rows.index, anchors[rows.sensor])
    for number, field in enumerate(plan.layout.fields):
        if field.name in control.ranges and field.name not in plan.sensors.numbers:
            inside = (rows.field == number) | ((variable >= 0) & np.isin(variable, field.variables))
            ends[inside] = control.ranges[field.name].ends
    if named := control.ranges.keys() & plan.sensors.numbers.keys():
        by_sensor = np.full((len(anchors), 2), np.nan)
        for name in named:
            by_sensor[plan.sensors.numbers[name]] = control.ranges[name].ends
        own = by_sensor[rows.sensor]
        ends = np.where(np.isnan(own), ends, own)
    return ends.T
