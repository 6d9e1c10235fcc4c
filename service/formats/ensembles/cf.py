"""What the attributes of a NetCDF variable say, by the CF conventions and common habit."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import netCDF4
import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from service.formats.encoding import encoding
from service.formats.kinds import PRESSURE_UNITS

if TYPE_CHECKING:
    Variable: TypeAlias = netCDF4.Variable[Any]
else:
    Variable = netCDF4.Variable

Role = Literal["member", "time", "latitude", "longitude", "rotated", "x", "y", "z", "pressure"]

_STAGGER = r"(_(rho|psi|[tuvwfq]|\d+))?"
_STANDARD_NAME, _UNITS, _NAME = range(3)
# A pattern for each of those three, which are trusted in that order.
_SIGNS: dict[Role, tuple[str | None, str | None, str | None]] = {
    "member": (
        "realization",
        None,
        r"(ens(emble)?_?)?(members?|mem)(_id)?|ens(emble)?|reali[sz]ations?|number|n_?(ens|mem)",
    ),
    "time": (
        "time|forecast_(period|reference_time)",
        r"\w+ since .*",
        "(valid_|ocean_|x)?time(_counter)?",
    ),
    "latitude": (
        "latitude",
        "degrees?_?n(orth)?",
        r"(nav_|geo|[xtuc])?lat(itude|cell)?" + _STAGGER,
    ),
    "longitude": (
        "longitude",
        "degrees?_?e(ast)?",
        r"(nav_|geo|[xtuc])?lon(g|gitude|cell)?" + _STAGGER,
    ),
    "rotated": ("grid_(lat|long)itude", None, "rlat|rlon"),
    "x": ("projection_x_coordinate", None, "x[cfghqtuv]?" + _STAGGER),
    "y": ("projection_y_coordinate", None, "y[cfghqtuv]?" + _STAGGER),
    "z": ("depth|height|altitude|model_level_number", None, "z|p?lev(el)?|depth|height|altitude"),
}
_PRESSURES = "(air|sea_water)_pressure"
_AXES: dict[str, Role] = {"E": "member", "T": "time", "X": "x", "Y": "y", "Z": "z"}


def text(variable: Variable, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


def attributes(variable: Variable) -> dict[str, str]:
    return {name: text(variable, name) for name in variable.ncattrs()}


def is_numeric(variable: Variable) -> bool:
    return isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "fiu"


def role(variable: Variable) -> Role | None:
    """The kind of coordinate that a variable would be, if it is one."""
    found = _match(_STANDARD_NAME, text(variable, "standard_name"))
    found = found or _match(_UNITS, text(variable, "units"))
    by_name = _match(_NAME, variable.name)
    if found or by_name in ("latitude", "longitude", "rotated"):  # These have axis X or Y too.
        return found or by_name
    if text(variable, "positive"):
        return "z"
    is_pressure = re.fullmatch(PRESSURE_UNITS, text(variable, "units"), re.IGNORECASE)
    is_pressure = is_pressure or re.fullmatch(_PRESSURES, text(variable, "standard_name"))
    return _AXES.get(text(variable, "axis").upper(), by_name) or (is_pressure and "pressure")


def dimension_role(dataset: netCDF4.Dataset, dimension: str) -> Role | None:
    labelled = role(dataset.variables[dimension]) if dimension in dataset.variables else None
    return labelled or _match(_NAME, dimension)


def _match(sign: int, value: str) -> Role | None:
    for candidate, patterns in _SIGNS.items():
        if (pattern := patterns[sign]) and re.fullmatch(pattern, value, re.IGNORECASE):
            return candidate
    return None


def values_along(variable: Variable, dimensions: Sequence[str]) -> Floats:
    """The values with one axis, perhaps of length one, for each of `dimensions`.

    Along its other dimensions, such as the members, the variable must repeat itself.
    """
    values = encoding(variable).decode(np.asarray(variable[...])[None])[0, ...]
    own = variable.dimensions
    for axis, name in enumerate(own):
        if name not in dimensions:
            first = values.take([0], axis=axis)
            if not np.array_equal(np.broadcast_to(first, values.shape), values, equal_nan=True):
                raise InputError(
                    "forecast_file",
                    f"{variable.name!r} changes along {name!r}; put all members on one grid",
                )
            values = first
    shape = [values.shape[own.index(name)] if name in own else 1 for name in dimensions]
    order = [own.index(name) for name in dimensions if name in own]
    return np.moveaxis(values, order, range(len(order))).reshape(shape)
