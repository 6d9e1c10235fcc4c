"""The kind and the unit of each column of a location."""

from collections.abc import Collection
from dataclasses import replace

from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import GEOGRAPHIC, Coordinate, Kind
from service.formats.kinds import describe, may_compare
from service.formats.observations import headings
from service.formats.observations.codes import labels, listing
from service.formats.observations.frame import Column, Frame, Roles, Rows
from service.formats.observations.names import bare, fold, quote
from service.schemas.table import Table

_RADIANS = ("rad", "radians")
_BACK = {("lon", "w"), ("lon", "west"), ("lat", "s"), ("lat", "south")}


def with_fitting_level(frame: Frame, roles: Roles, table: Table, wanted: Collection[Kind]) -> Roles:
    """Of the levels that a format offers, choose one of a kind that the model has."""
    if table.location or len(frame.roles.levels) < 2 or len(roles.location) < 3:
        return roles
    kinds = {i: _axis(frame.columns[i], "").kind for i in frame.roles.levels}
    goals = wanted if table.vertical in (None, "level") else [table.vertical]
    same = [i for i, kind in kinds.items() if kind in goals]
    alike = [i for i, kind in kinds.items() if any(may_compare(kind, goal) for goal in goals)]
    return replace(roles, location=[*roles.location[:2], [*same, *alike, roles.location[2]][0]])


def read_axes(frame: Frame, rows: Rows, roles: Roles, table: Table) -> tuple[Coordinate, ...]:
    axes = []
    for place, i in enumerate(roles.location):
        column, key = frame.columns[i], units_key(table, frame.columns[i].name, place)
        axes.append(_axis(column, table.units[key] if key else _in_a_column(frame, rows, i)))
    if table.vertical is None or not axes:
        return tuple(axes)
    if (last := axes.pop()).kind in GEOGRAPHIC:
        raise InputError("table.vertical", "has no effect without a level in table.location")
    if table.vertical == "level":
        return (*axes, Coordinate(last.name, assumed="the model's own"))
    return (*axes, Coordinate(last.name, table.vertical, last.units))


def units_key(table: Table, name: str, place: int) -> str | None:
    """The key of `table.units` that speaks of this column of the location."""
    spellings = {fold(name), bare(name), *map(fold, (table.location or [])[place : place + 1])}
    return next((key for key in table.units if fold(key) in spellings), None)


def _axis(column: Column, units: str) -> Coordinate:
    if column.axis:
        return replace(column.axis, units=units or column.axis.units)
    stated = column.units.strip().strip("()[]") or headings.unit_in(column.name)
    said = headings.words(column.name)
    if not stated and len(said) > 1 and (said[-1] in _RADIANS or (said[0][:3], said[-1]) in _BACK):
        stated = said[-1]
    return describe(column.name, units or stated, column.attributes)


def _in_a_column(frame: Frame, rows: Rows, coordinate: int) -> str:
    """The unit from a column such as `depth_unit`."""
    names = [column.name for column in frame.columns]
    found = [] if frame.is_closed else [i for i, name in enumerate(names) if headings.is_unit(name)]
    owners = headings.Owners(names if found else [])
    for i in (i for i in found if owners.of(i) == coordinate):
        _, distinct = labels(frame.load([i]).cells[i][rows.place][rows.usable])
        if len(units := [unit for unit in distinct if unit]) > 1:
            raise InputError(
                "table.where",
                f"the column {quote(names[i])} gives {quote(names[coordinate])} in "
                f"{listing(units)}; read the rows of one unit at a time",
            )
        return next(iter(units), "")
    return ""
