"""Refusing a file in which several series would be taken for one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from service.formats.observations import headings
from service.formats.observations.codes import labels, listing, loosely
from service.formats.observations.frame import BYTES_PER_VALUE, Cells, Frame, Roles, Rows
from service.formats.observations.names import Names, quote


@dataclass(frozen=True)
class Counted:
    """The observations that have a value, and no flag against it."""

    row: Ints
    sensor: Ints
    source: Ints
    """Shared by the rows that would revise one another at one time; -1 if a row revises none."""
    field: Ints
    """Of those that are placed by location, counted from 1; 0 if unnamed, and -1 for the others."""
    time: Floats
    value: Floats


def sources(
    sensor: Ints, index: Ints, field: Ints, location: Floats, platform: NDArray[np.bytes_] | None
) -> Ints:
    """Number the sensors and then the distinct places, each with its field and platform."""
    if not len(placed := np.flatnonzero(sensor < 0)):
        return sensor
    columns = [index, field, *location.T, *([] if platform is None else [platform.astype(object)])]
    keys = pd.DataFrame({number: column[placed] for number, column in enumerate(columns)})
    numbers = sensor.copy()
    numbers[placed] = sensor.max() + 1 + keys.groupby(list(keys), sort=False, dropna=False).ngroup()
    return numbers


def suspects(frame: Frame, roles: Roles) -> list[int]:
    """The columns with no role whose headings suggest a series or a depth."""
    taken = {*roles.used(), *roles.ignored}
    signs = (headings.is_quantity, headings.is_place, headings.is_source, headings.is_depth)
    return [
        i
        for i, column in enumerate(frame.columns)
        if i not in taken and not frame.is_closed and any(sign(column.name) for sign in signs)
    ]


def check_series(frame: Frame, rows: Rows, roles: Roles, names: Names, seen: Counted) -> None:
    """A column that names series must name only one for each sensor, or field."""
    # Rows that went to the sensor named like their quantity have lost their station and depth.
    placing = [i for i in roles.location[2:] if headings.is_depth(frame.columns[i].name)]
    placing += [roles.sensor] if roles.location and roles.sensor is not None else []
    settled = {*roles.where, *roles.ignored}
    for column in (*suspects(frame, roles), *(i for i in placing if i not in settled)):
        name = frame.columns[column].name
        is_depth = headings.is_depth(name)
        codes, distinct = _labels(rows.cells[column], names if column == roles.sensor else None)
        if not is_depth and any(
            isinstance(x, float) and x % 1 for x in map(loosely, distinct[:50])
        ):
            continue  # something that was measured
        # Rows that have their own place may come from many stations.
        by_field = headings.is_quantity(name) or (is_depth and len(roles.location) < 3)
        group = np.where(seen.sensor >= 0, seen.sensor, -1 - seen.field)
        among = ((seen.sensor >= 0) | (by_field & (seen.field >= 0))) & np.array(
            [bool(cell) for cell in distinct]
        )[codes[seen.row]]
        order = np.flatnonzero(among)[np.lexsort((seen.time[among], group[among]))]
        group, code = group[order], codes[seen.row[order]]
        changes = np.flatnonzero((code[1:] != code[:-1]) & (group[1:] == group[:-1])) + 1
        if column != roles.sensor and headings.is_source(name):
            # An instrument that is replaced does not come back, as one of two series does.
            again = pd.Series(group * len(distinct) + code).duplicated().to_numpy()
            if 0 < len(changes) < len(code) - 1 and not again[changes].any():
                frame.how.notes.append(
                    f"{quote(name)} changes, but its rows were read as one series; table.where "
                    "chooses among them."
                )
            changes = changes[again[changes]]
        if len(changes):
            own = int(group[changes[0]])
            found = [distinct[i] for i in pd.unique(code[group == own])[:7].tolist()]
            goal = f"the sensor {quote(names.all[own])}" if own >= 0 else "one field"
            role = "sensor" if own >= 0 else "location" if is_depth else "field"
            raise InputError(
                "table.where",
                f"the column {quote(name)} holds {listing(found)}, which would all go to {goal}; "
                + _remedy(name, found[0], f"table.{role}"),
            )


def check_revisions(
    frame: Frame, rows: Rows, roles: Roles, names: Names, seen: Counted, max_bytes: int
) -> None:
    """Two values of one source and time are a revision only if nothing else tells them apart."""
    first, second = _clashes(seen)
    if not len(first):
        return
    explained = {*roles.time, *roles.ignored, roles.zone, roles.offset}
    for series in roles.series:
        explained |= {series.value, series.sd, series.variance, series.unit}
        explained |= {flag.column for flag in series.flags if flag.accept is not None}
    others = [i for i in range(len(frame.columns)) if i not in explained]
    telling = []
    for column, cells in _loaded(frame, rows, others, max_bytes):
        codes, distinct = _labels(cells, names if column in (roles.sensor, roles.field) else None)
        if (apart := codes[seen.row[first]] != codes[seen.row[second]]).any():
            pair = [first[apart.argmax()], second[apart.argmax()]]
            found = [distinct[i] for i in codes[seen.row[pair]].tolist()]
            telling.append((-int(apart.sum()), len(distinct), column, pair, found))
    if not telling:
        what = "sensor" if (seen.sensor[first] >= 0).all() else "sensor or place,"
        frame.how.notes.append(
            f"Values that revise an earlier one of the same {what} and time: {len(first):,}."
        )
        return
    *_, column, pair, found = min(telling)
    name, (one, other) = frame.columns[column].name, rows.line[seen.row[pair]].tolist()
    sensor = int(seen.sensor[pair[0]])
    raise InputError(
        "table.where" if sensor >= 0 else "table.platform",
        f"lines {one} and {other} give {quote(names.all[sensor]) if sensor >= 0 else 'one place'} "
        f"two values for one time, and differ in the column {quote(name)} ({listing(found)}); "
        + (
            _remedy(name, found[0], "table.sensor or table.time")
            if sensor >= 0
            else "name it here if both count, or in table.ignore if the later revises the earlier"
        ),
    )


def _remedy(column: str, cell: str, roles: str) -> str:
    return (
        f'choose rows, as in {{"{column[:60]}": "{cell[:60]}"}}, or name the column in {roles}, or '
        "in table.ignore if it makes no difference"
    )


def _clashes(seen: Counted) -> tuple[Ints, Ints]:
    """Pairs of neighbouring observations that have one source and time, and two values."""
    order = np.flatnonzero(seen.source >= 0)
    time = np.nan_to_num(seen.time)
    # Two sorts are quicker than lexsort: times are mostly in order, and sensors are few.
    order = order[np.argsort(time[order], kind="stable")]
    sensors = seen.source[order].astype(np.min_scalar_type(seen.source.max(initial=0)))
    order = order[np.argsort(sensors, kind="stable")]
    first, second = order[:-1], order[1:]
    same = (seen.source[first] == seen.source[second]) & (time[first] == time[second])
    clash = same & (seen.value[first] != seen.value[second])
    return first[clash], second[clash]


def _labels(cells: Cells, names: Names | None) -> tuple[Ints, list[str]]:
    """As `labels`, but 1 and 1.0 are the same, and so are two names of one sensor."""
    codes, distinct = labels(cells)
    firsts: dict[object, int] = {}
    keys = [
        (code,) if names and (code := names.code(cell)) >= 0 else loosely(cell) for cell in distinct
    ]
    merged = np.array([firsts.setdefault(key, i) for i, key in enumerate(keys)], dtype=np.int64)
    return merged[codes], distinct


def _loaded(
    frame: Frame, rows: Rows, columns: Sequence[int], max_bytes: int
) -> Iterator[tuple[int, Cells]]:
    """Further columns of `rows`, no more at once than the limit allows."""
    step = max(max_bytes // (2 * BYTES_PER_VALUE * (int(rows.place[-1]) + 1)), 1)
    for start in range(0, len(columns), step):
        for column, cells in frame.load(columns[start : start + step]).cells.items():
            yield column, cells[rows.place]
