"""CF NetCDF files of points and time series: orthogonal, padded, or ragged in either way."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Ints
from da_engine.core.errors import InputError
from service.formats.kinds import PRESSURE_UNITS
from service.formats.observations.frame import (
    BYTES_PER_VALUE,
    Cells,
    Flag,
    Frame,
    Roles,
    Rows,
    ValueColumn,
    check_size,
    no_rows,
)
from service.formats.observations.headings import is_flag
from service.formats.observations.names import fold
from service.formats.observations.netcdf import Variable
from service.schemas.reading import HowRead
from service.schemas.table import Table

# How a coordinate shows itself: by an attribute, in this order, or failing that by its name.
# Usual names are fewer than for a model's grid, as any column here may be what was measured.
_SIGNS = {
    "time": {"standard_name": "time", "axis": "T", "units": ".* since .*"},
    "latitude": {"standard_name": "latitude", "units": "degrees?_?N(orth)?"},
    "longitude": {"standard_name": "longitude", "units": "degrees?_?E(ast)?"},
    "level": {"axis": "Z", "positive": "up|down"},
    "other level": {
        "standard_name": "(air|sea_water)_pressure|depth|height|altitude|geopotential_height",
        "units": PRESSURE_UNITS,
    },
    "station": {"cf_role": "timeseries_id", "standard_name": "platform_id|platform_name"},
}
_NAMES = {
    "time": "time|datetime|time_offset",
    "latitude": "lat|latitude",
    "longitude": "lon|longitude",
    "level": "depth|altitude|alt|height|z",
    "other level": "pres|pressure|plev|depth|altitude|alt|height",
    "station": "station(_?name|_?id)?|sensor",
}
_NOT_DATA = ("cf_role", "sample_dimension", "instance_dimension")


@dataclass(frozen=True)
class _Samples:
    """The observations' dimensions, and each observation's index along every dimension it has."""

    count: int
    along: dict[str, Ints]

    def cover(self, variable: Variable) -> bool:
        sizes = zip(variable.dimensions, variable.values.shape, strict=True)
        return all(n == 1 or (d in self.along and self.along[d].max() < n) for d, n in sizes)

    def take(self, variable: Variable) -> Cells:
        sizes = zip(variable.dimensions, variable.values.shape, strict=True)
        where = tuple(np.zeros(1, np.int64) if n == 1 else self.along[d] for d, n in sizes)
        cells = variable.cells()
        return np.broadcast_to(cells[where] if where else cells, self.count)


def open_cf(variables: Sequence[Variable], table: Table, how: HowRead, max_bytes: int) -> Frame:
    bounds = {each.attribute("bounds") for each in variables}
    if (time := _coordinate(variables, "time")) and not time.values.size:
        return no_rows(how)
    variables = [each for each in variables if each.name not in bounds and each.values.size]
    others = [each for each in variables if each.name != table.value]
    coordinates = {role: match for role in _SIGNS if (match := _coordinate(others, role))}
    _refuse_grids(coordinates)
    data = _data(variables, coordinates, table)
    samples = _samples(data[0], variables, max_bytes)
    found = [each for each in variables if samples.cover(each)]
    position = {each.name: i for i, each in enumerate(found)}
    if left_out := [each.name for each in variables if each.name not in position]:
        how.notes.append(f"Variables of other shapes were left out: {', '.join(left_out[:20])}.")

    def place(*roles: str) -> list[int]:
        names = [coordinates[role].name for role in roles if role in coordinates]
        return [position[name] for name in names if name in position]

    def series(variable: Variable) -> ValueColumn:
        names = variable.attribute("ancillary_variables").split()
        known = [position[name] for name in names if name in position]
        errors = [i for i in known if "standard_error" in found[i].attribute("standard_name")]
        flags = [Flag(i) for i in known if _is_flag(found[i])]
        return ValueColumn(
            position[variable.name], variable.name, next(iter(errors), None), flags=flags
        )

    levels = place("level", "other level")
    has_location = len(place("latitude", "longitude")) == 2
    roles = Roles(
        time=place("time"),
        series=[series(each) for each in data if each.name in position],
        sensor=next(iter(place("station")), None),
        location=place("latitude", "longitude") + levels[:1] if has_location else (),
        levels=levels,
    )
    columns = [each.column(each.name) for each in found]
    one_place = all(found[i].values.size == 1 for i in (*roles.location, *place("station")))
    load = _loader(found, samples, roles, max_bytes)
    return Frame(columns, load, how, roles=roles, one_place=one_place)


def _loader(
    variables: Sequence[Variable], samples: _Samples, roles: Roles, max_bytes: int
) -> Callable[[Sequence[int]], Rows]:
    def load(wanted: Sequence[int]) -> Rows:
        check_size(samples.count * len(wanted) * BYTES_PER_VALUE, max_bytes)
        cells = {i: samples.take(variables[i]) for i in wanted}
        # Series of unequal length are padded with records that have neither time nor value.
        padding = np.full(samples.count, bool(roles.time))
        for i in (*roles.time, *(each.value for each in roles.series)):
            if padding.any():
                column = cells[i] if i in cells else samples.take(variables[i])
                padding &= (column == "") if column.dtype == object else np.isnan(column)
        kept = np.flatnonzero(~padding)
        return Rows(kept + 1, {i: column[kept] for i, column in cells.items()})

    return load


def _coordinate(variables: Sequence[Variable], role: str) -> Variable | None:
    if role == "other level":
        level = _coordinate(variables, "level")
        variables = [each for each in variables if each is not level]
    if role.endswith("level"):
        # A variable called "height" may well be what was measured, so it must be declared too.
        listed = {name for each in variables for name in each.attribute("coordinates").split()}
        variables = [
            each
            for each in variables
            if each.name in listed
            or each.dimensions == (each.name,)
            or each.attribute("axis").upper() == "Z"
        ]
    signs = [(key, re.compile(sign, re.IGNORECASE)) for key, sign in _SIGNS[role].items()]

    def evidence(variable: Variable) -> list[bool]:
        shown = [bool(sign.fullmatch(variable.attribute(key))) for key, sign in signs]
        return [*shown, bool(re.fullmatch(_NAMES[role], variable.name, re.IGNORECASE))]

    found = [each for each in variables if any(evidence(each))]
    if role == "time":
        # A single time beside a series of them is when the series began, or was made.
        found = (
            [each for each in found if each.values.size != 1]
            or [each for each in found if each.dimensions]
            or found
        )
    return max(found, key=evidence, default=None)


def _is_flag(variable: Variable) -> bool:
    described = any(f"flag_{key}" in variable.attributes for key in ("values", "masks", "meanings"))
    return (
        described or variable.attribute("standard_name").endswith("_flag") or is_flag(variable.name)
    )


def _refuse_grids(coordinates: dict[str, Variable]) -> None:
    north, east = coordinates.get("latitude"), coordinates.get("longitude")
    if (
        north
        and east
        and north.dimensions != east.dimensions
        and min(north.values.size, east.values.size) > 1
    ):
        raise InputError(
            "file",
            "it holds a grid, not points or time series; a gridded ensemble goes in forecast_file",
        )


def _data(
    variables: Sequence[Variable], coordinates: dict[str, Variable], table: Table
) -> list[Variable]:
    """The measured variables, all of one shape: that of `table.value`, or else the largest."""
    auxiliary = {each.name for each in coordinates.values()} | {
        name
        for each in variables
        for key in ("coordinates", "ancillary_variables")
        for name in each.attribute(key).split()
    }
    data = [
        each
        for each in variables
        if each.values.dtype.kind == "f"
        and each.name not in auxiliary
        and each.dimensions not in ((), (each.name,))
        and not any(key in each.attributes for key in _NOT_DATA)
        and not _is_flag(each)
        and " since " not in each.attribute("units")
    ]
    named = [each for each in variables if fold(each.name) == fold(table.value or "")]
    if not named and not data:
        raise InputError("file", "it has no variable of measurements along a dimension")
    shapes = Counter(frozenset(each.dimensions) for each in data)
    example = max(named or data, key=lambda v: (v.values.size, shapes[frozenset(v.dimensions)]))
    alike = [each for each in data if set(each.dimensions) == set(example.dimensions)]
    return alike if any(each is example for each in alike) else [example]


def _samples(example: Variable, variables: Sequence[Variable], max_bytes: int) -> _Samples:
    shape = example.values.shape
    count = math.prod(shape)
    check_size(count * BYTES_PER_VALUE, max_bytes)
    if len(set(example.dimensions)) < len(shape):
        raise InputError("file", f"its variable {example.name} has the same dimension twice")
    along = dict(zip(example.dimensions, np.indices(shape).reshape(-1, count), strict=True))
    links = [v for v in variables if v.values.ndim == 1 and v.values.dtype.kind == "f"]
    # Counts come first, since profiles that they delimit may in turn be indexed to stations.
    for link in links:
        if (sample := link.attribute("sample_dimension")) in along:
            ends = np.cumsum(np.nan_to_num(link.values.astype(np.float64)).clip(0, 2**40))
            if ends[-1] != along[sample].max() + 1:
                raise InputError(
                    "file", f"the counts in {link.name} do not add up to the size of {sample}"
                )
            along[link.dimensions[0]] = np.searchsorted(ends, along[sample], side="right")
    for link in links:
        if (instance := link.attribute("instance_dimension")) and link.dimensions[0] in along:
            sizes = [
                n
                for v in variables
                for d, n in zip(v.dimensions, v.values.shape, strict=True)
                if d == instance
            ]
            if not ((link.values >= 0) & (link.values < min(sizes, default=2**31))).all():
                raise InputError("file", f"{link.name} holds indices that {instance} does not have")
            along[instance] = link.values.astype(np.int64).take(
                along[link.dimensions[0]], mode="clip"
            )
    return _Samples(count, along)
