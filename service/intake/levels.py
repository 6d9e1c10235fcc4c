"""Bringing a file's vertical coordinate to the model's, or refusing to."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import HEIGHTS, Coordinate
from service.formats.ensembles.axes import HIGHEST_HECTOPASCALS, NUMBERED_FROM_0, is_under_water
from service.formats.kinds import may_compare
from service.formats.units import conversion, kind_of
from service.intake.agreement import spoken

_NEEDS = {
    "parametric level": "that needs the sea bed's depth or the surface's pressure or height",
    "level number": "nothing says where those lie",
}


def on_levels(values: Floats, given: Coordinate, wanted: Coordinate, levels: Floats) -> Floats:
    """Convert `values` to the coordinate of `levels`. One of no known kind is taken for that."""
    if not len(known := values[~np.isnan(values)]) or wanted.kind is None:
        return values
    if given.kind and not may_compare(given.kind, wanted.kind):
        raise _unlike(given, wanted, _NEEDS.get(wanted.kind, "they are of different kinds"))
    if wanted.kind in _NEEDS:
        return values - ((given.units, wanted.units) == ("from 1", NUMBERED_FROM_0))
    if wanted.kind == "pressure" and not (given.units and wanted.units):
        _check_pressures(known, given, wanted, levels)
    return _sign(known, given, wanted, levels) * in_unit(values, given, wanted)


def in_unit(values: Floats, given: Coordinate, wanted: Coordinate) -> Floats:
    """Convert between two coordinates' units, if both have one."""
    if not given.units or not wanted.units or given.units == wanted.units:
        return values
    if found := conversion(given.units, wanted.units):
        # Rounding puts 0.07 km on the level at 70 m, and not a hair beyond the last.
        exact = values * found.scale + found.shift
        short = np.round(exact, 9)
        return np.where(abs(short - exact) <= 1e-14 * abs(exact), short, exact)
    if kind_of(wanted.units) is None:
        return values
    raise InputError(
        "table.units",
        f"the column {spoken(given)} cannot be converted to the forecast's {spoken(wanted)}; give "
        f'its true unit, as in {{"{given.name[:80]}": "{wanted.units}"}}',
    )


def _sign(values: Floats, given: Coordinate, wanted: Coordinate, levels: Floats) -> int:
    """A height is a negative depth only under water, where both start at the surface."""
    if not is_under_water(wanted, levels):
        if given.kind == "depth" and wanted.kind != "distance":
            raise _unlike(given, wanted, "those are not below a surface")
        if {given.kind, wanted.kind} == {"height above ground", "altitude"}:
            raise _unlike(given, wanted, "that needs the height of the ground")
        return 1
    downward = 1 if np.nanmax(levels) > 0 else -1
    has_positive = bool((values > 0).any())
    if given.kind == "depth":
        # Some files, like some models, write depths as negative numbers.
        return downward if has_positive else 1
    if given.kind in HEIGHTS:
        if given.kind == "height above ground" and wanted.kind != given.kind:
            raise _unlike(given, wanted, "that needs the depth of the bed")
        if has_positive and not (values < 0).any():
            raise _unlike(given, wanted, "those are below the surface, and these heights above it")
        return -downward
    return -downward if given.kind == "distance" and not has_positive else 1


def _check_pressures(values: Floats, given: Coordinate, wanted: Coordinate, levels: Floats) -> None:
    """Without both units, refuse where one side looks like pascals and the other does not."""
    if not given.kind and given.assumed:
        return
    ours, theirs = (bool(np.nanmax(each) > HIGHEST_HECTOPASCALS) for each in (values, levels))
    if given.units:
        found = conversion(given.units, "Pa")
        ours = found is not None and found.scale == 1
    ratio = np.nanmax(levels) / max(np.median(values), 1e-30)
    is_of_sea = "db" in (given.units + wanted.units).lower() or "deci" in given.units + wanted.units
    if ours != theirs and not 0.2 < ratio < 20 and not is_of_sea:
        remedy = f'give its unit, as in {{"{given.name[:80]}": "{"Pa" if ours else "hPa"}"}}'
        raise InputError(
            "table.units" if wanted.units else "forecast_file",
            f"the column {spoken(given)} reaches {values.max():g} and the forecast's "
            f"{spoken(wanted)} {np.nanmax(levels):g}, so one may be in Pa and the other in hPa; "
            + (remedy if wanted.units else f"give {wanted.name!r} a `units` attribute"),
        )


def _unlike(given: Coordinate, wanted: Coordinate, why: str) -> InputError:
    return InputError(
        "table.location",
        f"the column {spoken(given)} cannot be placed on the forecast's levels {spoken(wanted)}: "
        f"{why}. Name a column of the levels' kind, give a grid with levels of this kind, or say "
        "what the column really is in table.vertical",
    )
