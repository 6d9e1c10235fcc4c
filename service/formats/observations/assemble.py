"""From the columns of a file, whatever its format, to observations."""

from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats, Mask
from da_engine.core.errors import InputError
from da_engine.core.named import named
from da_engine.spec.regression import LARGEST_PREDICTOR
from service.formats.observations.axes import read_axes
from service.formats.observations.codes import select
from service.formats.observations.flags import condemned
from service.formats.observations.frame import Frame, Roles, Rows, ValueColumn, as_text
from service.formats.observations.gaps import clear_gaps
from service.formats.observations.names import Names, fold, quote
from service.formats.observations.numerals import (
    decimal_mark,
    to_numbers,
    why_no_number,
)
from service.formats.observations.places import find_places
from service.formats.observations.series import (
    Counted,
    check_revisions,
    check_series,
    sources,
    suspects,
)
from service.formats.observations.stated_units import read_units
from service.formats.observations.time_leftovers import leftovers
from service.formats.observations.times import instants, plain_times
from service.schemas.reading import Reading
from service.schemas.table import Table


def assemble(
    frame: Frame,
    roles: Roles,
    table: Table,
    names: Names,
    timestamps: bool | None,
    max_bytes: int,
    revises_places: bool,
) -> Reading:
    rows = _load(frame, roles, timestamps)
    if not len(rows.line):
        return no_observations(frame)
    if not rows.usable.any():
        raise rows.nothing_usable()
    frame.how.time_columns = [frame.columns[i].name for i in roles.time]
    numbers = _numbers(frame, rows, roles, table, timestamps)
    time = np.full(len(rows.line), np.nan)
    if timestamps is not None:
        time = (instants if timestamps else plain_times)(frame, rows, roles, table)
        _refuse_second_table(frame, rows, roles)
    places = find_places(rows, roles, names, numbers)
    findings = clear_gaps(frame, rows, roles, table, names, places, numbers)
    unit, units = read_units(frame, rows, roles, table, names, places, numbers)
    usable = np.column_stack([_usable(frame, rows, roles, each, numbers) for each in roles.series])
    row, series = np.nonzero(usable)
    if not len(row):
        raise rows.nothing_usable()

    def gather(columns: Sequence[Floats | None], default: float) -> Floats:
        """One value an observation, from one column a series."""
        if all(column is None for column in columns):
            return np.full(len(row), default)
        filled = [np.full(len(rows.line), default) if c is None else c for c in columns]
        return np.column_stack(filled)[usable]

    sensor = places.sensor[usable]
    index, field = np.full((2, len(row)), -1)
    location = np.broadcast_to(np.nan, (len(row), 3))
    fields: tuple[str, ...] = ()
    if places.index is not None:
        index = np.where(sensor < 0, places.index[row], -1)
    if places.location is not None:
        located = (sensor < 0) & (index < 0)
        location = np.where(located[:, np.newaxis], places.location[row], np.nan)
        known = located & (places.field[row, series] >= 0)
        codes, field[known] = np.unique(places.field[row, series][known], return_inverse=True)
        fields = tuple(places.fields[code] for code in codes)
    value = gather([numbers[each.value] for each in roles.series], np.nan)
    flag = np.column_stack(
        [
            condemned(frame, rows, each.flags, usable[:, i] & ~np.isnan(numbers[each.value]))
            for i, each in enumerate(roles.series)
        ]
    )[usable]
    counts = ~np.isnan(value) & (flag == b"")
    of_field = np.where(np.isnan(location[:, 0]), -1, field + 1)
    platform = None if places.platform is None else np.where(sensor < 0, places.platform[row], b"")
    source = sources(sensor, index, field, location, platform) if revises_places else sensor
    seen = Counted(*(each[counts] for each in (row, sensor, source, of_field, time[row], value)))
    check_series(frame, rows, roles, names, seen)
    check_revisions(frame, rows, roles, names, seen, max_bytes)
    return Reading(
        line=rows.line[row],
        time=time[row],
        sensor=sensor,
        index=index,
        location=location,
        field=field,
        value=value,
        variance=gather([_variance(each, numbers) for each in roles.series], np.nan),
        offset=np.zeros(len(row)) if roles.offset is None else numbers[roles.offset][row],
        predictors=named({name: numbers[c][row] for name, c in roles.predictors.items()}, len(row)),
        unit=unit[usable],
        flag=flag,
        fields=fields,
        units=units,
        unreadable_count=rows.fault_count,
        unreadable=rows.unreadable(),
        ignored_columns=_describe(frame, roles),
        how=frame.how,
        findings=findings,
        axes=read_axes(frame, rows, roles, table),
        platform=platform,
    )


def no_observations(frame: Frame) -> Reading:
    """A quiet hour is no error."""
    frame.how.columns = [column.name for column in frame.columns]
    frame.how.notes.append("The file has no rows.")
    whole, real = np.zeros(0, dtype=np.int64), np.zeros(0)
    return Reading(
        line=whole,
        time=real,
        sensor=whole,
        index=whole,
        location=np.zeros((0, 3)),
        field=whole,
        value=real,
        variance=real,
        offset=real,
        predictors=named({}, 0),
        unit=whole,
        flag=np.zeros(0, dtype="S1"),
        fields=(),
        units=(),
        unreadable_count=0,
        unreadable=(),
        ignored_columns=(),
        how=frame.how,
    )


def _load(frame: Frame, roles: Roles, timestamps: bool | None) -> Rows:
    """The rows that `table.where` selects, in the columns that are read or have to be looked at."""
    watched = [*suspects(frame, roles), *(leftovers(frame, roles) if timestamps else ())]
    rows = frame.load(sorted({*roles.used(), *watched}))
    if (width := rows.width) is not None:
        rows.drop(
            width <= max((*roles.essential(), *roles.where)),
            "file",
            lambda row: (
                f"the table has {len(frame.columns)} columns, but this row has {width[row]}"
            ),
        )
    select(frame, rows, roles)
    return rows


def _refuse_second_table(frame: Frame, rows: Rows, roles: Roles) -> None:
    """Under a header that comes again with other names, values would go to the wrong sensors."""
    time = roles.time[0]
    timeless = np.flatnonzero(~rows.usable)
    for row in timeless[as_text(rows.cells[time][timeless]) == frame.columns[time].name].tolist():
        if any(fold(str(c[row])) != fold(frame.columns[i].name) for i, c in rows.cells.items()):
            raise InputError(
                "file",
                f"a second table with other columns starts on line {rows.line[row]}; send each "
                "table as a batch of its own",
            )


def _numbers(
    frame: Frame, rows: Rows, roles: Roles, table: Table, timestamps: bool | None
) -> dict[int, Floats]:
    how = frame.how
    columns = [*roles.numeric(), *(roles.time if timestamps is False else ())]
    if texts := [rows.cells[c] for c in columns if rows.cells[c].dtype == object]:
        how.decimal = (
            table.decimal
            or how.decimal
            or decimal_mark(
                "\n".join("\n".join(cells.tolist()) for cells in texts),
                "\n".join(cell for column in frame.columns for cell in column.sample),
                commas_likely=how.delimiter == ";",
            )
        )
    numbers = {}
    for column in roles.numeric():
        # A sentinel such as 0 or 99 may well be a true coordinate.
        markers = roles.missing.get(column, [] if column in roles.location else table.markers)
        numbers[column] = to_numbers(rows.cells[column], how.decimal or ".", markers or [])
    return numbers


def _variance(series: ValueColumn, numbers: dict[int, Floats]) -> Floats | None:
    if series.sd is None:
        return None if series.variance is None else numbers[series.variance]
    with np.errstate(over="ignore", under="ignore"):
        return np.copysign(numbers[series.sd] ** 2, numbers[series.sd])


def _usable(
    frame: Frame, rows: Rows, roles: Roles, series: ValueColumn, numbers: dict[int, Floats]
) -> Mask:
    """The rows in which this series has a sound value or a gap."""
    usable = rows.usable.copy()

    def drop(bad: Mask, column: int, setting: str, complaint: str | None = None) -> None:
        cells, name = rows.cells[column], quote(frame.columns[column].name)

        def reason(row: int) -> str:
            return f"{quote(cells[row])} in column {name} {complaint or why_no_number(cells[row])}"

        rows.drop(bad, setting, reason, usable)

    drop(np.isinf(numbers[series.value]), series.value, "table.value")
    gap = np.isnan(numbers[series.value])
    if roles.offset is not None:
        drop(np.isinf(numbers[roles.offset]), roles.offset, "table.offset")
    for predictor in roles.predictors.values():
        drop(np.isinf(numbers[predictor]), predictor, "table.predictors")
        is_huge = abs(numbers[predictor]) > LARGEST_PREDICTOR
        drop(is_huge, predictor, "table.predictors", "is too large for a predictor")
    for column, setting in ((series.sd, "table.sd"), (series.variance, "table.variance")):
        if column is not None and (variance := _variance(series, numbers)) is not None:
            unsound = np.isinf(variance) | (variance <= 0)
            drop(unsound & ~gap, column, setting, "is not a positive, finite error")
            # Files often give a gap an error of 0, which is no fault.
            numbers[column] = np.where(unsound & gap, np.nan, numbers[column])
    return usable


def _describe(frame: Frame, roles: Roles) -> tuple[str, ...]:
    """Complete `frame.how`, and give the columns that were ignored."""
    how = frame.how
    how.columns = [column.name for column in frame.columns]
    used = {*roles.essential(), *roles.where, *(series.unit for series in roles.series)}
    heeded = {*how.time_columns, *how.flag_columns}
    used |= {i for i in roles.used() if how.columns[i] in heeded}
    how.value_columns = [how.columns[series.value] for series in roles.series]
    how.location_columns = [how.columns[i] for i in roles.location]
    ignored = tuple(name for i, name in enumerate(how.columns) if i not in used)
    for i, name in enumerate(how.columns):
        if fold(name) in ("sd", "variance", "offset") and i not in used and i not in roles.ignored:
            if how.format == "json":  # where they mean just that in the body of a batch
                raise InputError(
                    f"table.{fold(name)}", f"must name {name!r}, unless table.ignore does"
                )
            how.notes.append(f"The column {name!r} is read only if table.{fold(name)} names it.")
    how.notes = list(dict.fromkeys(how.notes))[:100]
    return ignored
