"""What the attributes of a NetCDF variable say, by the CF conventions and common habit."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import netCDF4
import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from service.formats.ensembles.encoding import Encoding

if TYPE_CHECKING:
    Variable: TypeAlias = netCDF4.Variable[Any]
else:
    Variable = netCDF4.Variable

Role = Literal["member", "time", "latitude", "longitude", "rotated", "x", "y", "z"]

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
_AXES: dict[str, Role] = {"E": "member", "T": "time", "X": "x", "Y": "y", "Z": "z"}


def text(variable: Variable, attribute: str) -> str:
    return str(variable.getncattr(attribute)).strip() if attribute in variable.ncattrs() else ""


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
    return _AXES.get(text(variable, "axis").upper(), by_name)


def dimension_role(dataset: netCDF4.Dataset, dimension: str) -> Role | None:
    labelled = role(dataset.variables[dimension]) if dimension in dataset.variables else None
    return labelled or _match(_NAME, dimension)


def _match(sign: int, value: str) -> Role | None:
    for candidate, patterns in _SIGNS.items():
        if (pattern := patterns[sign]) and re.fullmatch(pattern, value, re.IGNORECASE):
            return candidate
    return None


def encoding(variable: Variable) -> Encoding:
    stored = variable.dtype.newbyteorder("=")
    unsigned = stored.kind == "i" and text(variable, "_Unsigned").lower() == "true"
    dtype = np.dtype(f"u{stored.itemsize}") if unsigned else stored

    def as_stored(numbers: NDArray[Any]) -> list[float]:
        """Attributes are often of a wider type than their variable, as is 1e20 on a float32."""
        with np.errstate(all="ignore"):
            cast = numbers.astype(dtype)
        exact = dtype.kind == "f" or numbers.dtype == stored
        return [*(cast if exact else cast[cast == numbers]).tolist()]

    scale = float(next(iter(_numbers(variable, "scale_factor")), 1))
    offset = float(next(iter(_numbers(variable, "add_offset")), 0))
    if not scale or not np.isfinite([scale, offset]).all():
        raise InputError(
            "forecast_file",
            f"{variable.name!r} has scale_factor {scale:g} and add_offset {offset:g}; correct them",
        )
    default = as_stored(np.array([netCDF4.default_fillvals[stored.str[1:]]], dtype=stored))
    declared = as_stored(_numbers(variable, "_FillValue"))
    marked = declared + as_stored(_numbers(variable, "missing_value"))
    # Cells never written hold the default fill, but bytes have too few values to spare one.
    fills = marked if declared or stored.itemsize == 1 else marked + default
    blank = [*marked, np.nan if dtype.kind == "f" else default[0]][0]

    limits = [-np.inf, np.inf]
    for attribute, ends in ("valid_range", [0, 1]), ("valid_min", [0]), ("valid_max", [1]):
        numbers = _numbers(variable, attribute)
        for end, number in zip(ends, numbers, strict=False):
            if dtype.kind != "f" and numbers.dtype.kind == "f":  # Then it is in unpacked units.
                limits[end if scale > 0 else 1 - end] = np.rint((float(number) - offset) / scale)
            elif held := as_stored(np.array([number])):
                limits[end] = held[0]
    finite = tuple(fill for fill in fills if np.isfinite(fill))
    return Encoding(dtype, scale, offset, finite, blank, limits[0], limits[1])


def _numbers(variable: Variable, attribute: str) -> NDArray[Any]:
    if attribute not in variable.ncattrs():
        return np.empty(0)
    numbers = np.ravel(variable.getncattr(attribute))
    try:
        return numbers if numbers.dtype.kind in "fiu" else numbers.astype(float)
    except (ValueError, TypeError):
        raise InputError(
            "forecast_file", f"the {attribute} of {variable.name!r} is not a number; correct it"
        ) from None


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
