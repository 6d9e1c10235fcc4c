"""The kinds and units of a forecast's coordinates, from their attributes or else their numbers."""

import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from netCDF4 import Dataset

from da_engine.core.arrays import Floats
from da_engine.geometry.coordinate import HEIGHTS, Coordinate, Kind
from service.formats.ensembles import cf
from service.formats.kinds import describe

NUMBERED_FROM_0 = "from 0"
HIGHEST_HECTOPASCALS = 1100


def horizontal_axes(
    field: cf.Variable, coordinates: Mapping[cf.Role, cf.Variable], points: Floats, literal: bool
) -> tuple[Floats, list[Coordinate]]:
    """Bring a sphere's `points` to degrees, and describe each of their columns."""
    points, axes = points.copy(), []
    assumed = _unstated_angles(coordinates, points, literal) if "latitude" in coordinates else ""
    for values, (role, variable) in zip(points.T, coordinates.items(), strict=True):
        units = cf.text(variable, "units")
        if role in ("latitude", "longitude"):
            if assumed == "radians" or units.lower().startswith("rad"):
                # In single precision, pi / 2 is a little beyond the pole.
                polar = abs(abs(values) - np.pi / 2) < 1e-7
                values[:] = np.where(polar, 90 * np.sign(values), np.degrees(values))
            axes.append(Coordinate(variable.name, role, "degrees", assumed))
        elif role in ("x", "y"):
            kind: Kind = role
            if units.lower().startswith("deg") and not cf.text(field, "grid_mapping"):
                kind, units = "longitude" if role == "x" else "latitude", "degrees"
            axes.append(Coordinate(variable.name, kind, units))
        else:
            axes.append(vertical_axis(variable, values))
    return points, axes


def _unstated_angles(
    coordinates: Mapping[cf.Role, cf.Variable], points: Floats, literal: bool
) -> str:
    """What to take angles for that have no units and might be radians; else nothing.

    A grid in degrees that is so near 0 N 0 E ends on round numbers, and one in radians does not.
    """
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known) or any(cf.text(variable, "units") for variable in coordinates.values()):
        return ""
    ends = np.array([known.min(axis=0), known.max(axis=0)])
    if (abs(ends) > np.array([np.pi / 2, 2 * np.pi]) + 1e-6).any():
        return ""
    return "degrees" if literal or (abs(ends - ends.round(3)) < 1e-6).all() else "radians"


def vertical_axis(variable: cf.Variable, levels: Floats) -> Coordinate:
    axis = describe(variable.name, cf.text(variable, "units"), cf.attributes(variable))
    if axis.units or not len(levels := np.unique(levels[~np.isnan(levels)])):
        return axis
    unit, hectopascals = "hPa", levels
    if levels[-1] > HIGHEST_HECTOPASCALS:
        unit, hectopascals = "Pa", levels / 100
    is_standard = np.isin([500, 700, 850, 925], hectopascals).sum() > 1 and levels[0] > 0
    if axis.kind in (None, "pressure") and is_standard and hectopascals[-1] <= 1050:
        return replace(axis, kind="pressure", units=unit)
    if axis.kind is None and len(levels) > 1:
        if levels[0] in (0, 1) and (np.diff(levels) == 1).all():
            return replace(axis, kind="level number")
        if abs(levels).max() <= 1:
            return replace(axis, kind="parametric level")
    return axis


def is_under_water(axis: Coordinate, levels: Floats) -> bool:
    """Whether levels are distances below a surface, whichever their sign."""
    is_negative = np.nanmax(levels) <= 0 and np.nanmin(levels) < 0
    return axis.kind == "depth" or (axis.kind in (*HEIGHTS, "distance") and bool(is_negative))


def projection_of(dataset: Dataset, field: cf.Variable) -> str:
    """The attributes of the field's grid mapping (CF 5.6) as JSON; empty if it has none."""
    names = [word.rstrip(":") for word in cf.text(field, "grid_mapping").split()]
    for mapping in (dataset.variables[name] for name in names if name in dataset.variables):
        stated = {key: np.asarray(mapping.getncattr(key)).tolist() for key in mapping.ncattrs()}
        is_mapping = stated.keys() & {"grid_mapping_name", "crs_wkt", "spatial_ref"}
        if is_mapping and stated.get("grid_mapping_name") != "latitude_longitude":
            return json.dumps(stated, default=str)
    return ""
