"""JEDI's IODA files: values, errors and metadata in groups that share a dimension of locations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from da_engine.core.errors import InputError
from service.formats.observations.frame import (
    BYTES_PER_VALUE,
    Flag,
    Frame,
    Roles,
    Rows,
    ValueColumn,
    as_text,
    check_size,
)
from service.formats.observations.netcdf import Variable
from service.schemas.reading import HowRead

_DEPTH = "depthBelowWaterSurface"
_LEVELS = ("pressure", "air_pressure", "depth", "height", _DEPTH, "geopotentialHeight", "altitude")
# Marks from before JEDI are on NCEP's scale, where 4 and above are not to be used. JEDI's own are
# 0 for an observation that passed, and 1 for one that is passive or missing.
_ACCEPTED = {
    "PreQC": ("", 0, 1, 2, 3),
    "QualityMarker": ("", 0, 1, 2, 3),
    "EffectiveQC": ("", 0, 1),
}


def is_ioda(variables: Sequence[Variable]) -> bool:
    return any(_path(variable).startswith("ObsValue/") for variable in variables)


def open_ioda(variables: Sequence[Variable], how: HowRead, max_bytes: int) -> Frame:
    """Values and metadata go by their own names, other groups as in `ObsError/airTemperature`."""
    first = next(each for each in variables if _path(each).startswith("ObsValue/"))
    if not first.dimensions:
        raise InputError("file", f"its variable {first.name} has no dimension of locations")
    count = len(first.values)
    columns: dict[str, Variable] = {}
    for variable in variables:
        if variable.dimensions[:1] == first.dimensions[:1] and len(variable.values) == count:
            columns |= _by_channel(variable, variables)
    paths, found = list(columns), list(columns.values())
    position = {path: i for i, path in enumerate(paths)}
    names = [path.removeprefix("ObsValue/") for path in paths]
    taken = set(names)
    names = [n if (short := n.removeprefix("MetaData/")) in taken else short for n in names]

    def metadata(*spellings: str) -> list[int]:
        return [position[path] for s in spellings if (path := f"MetaData/{s}") in position][:1]

    def flags(name: str) -> list[Flag]:
        groups = [group for group in _ACCEPTED if f"{group}/{name}" in position]
        return [Flag(position[f"{group}/{name}"], _ACCEPTED[group]) for group in groups]

    def load(wanted: Sequence[int]) -> Rows:
        check_size(count * len(wanted) * BYTES_PER_VALUE, max_bytes)
        return Rows(np.arange(1, count + 1), {i: found[i].cells() for i in wanted})

    horizontal = metadata("latitude") + metadata("longitude")
    levels = [column for name in _LEVELS for column in metadata(name)]
    values = [i for i, path in enumerate(paths) if path.startswith("ObsValue/")]
    # Some converters put the depth of a profile among its values.
    if not levels and len(values) > 1 and f"ObsValue/{_DEPTH}" in position:
        levels = [position[f"ObsValue/{_DEPTH}"]]
    roles = Roles(
        time=metadata("dateTime", "datetime"),
        series=[
            ValueColumn(i, names[i], position.get(f"ObsError/{names[i]}"), flags=flags(names[i]))
            for i in values
            if i not in levels
        ],
        sensor=next(iter(metadata("stationIdentification", "station_id")), None),
        location=horizontal + levels[:1] if len(horizontal) == 2 else (),
        levels=levels,
    )
    described = [v.column(n) for v, n in zip(found, names, strict=True)]
    return Frame(described, load, how, roles=roles, is_closed=True, is_empty=not count)


def _path(variable: Variable) -> str:
    """The first version of the format wrote Group/name as name@Group."""
    return "/".join(reversed(variable.name.split("@")))


def _by_channel(variable: Variable, variables: Sequence[Variable]) -> dict[str, Variable]:
    """A radiance has a column for each channel, named as JEDI does: brightnessTemperature_7."""
    if variable.values.ndim != 2:
        return {_path(variable): variable} if variable.values.ndim == 1 else {}
    size = variable.values.shape[1]
    numbers = next(
        (
            v.cells()
            for v in variables
            if v.name == variable.dimensions[1] and v.values.shape == (size,)
        ),
        np.arange(1.0, size + 1),
    )
    if len(set(labels := as_text(numbers).tolist())) < size:
        labels = list(range(1, size + 1))
    return {
        f"{_path(variable)}_{label}": replace(variable, values=variable.values[:, i])
        for i, label in enumerate(labels)
    }
