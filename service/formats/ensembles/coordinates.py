"""The layout that a NetCDF file's coordinates describe."""

from collections.abc import Collection, Mapping

import numpy as np
from netCDF4 import Dataset

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.points import find_mesh
from da_engine.geometry.space import Cartesian, Sphere
from service.formats.ensembles import cf

_Coordinates = dict[cf.Role, cf.Variable]
_GEOGRAPHIC: tuple[cf.Role, ...] = ("latitude", "longitude")


def read_layout(dataset: Dataset, member: str | None, numbers: Mapping[str, Ints]) -> Layout | None:
    """`numbers` has, for each field, the state index of every cell. None if nothing is placed."""
    found = {name: _horizontal(dataset, name, member, numbers) for name in numbers}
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
    fields = tuple(_field(dataset, name, member, found[name], numbers) for name in numbers)
    return Layout(Sphere() if "latitude" in found[first] else Cartesian(), fields)


def _horizontal(
    dataset: Dataset, name: str, member: str | None, fields: Collection[str]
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
    return {role: v for role, v in find("z").items() if extent and extent <= set(v.dimensions)}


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
    plausible = [v for v in fitting if v.size > 1 and (role != "z" or along)]
    best = own or listed or plausible
    best = [v for v in best if v.size > 1] or best
    if len(best) > 1 and role != "z":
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
    columns = np.broadcast_arrays(*(_degrees(r, v, across) for r, v in coordinates.items()))
    points = np.stack(columns, axis=-1).reshape(-1, len(columns))
    axes = [dimensions.index(d) for d in stacked]
    variables = np.moveaxis(numbers[name], axes, range(len(axes))).reshape(-1, len(points))
    levels = None if "z" in coordinates else _levels(dataset, name, stacked, numbers)

    if "latitude" in coordinates:
        points[abs(points[:, 0]) > 90] = np.nan
    if np.isnan(points[(variables >= 0).any(axis=0)]).any():
        names = " or ".join(repr(variable.name) for variable in coordinates.values())
        raise InputError(
            "forecast_file",
            f"{names} is missing, or is a latitude beyond 90 degrees, where {name!r} has values; "
            "correct the coordinates, or give a grid",
        )
    if len(across) > 1:
        return Field(name, points, variables, levels, columns[0].shape)
    return _on_mesh(Field(name, points, variables, levels))


def _degrees(role: cf.Role, variable: cf.Variable, across: list[str]) -> Floats:
    values = cf.values_along(variable, across)
    if role not in _GEOGRAPHIC or not cf.text(variable, "units").lower().startswith("rad"):
        return values
    # In single precision, pi / 2 is a little beyond the pole.
    polar = abs(abs(values) - np.pi / 2) < 1e-7
    return np.where(polar, 90 * np.sign(values), np.degrees(values))


def _levels(
    dataset: Dataset, name: str, stacked: list[str], fields: Collection[str]
) -> Floats | None:
    """The vertical coordinate; levels that have none are numbered from 0."""
    if not stacked:
        level = _coordinate(dataset, name, "z", fields)
        values = cf.values_along(level, []) if level is not None and level.size == 1 else np.nan
        return None if np.isnan(values) else np.ravel(values)
    variable = _coordinate(dataset, name, "z", fields, along=stacked[0])
    if variable is None:
        variable = dataset.variables.get(stacked[0])
    if variable is None or not cf.is_numeric(variable) or variable.dimensions[-1:] != (*stacked,):
        return np.arange(len(dataset.dimensions[stacked[0]]), dtype=float)
    levels = cf.values_along(variable, stacked)
    if np.isnan(levels).any() or len(np.unique(levels)) < len(levels):
        raise InputError(
            "forecast_file", f"the levels in {variable.name!r} repeat or are missing; correct them"
        )
    return levels


def _on_mesh(field: Field) -> Field:
    """A list of points may be a regular mesh with its land left out."""
    if np.isnan(field.points).any():
        return field
    points, point, mesh = find_mesh(field.points)
    if mesh is None or len(np.unique(point)) < len(point):
        return field
    variables = np.full((len(field.variables), len(points)), -1)
    variables[:, point] = field.variables
    return Field(field.name, points, variables, field.levels, mesh)
