"""Deciding what each column means, from the `table` mapping, the format and the columns' names."""

import re
from collections.abc import Sequence
from dataclasses import replace

from da_engine.core.errors import InputError, unknown_name
from service.formats.observations.companions import with_companions
from service.formats.observations.frame import Flag, Frame, Roles, ValueColumn
from service.formats.observations.names import Names, bare, fold, quote
from service.formats.observations.time_columns import (
    find_time_columns,
    in_calendar_order,
    is_unnamed,
)
from service.formats.observations.zone_columns import find_zone_column, holds_zones, is_zone_column
from service.schemas.table import Table, as_list

_ZONES = ("zone", "offset")
_PER_VALUE = ("offset", "sd", "variance", "sensor", "field")


def assign_roles(frame: Frame, table: Table, names: Names, timestamps: bool | None) -> Roles:
    def named(setting: str, default: int | None = None) -> int | None:
        name = getattr(table, setting)
        return _find(frame, name, setting) if name else default

    own = frame.roles
    ignored = [column for name in table.ignore for column in _matches(frame, name)]
    time: Sequence[int] = ()
    zone = None
    if timestamps is not None:
        time = [_find(frame, name, "time") for name in table.time_columns]
        time, zone = _without_zone(frame, time, table)
        time = time if table.time_format else in_calendar_order(frame, time)
        time = time or own.time or find_time_columns(frame, table, names, timestamps, ignored)
        if len(time) > 1 and not timestamps:
            raise InputError(
                "table.time",
                "the time is a date in several columns, but the clock is a number; name one "
                "column, or make clock.start a timestamp",
            )
    roles = Roles(
        time=time,
        where={_find(frame, name, "where"): as_list(codes) for name, codes in table.where.items()},
        missing=_missing(frame, table, names),
        predictors={name: _find(frame, name, "predictors") for name in table.predictors or ()},
        ignored=ignored,
        sensor=named("sensor", own.sensor),
        offset=named("offset"),
        index=named("index", own.index),
        location=[_find(frame, name, "location") for name in table.location or []] or own.location,
        field=named("field", own.field),
        platform=named("platform"),
    )
    sd, variance = named("sd"), named("variance")
    flags = [Flag(_find(frame, rule.column, "flag"), rule.accept) for rule in table.flags]
    taken = {*roles.used(), *ignored, zone, sd, variance, *(flag.column for flag in flags)}
    series = _series(frame, table, names, taken)
    if len(series) > 1 and (setting := next((s for s in _PER_VALUE if getattr(table, s)), None)):
        raise InputError(
            "table.value", f"table.{setting} goes with one column of values; name that column"
        )
    for name, column in roles.predictors.items():
        if any(column == each.value for each in series):
            raise InputError(
                "table.predictors",
                f"{quote(name)} is the column of values, which a forecast cannot know; remove it",
            )
    if table.sd or table.variance:
        series = [replace(series[0], sd=sd, variance=variance)]
    roles = replace(roles, series=series)
    roles = (
        _to_only_sensor(frame, table, names, roles) if own.series else _placed(frame, names, roles)
    )
    if timestamps and zone is None and not frame.is_closed:
        spoken_for = {*roles.essential(), *ignored}
        zone = find_zone_column(
            frame, [i for i in range(len(frame.columns)) if i not in spoken_for]
        )
    return with_companions(frame, replace(roles, zone=zone), flags)


def _without_zone(frame: Frame, named: list[int], table: Table) -> tuple[list[int], int | None]:
    """Take a column of zones out of those in `table.time`, unless `time_format` reads it."""
    if len(named) > 1 and "%z" not in (table.time_format or "").lower():
        for i in named:
            column = frame.columns[i]
            if is_zone_column(column) or holds_zones(column) or bare(column.name) in _ZONES:
                return [each for each in named if each != i], i
    return named, None


def _missing(frame: Frame, table: Table, names: Names) -> dict[int, list[float | str]]:
    """The marks of single columns. A sensor's name need not be that of a column."""
    stated = table.missing if isinstance(table.missing, dict) else {}
    return {
        _find(frame, name, "missing"): as_list(marks)
        for name, marks in stated.items()
        if names.code(name) < 0
    }


def _matches(frame: Frame, name: str) -> list[int]:
    for spell in (str, fold, lambda name: fold(name).replace("_", "")):
        if found := [i for i, c in enumerate(frame.columns) if spell(c.name) == spell(name)]:
            return found
    if place := re.fullmatch(r"column([1-9][0-9]{0,5})", fold(name)):
        return [int(place[1]) - 1] if int(place[1]) <= len(frame.columns) else []
    return [i for i, column in enumerate(frame.columns) if bare(column.name) == fold(name)]


def _find(frame: Frame, name: str, setting: str) -> int:
    found = _matches(frame, name)
    if not found:
        known = [column.name[:80] for column in frame.columns]
        raise InputError(f"table.{setting}", unknown_name("column", name, known))
    if len(found) > 1:
        raise InputError(
            f"table.{setting}",
            f"{len(found)} columns are called {quote(name)}; name one by its position, such as "
            f"'column {found[0] + 1}' or 'column {found[1] + 1}'",
        )
    return found[0]


def _optional(frame: Frame, setting: str, *spellings: str) -> int | None:
    name = next((name for name in spellings or [setting] if _matches(frame, name)), None)
    return None if name is None else _find(frame, name, setting)


def _series(frame: Frame, table: Table, names: Names, taken: set[int | None]) -> list[ValueColumn]:
    """The columns of values."""
    own = {series.value: series for series in frame.roles.series}
    if table.value:
        value = _find(frame, table.value, "value")
        if own and value not in own and frame.roles.field is not None:  # another copy of the same
            return [replace(frame.roles.series[0], value=value)]
        return [own.get(value) or ValueColumn(value, frame.columns[value].name if own else None)]
    called_value = None if own else _optional(frame, "value")
    one_a_row = names.code("value") < 0 or table.sensor or _matches(frame, "sensor")
    if called_value is not None and called_value not in taken and one_a_row:
        return [ValueColumn(called_value)]

    free = [i for i in own or range(len(frame.columns)) if i not in taken]
    called = {i: frame.columns[i].name for i in free}
    called |= {i: place for i in free if names.renamed(place := f"column {i + 1}")}
    sensed = _one_column_a_sensor({i: n for i, n in called.items() if names.code(n) >= 0}, names)
    if own and not sensed:
        return list(own.values())
    fields = {i for i, name in called.items() if names.renamed(name) and names.code(name) < 0}
    if chosen := sorted(sensed | (fields if own or table.location else set())):
        return [replace(own.get(i, ValueColumn(i)), name=called[i]) for i in chosen]
    if len(free) == 1 and is_unnamed(frame):
        return [ValueColumn(free[0])]
    listed = ", ".join(quote(column.name) for column in frame.columns[:20])
    like = f" or named like a sensor ({', '.join(map(quote, names.all[:8]))})" if names.all else ""
    raise InputError(
        "table.value",
        f"no column is called 'value'{like}; name the column of values, or map columns to sensors "
        f"with table.rename. The columns are {listed}",
    )


def _one_column_a_sensor(called: dict[int, str], names: Names) -> set[int]:
    by_sensor: dict[int, list[int]] = {}
    for column, name in called.items():
        by_sensor.setdefault(names.code(name), []).append(column)
    chosen = set()
    for code, columns in by_sensor.items():
        best = (
            [i for i in columns if names.renamed(called[i])]
            or [i for i in columns if called[i] == names.all[code]]
            or columns
        )
        if len(best) > 1:
            raise InputError(
                "table.rename",
                f"columns {best[0] + 1} and {best[1] + 1} are both named like the sensor "
                f"{names.all[code]!r}; choose one, as in "
                f'{{"column {best[0] + 1}": "{names.all[code]}"}}',
            )
        chosen.add(best[0])
    return chosen


def _placed(frame: Frame, names: Names, roles: Roles) -> Roles:
    """For a table of one observation a row, find what says where each one belongs."""
    series = roles.series[0]
    name = frame.columns[series.value].name
    if series.name is not None or roles.sensor is not None or roles.index is not None:
        return roles
    if not roles.location:
        if (sensor := _optional(frame, "sensor")) not in (None, *roles.ignored):
            return replace(roles, sensor=sensor)
        if names.code(name) >= 0 or len(names.sensors) == 1:
            only = name if names.code(name) >= 0 else names.sensors[0]
            return replace(roles, series=[replace(series, name=only)])
        if (index := _optional(frame, "index")) is not None:
            return replace(roles, index=index)
        latitude = _optional(frame, "location", "latitude", "lat")
        longitude = _optional(frame, "location", "longitude", "lon")
        if latitude is None or longitude is None:
            raise InputError(
                "table.sensor",
                f"nothing says what the values in {quote(name)} observe; name the column of "
                "sensors, or give table.index or table.location",
            )
        roles = replace(roles, location=[latitude, longitude])
    field = _optional(frame, "field") if roles.field is None else roles.field
    quantity = name if names.renamed(name) else None
    return replace(roles, field=field, series=[replace(series, name=quantity)])


def _to_only_sensor(frame: Frame, table: Table, names: Names, roles: Roles) -> Roles:
    """A format places its own rows, but one series at one station may go to the only sensor."""
    series, name = roles.series[0], roles.series[0].name or ""
    alone = frame.one_place and len(roles.series) == len(names.sensors) == 1
    chosen = not roles.location or (table.value and not table.location)
    if alone and chosen and not table.sensor and names.code(name) < 0 and not names.renamed(name):
        return replace(roles, series=[replace(series, name=names.sensors[0])], sensor=None)
    return roles
