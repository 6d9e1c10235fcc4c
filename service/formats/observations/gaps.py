"""Numbers that mark a gap: those that `table.missing` names, and the customary ones."""

from collections.abc import Iterator

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.results.findings import Finding
from da_engine.results.findings.analyses import possible_sentinel
from service.formats.observations.frame import Frame, Roles, Rows
from service.formats.observations.names import Names, quote
from service.formats.observations.numerals import to_numbers
from service.formats.observations.places import Places
from service.schemas.table import Table, as_list

_SENTINELS = [-999, -999.9, -999.99, -999.25, -9999, -9999.9, -9999.99, -99999, -999999, -888888]
_SENTINELS += [1e20, -1e20, 1e30, -1e30, 9.96921e36, 9.969209968386869e36]
# These could be measured, so they are gaps only beside far smaller values, or positive ones.
_LIKELY = [-99.9, -99.99, -99.999, -32768, -32767, 32767, 65535, 9999.9, 9999.99, 99999.9, 999999]
_LIKELY += [-6999, -7777, -7999, -8888, -99999.9, -9999999, 9999999, -2147483648, 2147483647, 1e36]
_POSSIBLE = [-99, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 99999]
_ALL = _SENTINELS + _LIKELY + _POSSIBLE


def clear_gaps(
    frame: Frame,
    rows: Rows,
    roles: Roles,
    table: Table,
    names: Names,
    places: Places,
    numbers: dict[int, Floats],
) -> tuple[Finding, ...]:
    """Turn marks into NaN, in place, and give a finding on any that may be marks but were kept."""
    # A wind of 99.9 stands out among winds, and not among the pressures in the same column.
    series = np.where(places.sensor[:, 0] >= 0, places.sensor[:, 0], -2 - places.field[:, 0])
    by_sensor = table.missing if isinstance(table.missing, dict) else {}
    marked: dict[int, list[float | str]] = {
        names.code(name): as_list(marks) for name, marks in by_sensor.items()
    }
    marked.pop(-1, None)
    sensors = {each.value: places.sensor[:, i] for i, each in enumerate(roles.series)}
    doubts: dict[str, None] = {}
    for column in set(roles.numeric()) - set(roles.location):
        values, name = numbers[column], quote(frame.columns[column].name)
        stated = roles.missing.get(column, table.markers)
        is_open = rows.usable & (stated != [])
        is_stated = np.full(len(values), stated is not None)
        for sensor, marks in marked.items() if column in sensors else ():
            if (own := sensors[column] == sensor).any():
                cells = rows.cells[column][own]
                values[own] = to_numbers(cells, frame.how.decimal or ".", [*marks, *(stated or ())])
                is_open[own], is_stated[own] = rows.usable[own] & bool(marks), True
        for found, is_sure in _outliers(np.where(is_open, values, np.nan), series):
            where = f"{values[found[0]]:.10g} in column {name}"
            if is_sure and not is_stated[found[0]]:
                values[found] = np.nan
                frame.how.notes.append(
                    f"{where} was read as a gap; table.missing replaces this rule."
                )
            else:
                frame.how.notes.append(
                    f"{where} was read as a value; if it marks a gap, set table.missing."
                )
                doubts[where] = None
    return (possible_sentinel(list(doubts)),) if doubts else ()


def _outliers(values: Floats, series: Ints) -> Iterator[tuple[Ints, bool]]:
    """Find the rows of each mark that stands out in its series, and say if it surely is one."""
    is_mark = np.isin(values, _ALL)
    if not is_mark.any():
        return
    order = np.argsort(series, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        marks = own[is_mark[own]]
        rest = values[own[~is_mark[own] & np.isfinite(values[own])]]
        for mark in np.unique(values[marks]).tolist():
            if np.max(rest * np.sign(mark), initial=0) >= abs(mark) / 2:
                continue
            dwarfs = len(rest) > 0 and (
                np.abs(rest).max() < abs(mark) / 2 or mark < 0 <= rest.min()
            )
            if len(rest) or mark not in _POSSIBLE or abs(mark) > 999:
                yield (
                    marks[values[marks] == mark],
                    mark in _SENTINELS or (mark in _LIKELY and dwarfs),
                )
