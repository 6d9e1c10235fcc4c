"""Bringing the locations in a file to the coordinates of each field, or refusing to."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError, unknown_name
from da_engine.geometry import places
from da_engine.geometry.coordinate import GEOGRAPHIC, HEIGHTS, PLANAR, Coordinate
from da_engine.geometry.layout import Field
from da_engine.geometry.space import Cartesian, Sphere
from da_engine.plan import Plan
from da_engine.results.findings import Finding
from da_engine.results.findings import units as findings
from service.formats.projections import projected
from service.formats.units import conversion, kind_of
from service.intake.agreement import spoken
from service.intake.levels import in_unit, on_levels
from service.schemas.reading import Reading

_Column = tuple[Coordinate, Floats]
_ON_THE_SPHERE = [Coordinate("", kind, "degrees") for kind in GEOGRAPHIC]
_SOUTH_OR_WEST = re.compile(r"(?!degrees$)(deg(rees?)?|°)?[ _]?(s(outh)?|w(est)?)", re.IGNORECASE)
_RADIANS = np.array([np.pi / 2, 2 * np.pi])


@dataclass
class Remarks:
    """What was converted, and what had to be assumed."""

    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def locate(
    plan: Plan, reading: Reading, located: Mask, remarks: Remarks
) -> tuple[Ints, Floats, list[tuple[Mask, str]]]:
    """Give the `located` rows' fields and locations, and which cannot be placed, and why."""
    layout, dimensions = plan.layout, places.dimensions(plan.layout)
    if layout.space is None:
        raise InputError("table.location", places.NO_GRID)
    names = [own.name for own in layout.fields]
    if len(names) > 1 and (reading.field[located] < 0).any():
        raise InputError("table.field", f"is required; the fields are {', '.join(names[:20])}")
    numbers = [names.index(name) if name in names else -1 for name in reading.fields]
    fields = np.where(located, np.array([*numbers, 0])[reading.field], -1)
    with np.errstate(over="ignore", invalid="ignore"):
        location = _on_grid(plan, fields, reading.location, reading.axes, remarks)

    faults = [
        (
            located & (reading.field == number),
            f"{unknown_name('field', name, names)} (table.rename maps the file's names to these)",
        )
        for number, name in enumerate(reading.fields)
        if name not in names
    ]
    has_levels = np.array([len(own.variables) > 1 for own in layout.fields])
    is_somewhere = (abs(location[:, :-1]) <= 1e30).all(axis=1) & ~np.isinf(location[:, -1])
    faults.append((located & ~is_somewhere, f"it needs {dimensions} coordinate(s)"))
    is_flat = located & has_levels[fields] & np.isnan(location[:, -1])
    faults.append((is_flat, "it needs a level, as the last column of table.location"))
    if isinstance(layout.space, Sphere):
        faults.append((abs(location[:, 0]) > 90, "its latitude is beyond 90 degrees"))
    return fields, location, faults


def _on_grid(
    plan: Plan, fields: Ints, location: Floats, axes: tuple[Coordinate, ...], remarks: Remarks
) -> Floats:
    """(p, d + 1) each row's `location` (p, 3) as its field has them; NaN where the field is -1."""
    placed = np.full((len(fields), plan.layout.fields[0].points.shape[1] + 1), np.nan)
    for number in np.unique(fields[fields >= 0]).tolist():
        own, rows = plan.layout.fields[number], fields == number
        columns = list(zip(axes, location[rows].T, strict=False))
        across, rest = _across(plan, own, columns, remarks)
        found = across + [_level(plan, own, *column, remarks) for column in rest[:1]]
        placed[rows, : len(found)] = np.column_stack(found)
    return placed


def _across(
    plan: Plan, own: Field, columns: list[_Column], remarks: Remarks
) -> tuple[list[Floats], list[_Column]]:
    """Give the values of the field's horizontal coordinates, and the columns that are left."""
    wanted = list(own.axes[:-1]) or [Coordinate()] * own.points.shape[1]
    is_round = isinstance(plan.layout.space, Sphere)
    if is_round and wanted[0].kind is None:
        wanted = _ON_THE_SPHERE
    if wanted[0].kind in GEOGRAPHIC:
        columns = _as_angles(columns, own, remarks)
    is_geographic = {axis.kind for axis, _ in columns} >= set(GEOGRAPHIC)
    if is_geographic and own.projection:
        (north, east), rest = _in_order(columns, _ON_THE_SPHERE)
        remarks.notes.append("Latitudes and longitudes were projected by the forecast's mapping.")
        return projected(own, _degrees(*north), _degrees(*east)), rest
    chosen, rest = _in_order(columns, wanted)
    if is_geographic and wanted[0].kind is None:
        is_plane = isinstance(plan.layout.space, Cartesian) and len(wanted) > 1
        if not is_plane or np.nanmax(abs(own.points[:, :2])) > 360:
            raise _misplaced(chosen[0][0], Coordinate("", "x"))
        remarks.findings.append(findings.degrees_on_a_plane(chosen[0][0].name, chosen[1][0].name))
    pairs = enumerate(zip(chosen, wanted, strict=False))
    values = [_along(*column, goal, own.points[:, i], remarks) for i, (column, goal) in pairs]
    if is_round and len(values) == 2:
        _suspect_radians(own, [axis for axis, _ in chosen], np.column_stack(values), remarks)
    return values, rest


def _as_angles(columns: list[_Column], own: Field, remarks: Remarks) -> list[_Column]:
    """Maps call longitude x. That is plain from their unit, or from their order: y, and then x."""
    goal = [axis.kind for axis in own.axes[:-1] if axis.kind] or list(GEOGRAPHIC)
    renamed = []
    for place, (axis, values) in enumerate(columns):
        kind = GEOGRAPHIC[axis.kind == "x"]
        is_bare = not axis.units and len(axis.name.rpartition(".")[2]) == 1
        is_angle = axis.units and kind_of(axis.units) == "angle" and "rl" not in axis.name.lower()
        if axis.kind in PLANAR and (is_angle or (is_bare and goal[place : place + 1] == [kind])):
            remarks.notes.append(f"The column {axis.name!r} was taken for the {kind}.")
            renamed.append((replace(axis, kind=kind), values))
        else:
            renamed.append((axis, values))
    return renamed


def _in_order(
    columns: list[_Column], wanted: list[Coordinate]
) -> tuple[list[_Column], list[_Column]]:
    """Give each wanted coordinate the column of its kind, or else the first that is free."""
    kinds = [axis.kind for axis, _ in columns]
    own = [kinds.index(axis.kind) if axis.kind and axis.kind in kinds else None for axis in wanted]
    free = [i for i in range(len(columns)) if i not in own]
    order = []
    for place in own:
        if place is None and not free:
            break
        order.append(free.pop(0) if place is None else place)
    rest = [columns[i] for i in free] if len(order) == len(wanted) else []
    return [columns[i] for i in order], rest


def _along(
    given: Coordinate, values: Floats, wanted: Coordinate, points: Floats, remarks: Remarks
) -> Floats:
    if wanted.kind in GEOGRAPHIC:
        if given.kind not in (None, wanted.kind):
            raise _misplaced(given, wanted)
        return _noted(_degrees(given, values), values, given, wanted, remarks)
    if wanted.kind and given.kind in GEOGRAPHIC:
        raise _misplaced(given, wanted)
    if wanted.kind in PLANAR:
        if given.kind not in (None, "distance", wanted.kind):
            raise _misplaced(given, wanted)
        return _noted(in_unit(values, given, wanted), values, given, wanted, remarks)
    return _noted(on_levels(values, given, wanted, points), values, given, wanted, remarks)


def _degrees(axis: Coordinate, values: Floats) -> Floats:
    if re.match("rad", axis.units, re.IGNORECASE):
        return np.asarray(np.degrees(values.clip(-100, 100)).round(10))  # 40.01 is 40.01 again
    if _SOUTH_OR_WEST.fullmatch(axis.units):
        # One that has signs already follows the usual rule, whatever its heading says.
        return values if (values < 0).any() else -values
    if not axis.units or re.match("deg|°|dec|[ne]$", axis.units, re.IGNORECASE):
        return values
    # A heading may name a datum where the unit would be.
    return in_unit(values, axis, _ON_THE_SPHERE[0]) if kind_of(axis.units) else values


def _level(plan: Plan, own: Field, given: Coordinate, values: Floats, remarks: Remarks) -> Floats:
    if own.levels is not None:
        wanted = own.axes[-1] if own.axes else Coordinate()
        is_open = wanted.kind == "distance" and given.kind == "depth" and np.nanmax(own.levels) > 0
        if given.kind and (wanted.kind is None or is_open) and not np.isnan(values).all():
            if wanted.name:
                found = findings.undescribed_levels(given.name, given.kind, wanted.name)
                remarks.findings.append(found)
            else:
                remarks.notes.append(f"{spoken(given)} was taken to be like the grid's levels.")
        return _noted(on_levels(values, given, wanted, own.levels), values, given, wanted, remarks)
    # A field without levels is read at any, but a vertical radius measures from it to the others'.
    localization = getattr(plan.spec.method, "localization", None)
    layered = [other for other in plan.layout.fields if other.levels is not None]
    if not (layered and localization and localization.vertical_radius):
        return values
    try:
        return _level(plan, layered[0], given, values, remarks)
    except InputError:
        remarks.notes.append(
            f"{spoken(given)} is unlike the forecast's levels, so the rows of {own.name!r} were "
            "not localised in the vertical."
        )
        return np.full_like(values, np.nan)


def _noted(
    new: Floats, old: Floats, given: Coordinate, wanted: Coordinate, remarks: Remarks
) -> Floats:
    if not np.array_equal(new, old, equal_nan=True):
        remarks.notes.append(f"{spoken(given)} was converted to the forecast's {spoken(wanted)}.")
    if wanted.units and not given.units and wanted.kind not in (*GEOGRAPHIC, "level number"):
        remarks.notes.append(f"{spoken(given)} was taken for the forecast's {spoken(wanted)}.")
        metres = conversion(wanted.units, "m")
        if given.kind in (*HEIGHTS, "depth") and metres and metres.scale != 1:
            remarks.findings.append(findings.perhaps_metres(given.name, wanted.units))
    return new


def _suspect_radians(own: Field, given: list[Coordinate], places: Floats, remarks: Remarks) -> None:
    is_small = (abs(places) <= _RADIANS).all(axis=1)
    if own.axes and own.axes[0].assumed == "degrees" and not is_small.all():
        remarks.findings.append(findings.grid_like_radians(own.axes[0].name, own.axes[1].name))
    is_unstated = is_small.all() and not any(axis.units for axis in given)
    if is_unstated and (places != places.round(2)).any() and np.nanmax(abs(own.points)) > 10:
        remarks.findings.append(findings.locations_like_radians(given[0].name, given[1].name))


def _misplaced(given: Coordinate, wanted: Coordinate) -> InputError:
    remedy = "name columns of the forecast's own coordinates"
    if given.kind in GEOGRAPHIC and wanted.kind in PLANAR:
        remedy += (
            ", add a grid_mapping or latitudes and longitudes to its file, or give a sphere grid"
        )
    elif given.kind in PLANAR and wanted.kind in GEOGRAPHIC:
        remedy += ", or if these are degrees, say so in table.units"
    return InputError(
        "table.location",
        f"the column {spoken(given)} cannot be compared with the forecast's {spoken(wanted)}; "
        + remedy,
    )
