"""What becomes of each observation, and the checks that need no forecast."""

from collections.abc import Callable
from enum import Enum, IntEnum, auto
from typing import Self

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.geometry import places
from da_engine.geometry.reach import within_reach
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec.ensemble import Localization

Verdicts = NDArray[np.int8]

_FAR = "further from the background than max_sigma"


class Use(Enum):
    """What a method did with a row."""

    NONE = auto()
    INPUT = auto()
    COMPARED = auto()
    """It was compared with the background, and kept out of the analysis."""
    ANALYSED = auto()


class Verdict(IntEnum):
    """What became of a row: its stored number, which never changes, its status, and why."""

    status: str
    reason: str | None
    use: Use

    def __new__(
        cls, number: int, status: str = "", reason: str | None = None, use: Use = Use.NONE
    ) -> Self:
        verdict = int.__new__(cls, number)
        verdict._value_, verdict.status, verdict.reason, verdict.use = number, status, reason, use
        return verdict

    USED = 0, "assimilated", None, Use.ANALYSED
    DOWNWEIGHTED = 1, "assimilated", f"downweighted: {_FAR}", Use.ANALYSED
    INPUT = 2, "assimilated", "sets a model input", Use.INPUT
    MISSING = 3, "missing"
    DUPLICATE = 4, "duplicate"
    SUPERSEDED = 5, "superseded"
    LATE = 6, "late", "no later than the last analysis, and an external model cannot be rerun"
    BEFORE_START = 7, "rejected", "before clock.start"
    BEYOND_MAX_GAP = 8, "rejected", "further ahead than clock.max_gap"
    BELOW_RANGE = 9, "rejected", "below the range in quality_control"
    ABOVE_RANGE = 10, "rejected", "above the range in quality_control"
    NOT_POSITIVE = 11, "rejected", "not positive, so it has no logarithm"
    OFF_GRID = 12, "rejected", "on land or outside the grid"
    FAR_FROM_BACKGROUND = 13, "rejected", _FAR, Use.COMPARED
    AFTER_FORECAST = 14, "rejected", "more than half of model.dt after the forecast's time"
    FLAGGED = 15, "rejected", "flagged in its file"
    OUT_OF_REACH = 16, "rejected", "out of the localisation's radius of every grid point"


def _asking(question: Callable[[Verdict], bool]) -> Callable[[Verdicts], Mask]:
    """Turn a question about one verdict into the same question about an array of them."""
    answers = np.zeros(max(Verdict) + 1, dtype=bool)
    answers[list(Verdict)] = [question(verdict) for verdict in Verdict]
    return answers.take


is_analysed = _asking(lambda verdict: verdict.use is Use.ANALYSED)
is_compared = _asking(lambda verdict: verdict.use in (Use.COMPARED, Use.ANALYSED))
is_rejected = _asking(lambda verdict: verdict.status == "rejected")
is_rerun = _asking(lambda verdict: verdict.use is not Use.NONE)
"""The rows that a new run through the record takes. It makes its own background check."""


def screen(plan: Plan, rows: Observations, last_analysis: int) -> Verdicts:
    """Judge observations that are in order of step, and follow the analysis at `last_analysis`."""
    verdicts = np.full(len(rows), Verdict.USED, dtype=np.int8)

    def mark(found: Mask, verdict: Verdict) -> None:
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
    if (dry := plan.layout.dry) is not None:
        mark((rows.index >= 0) & (rows.predicted < 0) & dry[rows.index], Verdict.OFF_GRID)
    is_located = (rows.field >= 0) & (rows.predicted < 0)
    corners = np.full(len(rows), -1)
    if len(read := np.flatnonzero(is_located & (verdicts == Verdict.USED))):
        readers = places.readers(plan.layout, rows.field[read], rows.location[read])
        is_read = np.diff(readers.indptr) > 0
        verdicts[read[~is_read]] = Verdict.OFF_GRID
        corners[read[is_read]] = readers.indices[readers.indptr[:-1][is_read]]
    if localization := getattr(plan.spec.method, "localization", None):
        unreached = _out_of_reach(plan, localization, rows, verdicts == Verdict.USED, corners)
        mark(unreached, Verdict.OUT_OF_REACH)

    usable = np.flatnonzero(verdicts == Verdict.USED)
    gaps = np.diff(rows.step[usable], prepend=last_analysis)
    if (beyond := gaps > plan.spec.clock.max_gap_steps(plan.spec.model.dt)).any():
        # A rejected observation moves nothing on, so all that follow are too far ahead as well.
        verdicts[usable[beyond.argmax() :]] = Verdict.BEYOND_MAX_GAP
    return verdicts


def _out_of_reach(
    plan: Plan, spec: Localization, rows: Observations, asked: Mask, corners: Ints
) -> Mask:
    """Find the rows between grid points that none would see. `corners` are variables they read."""
    radii, found = (spec.radius, spec.vertical_radius), np.zeros(len(rows), dtype=bool)
    has_place = ~np.isnan(rows.location[:, 0])
    if len(at := np.flatnonzero(asked & has_place)):
        found[at] = ~within_reach(plan.layout, rows.location[at], *radii, corners[at])
    if positions := plan.sensors.positions:
        numbers, where = np.array(list(positions)), np.array(list(positions.values()))
        reached = within_reach(plan.layout, where, *radii, plan.sensors.anchors[numbers])
        found |= np.isin(rows.sensor, numbers[~reached]) & ~has_place & (rows.index < 0)
    return found


def _ranges(plan: Plan, rows: Observations) -> Floats:
    """Find the (2, p) limits of each row: its sensor's, else its field's, else the general ones."""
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
