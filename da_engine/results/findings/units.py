"""Findings on units and coordinates that a file leaves unsaid."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.geometry.layout import Layout
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import is_compared
from da_engine.results.departures import fields_read
from da_engine.results.findings import Finding
from da_engine.results.outcomes import Fits

# What the values may be, and the scale and shift that would then bring them to the field's unit.
_TEMPERATURES = {
    "in Celsius, where the field is in kelvin": (1, 273.15),
    "in kelvin, where the field is in Celsius": (1, -273.15),
    "in Fahrenheit, where the field is in kelvin": (5 / 9, 459.67 * 5 / 9),
}
_OTHERS = {
    "in Fahrenheit, where the field is in Celsius": (5 / 9, -160 / 9),
    **{f"in a unit {10**n:,} times the field's": (10.0**n, 0) for n in (1, 2, 3, 6, 9)},
    **{f"in a unit 1/{10**n:,} of the field's": (10.0**-n, 0) for n in (1, 2, 3, 6, 9)},
}
_FAR_SIGMAS = 8


def unit_findings(plan: Plan, rows: Observations, fits: Fits) -> list[Finding]:
    """A finding for each field whose observations are far off, and would fit in another unit."""
    field, findings = np.where(is_compared(fits.verdict), fields_read(plan, rows), -1), []
    for number in np.unique(field[field >= 0]).tolist():
        own = np.flatnonzero(field == number)
        value, innovation = rows.value[own], fits.innovation[own]
        spread = np.sqrt(np.fmax(fits.background_variance[own], 0))
        if not (found := _other_unit(value, value - innovation, spread, rows.variance[own] ** 0.5)):
            continue
        words, rows_of_it = found
        name, units = plan.layout.fields[number].name, plan.layout.fields[number].units
        first = rows_of_it[0]
        message = (
            f"{len(rows_of_it):,} of {len(own):,} values of {name!r} seem to be {words}: one is "
            f"{value[first]:.6g} against a forecast of {value[first] - innovation[first]:.6g}"
            f"{f' {units}' if units else ''}. They were taken as they are. Convert them, or state "
            "a file's unit in table.units and the field's in its `units` attribute."
        )
        findings.append(Finding(code="wrong_units", message=message))
    return findings


def _other_unit(
    value: Floats, background: Floats, spread: Floats, error: Floats
) -> tuple[str, list[int]] | None:
    """Choose the unit that explains most rows. A lone outlier may fit a power of ten by chance."""
    miss, best = abs(value - background), None
    for words, (scale, shift) in (_TEMPERATURES | _OTHERS).items():
        # An error in the wrong unit is as much too large as its value.
        sd = np.hypot(spread, min(scale, 1) * error)
        left = abs(scale * value + shift - background)
        fits = (miss > _FAR_SIGMAS * sd) & (left < miss / 8) & (left < abs(background) / 3)
        if words in _TEMPERATURES:
            fits = (miss > _FAR_SIGMAS * sd) & (left < 25) & (abs(background - 250) < 350)
            fits &= (background > 150) == (shift > 0)
        enough = 1 if words in _TEMPERATURES else len(value) / 2
        if (count := int(fits.sum())) >= enough:
            rank = count, -float(left[fits].mean())
            if best is None or rank > best[0]:
                best = rank, words, np.flatnonzero(fits).tolist()
    return best[1:] if best else None


def grid_findings(layout: Layout) -> list[Finding]:
    """Findings on what was concluded from the numbers in a forecast's file."""
    findings = []
    axes = (axis for field in layout.fields for axis in field.axes if axis.assumed == "radians")
    if names := " and ".join(map(repr, dict.fromkeys(axis.name for axis in axes))):
        message = (
            f"The forecast's {names} state no units, and by their size were read as radians. To "
            "settle it, give them a `units` attribute, or give a grid."
        )
        findings.append(Finding(code="coordinates_assumed", message=message))
    if layout.dry is not None:
        counts = np.bincount(layout.field_numbers[:-1][layout.dry], minlength=len(layout.fields))
        pairs = zip(layout.fields, counts.tolist(), strict=True)
        where = ", ".join(f"{count:,} of {field.name!r}" for field, count in pairs if count)
        message = (
            f"Some cells ({where}) are 0 in every member, down to the last level or under a mask. "
            "They were taken for land or the sea bed: none was read or changed. If they are "
            "water, name a sea_binary_mask in the field's `ancillary_variables`."
        )
        findings.append(Finding(code="zeros_as_land", message=message))
    return findings


def undescribed_levels(column: str, kind: str, levels: str) -> Finding:
    return _assumed(
        f"The column {column!r} is a {kind}, and nothing says what the forecast's {levels!r} is, "
        "so it was taken for the same. Give it `units` and a `standard_name`, or set "
        'table.vertical to "level" if they are alike.'
    )


def perhaps_metres(column: str, units: str) -> Finding:
    return _assumed(
        f"The column {column!r} states no unit, and was taken to be in {units}, as the forecast's "
        f'levels are. Give its unit in table.units, as in {{"{column}": "m"}}.'
    )


def degrees_on_a_plane(first: str, second: str) -> Finding:
    return _assumed(
        f"The columns {first!r} and {second!r} were compared, in that order, with the coordinates "
        "of a cartesian grid. That is right only if those are the same, in degrees; a grid of kind "
        "sphere would say so."
    )


def locations_like_radians(latitude: str, longitude: str) -> Finding:
    return _assumed(
        f"The columns {latitude!r} and {longitude!r} state no unit and were read as degrees, but "
        "are all small enough to be radians. Give their unit in table.units, as in "
        f'{{"{latitude}": "radians", "{longitude}": "radians"}}.'
    )


def grid_like_radians(latitude: str, longitude: str) -> Finding:
    return _assumed(
        f"The forecast's {latitude!r} and {longitude!r} state no units and were read as degrees, "
        "but are small enough to be radians, and observations lie far outside them. Give them a "
        "`units` attribute, or give a grid."
    )


def _assumed(message: str) -> Finding:
    return Finding(code="coordinates_assumed", message=message)
