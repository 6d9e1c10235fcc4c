"""A request's observations, from JSON or from a file, as the engine's columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Ints, Mask
from da_engine.core.errors import InputError
from da_engine.geometry import places
from da_engine.geometry.coordinate import Kind
from da_engine.plan import Plan
from da_engine.plan.admission import admit, completed, lacks_variance
from da_engine.plan.footprint import estimated_bytes
from da_engine.plan.horizon import MAX_STEPS
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, screen
from da_engine.results.findings import Finding
from service.core.errors import TooLarge
from service.core.settings import Limits
from service.formats.observations.names import fold
from service.intake.limits import OverLimit, check_memory, check_rows
from service.intake.locations import Remarks, locate
from service.schemas.reading import Reading, UnreadableRow
from service.schemas.requests import WithObservations
from service.schemas.results import FileReport
from service.schemas.table import Table

_ROWS_LISTED = 100
_YEAR_10000 = 253402300800


@dataclass(frozen=True)
class Uploads:
    """A way to a client's files."""

    path: Callable[[str], Path]
    limits: Limits
    affordable_bytes: int | None = None
    """For the API: a file that unpacks to more is `TooLarge`, and is left to a worker."""
    latest: dict[object, Reading] | None = None
    """If given, keeps the latest reading, under all that it depends on, to be used again."""


class VarianceFrom(IntEnum):
    """Where a row's variance came from, by a stored number that never changes."""

    UNKNOWN, GIVEN, SENSOR, DEFAULT_SD = range(4)

    @classmethod
    def of(cls, is_given: Mask, has_default: bool = False) -> NDArray[np.int8]:
        otherwise = cls.DEFAULT_SD if has_default else cls.SENSOR
        return np.where(is_given, np.int8(cls.GIVEN), np.int8(otherwise))


@dataclass(frozen=True)
class Intake:
    rows: Observations
    lines: Ints
    """Each row's line in its file, from 1; or its place in the JSON list, from 0."""
    unreadable: int = 0
    report: FileReport | None = None
    flags: NDArray[np.bytes_] | None = None
    """The quality flag that a file has against each row, if it has any against one."""
    findings: tuple[Finding, ...] = ()
    platforms: NDArray[np.bytes_] | None = None
    variance_from: NDArray[np.int8] | None = None

    def blame(self, row: int, field: str, reason: str) -> InputError:
        if self.report:
            return InputError("file", f"line {self.lines[row]}: the {field} {reason}")
        return InputError(f"observations.{self.lines[row]}.{field}", reason)


def take_in(
    plan: Plan,
    request: WithObservations,
    uploads: Uploads,
    table: Table | None = None,
    default_time: float | None = None,
) -> Intake:
    """`default_time` is the instant of observations that state none; else each must state one."""
    if request.observations_file is None:
        source, stated = "observations", request.observations or []
        check_rows(uploads.limits, len(stated), source)
        platforms = [(row.platform or "").encode() for row in stated]
        is_given = np.array([row.variance is not None for row in stated], dtype=bool)
        intake = Intake(
            admit(plan, stated, default_time),
            np.arange(len(stated)),
            platforms=np.array(platforms) if any(platforms) else None,
            variance_from=VarianceFrom.of(is_given),
        )
    else:
        source, table = "file", request.table or table or Table()
        if kept := list(dict.fromkeys([*(table.predictors or ()), *plan.predictors])):
            table = table.model_copy(update={"predictors": kept})
        reading = _recall_or_read(
            plan, request.observations_file, uploads, table, default_time is None
        )
        check_rows(uploads.limits, len(reading) + reading.unreadable_count, source)
        intake = _placed(plan, reading, table, default_time)
    check_memory(uploads.limits, estimated_bytes(plan, intake.rows), source)
    return intake


def _recall_or_read(
    plan: Plan, file_id: str, uploads: Uploads, table: Table, needs_times: bool
) -> Reading:
    latest = {} if uploads.latest is None else uploads.latest
    names = tuple(plan.sensors.names), tuple(plan.inputs)
    key = (
        file_id,
        table.model_dump_json(),
        needs_times,
        names,
        plan.spec.clock.timestamps,
        _level_kinds(plan),
    )
    if key not in latest:
        latest.clear()
        latest[key] = _read(plan, file_id, uploads, table, needs_times)
    return latest[key]


def _level_kinds(plan: Plan) -> frozenset[Kind]:
    axes = (field.axes[-1] for field in plan.layout.fields if field.axes)
    return frozenset(axis.kind for axis in axes if axis.kind)


def _read(plan: Plan, file_id: str, uploads: Uploads, table: Table, needs_times: bool) -> Reading:
    # Here, so that the API starts without waiting for pandas to load.
    from service.formats.observations.read import read_observations

    path, most = uploads.path(file_id), uploads.limits.max_unpacked_bytes
    max_bytes = min(most, uploads.affordable_bytes or most)

    def read(timestamps: bool | None) -> Reading:
        try:
            return read_observations(
                path,
                table,
                sensors=plan.sensors.names,
                inputs=list(plan.inputs),
                timestamps=timestamps,
                max_bytes=max_bytes,
                revises_places=needs_times,  # rows beside a forecast are analysed once, together
                levels=_level_kinds(plan),
            )
        except TooLarge:
            if max_bytes < most:
                raise
            raise OverLimit(
                "file",
                f"unpacks to more than the limit of {most:,} bytes (UNDRIFT_MAX_UNPACKED_BYTES); "
                "send it as several batches",
            ) from None

    try:
        reading = read(plan.spec.clock.timestamps)
    except InputError as error:
        if needs_times or table.time or error.field != "table.time":
            raise
        reading = read(None)
        reading.how.notes.append(
            f"Every row was given the forecast's time. To read theirs: {error}"
        )
    return reading


def check_reach(plan: Plan, intake: Intake, latest_step: Callable[[], int]) -> None:
    """Refuse a time that would run the model almost without end."""
    clock, steps = plan.spec.clock, intake.rows.step
    is_undatable = clock.timestamps & (clock.instants(steps, plan.spec.model.dt) >= _YEAR_10000)
    if steps.max(initial=0) <= MAX_STEPS and not is_undatable.any():
        return
    start, order = latest_step(), intake.rows.canonical_order()
    if intake.flags is not None:
        order = order[intake.flags[order] == b""]
    used = order[screen(plan, intake.rows[order], start) == Verdict.USED]
    if len(far := used[(steps[used] - start > MAX_STEPS) | is_undatable[used]]):
        limit = "the year 9999" if is_undatable[far[0]] else f"the limit of {MAX_STEPS:,}"
        raise intake.blame(
            int(far[0]),
            "time",
            f"is {steps[far[0]] - start:,} steps after the latest analysis, beyond {limit}; check "
            "it against clock.start, clock.unit and model.dt",
        )


def _placed(plan: Plan, reading: Reading, table: Table, default_time: float | None) -> Intake:
    from service.intake.units import in_own_units  # loads pandas

    reading = in_own_units(plan, _with_own_fields(plan, reading), table)
    dimensions = places.dimensions(plan.layout)
    columns: dict[str, Any] = {
        name: getattr(reading, name)
        for name in ("time", "sensor", "index", "value", "variance", "offset", "predictors")
    }
    if default_time is not None:
        columns["time"] = np.where(np.isnan(reading.time), default_time, reading.time)
    is_input = reading.sensor >= len(plan.sensors)
    if table.default_sd is not None:
        lacks = np.isnan(reading.variance) & ~is_input
        columns["variance"] = np.where(lacks, table.default_sd**2, reading.variance)
    faults = [(reading.index >= plan.n, f"the state has no such index; the last is {plan.n - 1}")]
    remarks = Remarks()
    if (located := (reading.sensor < 0) & (reading.index < 0)).any():
        columns["field"], columns["location"], unplaced = locate(plan, reading, located, remarks)
        faults += unplaced

    # A row with a sensor has that sensor's error, and one that is flagged needs none.
    known = np.where(reading.index < plan.n, reading.index, -1)
    rows = completed(plan, Observations.of(len(reading), dimensions, **columns | {"index": known}))
    is_flagged = reading.flag != b""
    lacking = lacks_variance(plan, rows) & ~is_flagged
    remedy = "name its column in table.sd or table.variance, or give table.default_sd"
    is_judged = ~np.logical_or.reduce([rows.is_missing, is_flagged, *(bad for bad, _ in faults)])
    if is_judged.any() and lacking[is_judged].all():
        line = reading.line[is_judged][0]
        raise InputError(
            "file", f"line {line}: the variance is required where there is no sensor; {remedy}"
        )
    faults.append((lacking, f"it has no error, and no sensor to give it one; {remedy}"))

    lost, listed = np.zeros(len(reading), dtype=bool), list(reading.unreadable)
    for faulty, reason in faults:
        lines = reading.line[faulty & ~lost][:_ROWS_LISTED].tolist()
        listed += [UnreadableRow(line=line, reason=reason) for line in lines]
        lost |= faulty
    if lost.all() and listed:
        raise InputError("file", f"no row can be used; line {listed[-1].line}: {listed[-1].reason}")
    report = FileReport(
        **dict(reading.how) | {"notes": list(dict.fromkeys(reading.how.notes + remarks.notes))},
        ignored_columns=list(reading.ignored_columns),
        unreadable_rows=sorted(listed, key=lambda row: row.line)[:_ROWS_LISTED],
    )
    kept = ~lost if lost.any() else slice(None)
    return Intake(
        rows[kept],
        reading.line[kept],
        reading.unreadable_count + int(lost.sum()),
        report,
        reading.flag[kept] if is_flagged.any() else None,
        (*reading.findings, *{each.message: each for each in remarks.findings}.values()),
        None if reading.platform is None else reading.platform[kept],
        VarianceFrom.of(~np.isnan(reading.variance[kept]), table.default_sd is not None),
    )


def _with_own_fields(plan: Plan, reading: Reading) -> Reading:
    """Spell fields as the model does, where only case or spacing differs and one field fits."""

    def own(name: str) -> str:
        alike = [f.name for f in plan.layout.fields if fold(f.name) == fold(name)]
        return alike[0] if len(alike) == 1 else name

    return replace(reading, fields=tuple(map(own, reading.fields)))
