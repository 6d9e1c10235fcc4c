"""Where each observation belongs: to a sensor, or else at an index, or else at a location."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, unknown_name
from da_engine.spec.observations import MAX_PLATFORM
from service.formats.observations.codes import labels
from service.formats.observations.frame import Cells, Roles, Rows, as_text
from service.formats.observations.names import Names, quote
from service.formats.observations.numerals import to_numbers


@dataclass(frozen=True)
class Places:
    """`sensor` and `field` are rows by series; the others go by row alone."""

    sensor: Ints
    field: Ints
    fields: list[str]
    index: Ints | None
    location: Floats | None
    platform: NDArray[np.bytes_] | None


def find_places(rows: Rows, roles: Roles, names: Names, numbers: dict[int, Floats]) -> Places:
    """Place every row, and drop those that belong nowhere."""
    shape = (len(rows.line), len(roles.series))
    fields: dict[str, int] = {}

    def field_code(name: str) -> int:
        return fields.setdefault(names.renamed(name) or name, len(fields)) if name else -1

    if roles.field is None:
        quantities = [series.name or "" for series in roles.series]
        sensor = np.array([[names.code(name) for name in quantities]])
        field = np.array([[field_code(name) for name in quantities]])
    else:
        sensor, field = (_coded(rows.cells[roles.field], code) for code in (names.code, field_code))
    if roles.sensor is not None:
        station = _coded(rows.cells[roles.sensor], names.code)
        if shape[1] > 1 and (sensor < 0).all() and (station >= 0).any():
            listed = ", ".join(quote(series.name) for series in roles.series[:8])
            raise InputError(
                "table.value", f"the stations are sensors, and each measures {listed}; name one"
            )
        # A column of sensors has the last word, unless it could not tell the series apart.
        if shape[1] == 1:
            sensor = np.where((station >= 0) | (not roles.location), station, sensor)
    sensor, field = np.broadcast_to(sensor, shape), np.broadcast_to(field, shape)
    unplaced = np.asarray((sensor < 0).any(axis=1))

    index = location = None
    if roles.index is not None:
        given = to_numbers(rows.cells[roles.index])
        whole = (given >= 0) & (given < 2**53) & (given == np.floor(given))
        index = np.where(whole, given, -1).astype(np.int64)
        unplaced &= ~whole
    if roles.location:
        location = np.full((shape[0], 3), np.nan)
        location[:, : len(roles.location)] = np.column_stack([numbers[c] for c in roles.location])
        horizontal = location[:, : min(len(roles.location), 2)]
        unplaced &= ~np.isfinite(horizontal).all(axis=1) | np.isinf(location[:, 2])
    rows.drop(unplaced, *_complaint(rows, roles, names))
    platform = None if roles.platform is None else _platforms(rows, roles, roles.platform)
    return Places(sensor, field, list(fields), index, location, platform)


def _platforms(rows: Rows, roles: Roles, column: int) -> NDArray[np.bytes_]:
    if roles.index is None and not roles.location:
        raise InputError("table.platform", "has no effect without an index or a location")
    codes, distinct = labels(rows.cells[column])
    is_long = np.array([len(name) > MAX_PLATFORM for name in distinct], dtype=bool)
    reason = f"the platform has more than {MAX_PLATFORM} characters"
    rows.drop(is_long[codes], "table.platform", lambda _: reason)
    return np.array([name[:MAX_PLATFORM].encode() for name in distinct], dtype=np.bytes_)[codes]


def _coded(cells: Cells, code: Callable[[str], int]) -> Ints:
    codes, distinct = pd.factorize(as_text(cells))
    return np.array([code(name.strip()) for name in distinct.tolist()], np.int64)[codes, np.newaxis]


def _complaint(rows: Rows, roles: Roles, names: Names) -> tuple[str, Callable[[int], str]]:
    def cell(column: int, row: int) -> str:
        return str(as_text(rows.cells[column][row : row + 1])[0]).strip()

    def no_location(row: int) -> str:
        given = ", ".join(quote(cell(column, row)) for column in roles.location)
        return f"the location ({given}) is incomplete or not in numbers"

    def no_index(row: int) -> str:
        return f"the index {quote(cell(roles.index or 0, row))} is not a whole number from 0"

    def no_sensor(row: int) -> str:
        column = roles.field if roles.sensor is None else roles.sensor
        name = roles.series[0].name if column is None else cell(column, row)
        return unknown_name("sensor", name, names.all) if name else "there is no sensor"

    if roles.location:
        return "table.location", no_location
    return ("table.sensor", no_sensor) if roles.index is None else ("table.index", no_index)
