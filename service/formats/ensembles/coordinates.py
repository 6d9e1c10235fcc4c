"""The layout that a NetCDF file's coordinates describe."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import Coordinate
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.points import find_mesh
from da_engine.geometry.space import Cartesian, Sphere
from service.formats.ensembles import cf
from service.formats.ensembles.axes import (
    NUMBERED_FROM_0,
    horizontal_axes,
    projection_of,
    vertical_axis,
)

_Coordinates = dict[cf.Role, cf.Variable]
_VERTICAL: tuple[cf.Role, ...] = ("z", "pressure")
_GEOGRAPHIC: tuple[cf.Role, ...] = ("latitude", "longitude")


def read_layout(
    dataset: Dataset, member: str | None, numbers: Mapping[str, Ints], literal: bool
) -> Layout | None:
    """`numbers` has, for each field, the state index of every cell. None if nothing is placed."""
    found = {name: _horizontal(dataset, name, member, numbers, literal) for name in numbers}
    first, *others = found
    for other in others:
        if list(found[other]) != list(found[first]):
            a, b = (" and ".join(found[name]) or "no coordinates" for name in (first, other))
            raise InputError(
                "fields",
                f"{first!r} has {a} but {other!r} has {b}; name only fields that share a space, "
                "or give a grid",
            )
    if not found[first]:
        return None
    fields = tuple(_field(dataset, name, member, found[name], numbers, literal) for name in numbers)
    return Layout(Sphere() if "latitude" in found[first] else Cartesian(), fields)


def _horizontal(
    dataset: Dataset, name: str, member: str | None, fields: Collection[str], literal: bool
) -> _Coordinates:
    """The variables that give a field's points, in the order in which a location lists them."""

    def find(*roles: cf.Role) -> _Coordinates:
        found = {role: _coordinate(dataset, name, role, fields) for role in roles}
        return {role: variable for role, variable in found.items() if variable is not None}

    if len(geographic := find(*_GEOGRAPHIC)) == 2:
        # A flat model may note where on Earth it stands.
        one_point = all(variable.size == 1 for variable in geographic.values())
        return (find("x", "y") or geographic) if one_point else geographic
    if any(cf.role(v) == "rotated" for v in _candidates(dataset, name, fields)):
        raise InputError(
            "forecast_file",
            f"{name!r} is on a rotated grid; add its true latitudes and longitudes to the file, "
            "or give a grid",
        )
    if flat := find("x", "y"):
        return flat
    extent = _long_dimensions(dataset.variables[name]) - {member}
    found = find("z") if literal else find("z") or find("pressure")
    spans = [v for v in found.values() if extent and extent <= set(v.dimensions)]
    return {"z": spans[0]} if spans else {}


def _candidates(dataset: Dataset, name: str, fields: Collection[str]) -> list[cf.Variable]:
    own = set(dataset.variables[name].dimensions)
    return [
        variable
        for variable in dataset.variables.values()
        if variable.name not in fields and cf.is_numeric(variable) and variable.size
        if _long_dimensions(variable) <= own
    ]


def _coordinate(
    dataset: Dataset, name: str, role: cf.Role, fields: Collection[str], along: str | None = None
) -> cf.Variable | None:
    """The field's coordinate in this role; one that it refers to beats one that merely fits."""
    field = dataset.variables[name]
    fitting = [v for v in _candidates(dataset, name, fields) if cf.role(v) == role]
    if along is not None:
        fitting = [v for v in fitting if _long_dimensions(v) == {along}]
    own = [v for v in fitting if v.name in field.dimensions]
    listed = [v for v in fitting if v.name in cf.text(field, "coordinates").split()]
    # Unannounced, a scalar or a bathymetry may belong to anything.
    plausible = [v for v in fitting if v.size > 1 and (role not in _VERTICAL or along)]
    best = own or listed or plausible
    best = [v for v in best if v.size > 1] or best
    if len(best) > 1 and role not in _VERTICAL:
        raise InputError(
            "forecast_file",
            f"{best[0].name!r} and {best[1].name!r} could both be the {role} of {name!r}; name one "
            "in its `coordinates` attribute, or give a grid",
        )
    return best[0] if best else None


def _long_dimensions(variable: cf.Variable) -> set[str]:
    return {name for name, n in zip(variable.dimensions, variable.shape, strict=True) if n > 1}


def _field(
    dataset: Dataset,
    name: str,
    member: str | None,
    coordinates: _Coordinates,
    numbers: Mapping[str, Ints],
    literal: bool,
) -> Field:
    dimensions = [d for d in dataset.variables[name].dimensions if d != member]
    spanned = {d for variable in coordinates.values() for d in _long_dimensions(variable)}
    across = [d for d in dimensions if d in spanned]
    stacked = [d for d in dimensions if d not in spanned and len(dataset.dimensions[d]) > 1]
    if len(stacked) > 1 or any(
        cf.dimension_role(dataset, d) in ("time", "member") for d in stacked
    ):
        raise InputError(
            "forecast_file",
            f"besides its members and points, {name!r} extends along "
            f"{' and '.join(map(repr, stacked))}; a field can have levels, but only one time",
        )
    columns = np.broadcast_arrays(*(cf.values_along(v, across) for v in coordinates.values()))
    points = np.stack(columns, axis=-1).reshape(-1, len(columns))
    points, axes = horizontal_axes(dataset.variables[name], coordinates, points, literal)
    places = [dimensions.index(d) for d in stacked]
    variables = np.moveaxis(numbers[name], places, range(len(places))).reshape(-1, len(points))
    levels, vertical = None, Coordinate()
    if "z" not in coordinates:
        levels, vertical = levels_of(dataset, name, stacked, numbers, literal)

    if "latitude" in coordinates:
        points[abs(points[:, 0]) > 90] = np.nan
    if np.isnan(points[(variables >= 0).any(axis=0)]).any():
        names = " or ".join(repr(variable.name) for variable in coordinates.values())
        raise InputError(
            "forecast_file",
            f"{names} is missing, or is a latitude beyond 90 degrees, where {name!r} has values; "
            "correct the coordinates, or give a grid",
        )
    field = Field(name, points, variables, levels, axes=(*axes, vertical))
    if list(coordinates) == ["x", "y"]:
        field = replace(field, projection=projection_of(dataset, dataset.variables[name]))
    return replace(field, mesh=columns[0].shape) if len(across) > 1 else _on_mesh(field)


def levels_of(
    dataset: Dataset, name: str, stacked: list[str], fields: Collection[str], literal: bool = False
) -> tuple[Floats | None, Coordinate]:
    """The vertical coordinate, along a dimension if `stacked` names one; else numbers from 0."""
    along = next(iter(stacked), None)
    variable = _coordinate(dataset, name, "z", fields, along)
    own = dataset.variables.get(along or "")
    if variable is None and (own is None or not cf.is_numeric(own)) and not literal:
        variable = _coordinate(dataset, name, "pressure", fields, along)
    if along is None:
        if variable is None or variable.size > 1:
            return None, Coordinate()
        level = np.ravel(cf.values_along(variable, []))
        return (None, Coordinate()) if np.isnan(level) else (level, vertical_axis(variable, level))
    variable = own if variable is None else variable
    if variable is None or not cf.is_numeric(variable) or variable.dimensions[-1:] != (along,):
        numbers = np.arange(len(dataset.dimensions[along]), dtype=float)
        return numbers, Coordinate(along, "level number", NUMBERED_FROM_0)
    levels = cf.values_along(variable, stacked)
    if np.isnan(levels).any() or len(np.unique(levels)) < len(levels):
        if cf.role(variable) == "pressure" and variable is not own:  # so it is no coordinate
            return levels_of(dataset, name, stacked, fields, literal=True)
        raise InputError(
            "forecast_file", f"the levels in {variable.name!r} repeat or are missing; correct them"
        )
    return levels, vertical_axis(variable, levels)


def _on_mesh(field: Field) -> Field:
    """A list of points may be a regular mesh with its land left out."""
    if np.isnan(field.points).any():
        return field
    points, point, mesh = find_mesh(field.points)
    if mesh is None or len(np.unique(point)) < len(point):
        return field
    variables = np.full((len(field.variables), len(points)), -1)
    variables[:, point] = field.variables
    return replace(field, points=points, variables=variables, mesh=mesh)
