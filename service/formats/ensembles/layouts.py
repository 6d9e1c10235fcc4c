"""Layouts for files without coordinates, and layouts as plain arrays that can be stored."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Ints
from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import Coordinate
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian, Ring, Space, Sphere
from da_engine.spec.grid import Grid, RingGrid

DESCRIPTIONS = "descriptions"
"""The key of the packed kinds and units, which release 0.1.0 did not store."""


def placeless_layout(numbers: Mapping[str, Ints]) -> Layout:
    """`numbers` has, for each field, the state index of every cell, or -1 on land."""
    fields = [Field(name, np.empty((n.size, 0)), n.reshape(1, -1)) for name, n in numbers.items()]
    return Layout(None, tuple(fields))


def layout_on_grid(grid: Grid, numbers: Mapping[str, Ints]) -> Layout:
    """Put each field on `grid`, which lists the points of one field or of all, land or no land."""
    cells = {name: n.ravel() for name, n in numbers.items()}
    for listed in cells, {name: n[n >= 0] for name, n in cells.items()}:
        if layouts := _fit(grid, [len(n) for n in listed.values()]):
            fields = [
                Field(
                    _name(name, part, len(listed), len(layout.fields)),
                    part.points,
                    np.where(part.variables >= 0, own[part.variables], -1),
                    part.levels,
                    part.mesh,
                )
                for (name, own), layout in zip(listed.items(), layouts, strict=True)
                for part in layout.fields
            ]
            return Layout(layouts[0].space, tuple(fields))
    sizes = ", ".join(f"{name!r} has {(n >= 0).sum()}" for name, n in numbers.items())
    if isinstance(grid, RingGrid):
        raise InputError("grid", f"fields on a ring must be of one size, but {sizes} variables")
    raise InputError(
        "grid.coordinates",
        f"there are {len(grid.coordinates)}, but {sizes} variables; give one for each variable",
    )


def _fit(grid: Grid, sizes: list[int]) -> list[Layout] | None:
    """A layout for each field, if the grid suits fields of these sizes."""
    if len(set(sizes)) == 1 and (isinstance(grid, RingGrid) or len(grid.coordinates) == sizes[0]):
        return [grid.layout(sizes[0])] * len(sizes)
    if isinstance(grid, RingGrid) or len(grid.coordinates) != sum(sizes) or 0 in sizes:
        return None
    grid.layout(sum(sizes))  # So that an error gives its position in the whole list.
    layouts = []
    for start, end in pairwise(accumulate(sizes, initial=0)):
        levels = grid.levels and grid.levels[start:end]
        part = grid.model_copy(
            update={"coordinates": grid.coordinates[start:end], "levels": levels}
        )
        layouts.append(part.layout(end - start))
    return layouts


def _name(name: str, part: Field, in_file: int, in_grid: int) -> str:
    """The file's name for a field, unless the grid finds several quantities in it."""
    if in_grid == 1:
        return name
    return part.name if in_file == 1 else f"{name}.{part.name}"


def pack_layout(layout: Layout) -> dict[str, NDArray[Any]]:
    """Arrays that `numpy.savez` can store without pickling."""
    words = [
        {name: getattr(field, name) for name in ("units", "is_anomaly", "projection")}
        | {"axes": [asdict(axis) for axis in field.axes]}
        for field in layout.fields
    ]
    dry = {} if layout.dry is None else {"dry": layout.dry}
    return _pack_geometry(layout) | {DESCRIPTIONS: np.array(json.dumps(words))} | dry


def _pack_geometry(layout: Layout) -> dict[str, NDArray[Any]]:
    packed = {"names": np.array([field.name for field in layout.fields])}
    if layout.space is not None:
        packed["space"] = np.array(type(layout.space).__name__.lower())
    if isinstance(layout.space, Ring):
        packed["circumference"] = np.array(layout.space.circumference, dtype=float)
    for k, field in enumerate(layout.fields):
        parts = field.points, field.variables, field.levels, field.mesh
        for key, part in zip(("points", "variables", "levels", "mesh"), parts, strict=True):
            if part is not None:
                packed[f"{key}{k}"] = np.asarray(part)
    return packed


def unpack_layout(packed: Mapping[str, NDArray[Any]]) -> Layout:
    space: Space | None = None
    if "circumference" in packed:
        space = Ring(float(packed["circumference"]))
    elif "space" in packed:
        space = {"cartesian": Cartesian(), "sphere": Sphere()}[str(packed["space"])]
    fields = [
        Field(
            str(name),
            packed[f"points{k}"],
            packed[f"variables{k}"],
            packed.get(f"levels{k}"),
            tuple(packed[f"mesh{k}"].tolist()) if f"mesh{k}" in packed else None,
        )
        for k, name in enumerate(packed["names"])
    ]
    for k, words in enumerate(json.loads(str(packed.get(DESCRIPTIONS, "[]")))):
        axes = tuple(Coordinate(**axis) for axis in words.pop("axes"))
        fields[k] = replace(fields[k], axes=axes, **words)
    return Layout(space, tuple(fields), packed.get("dry"))


def fingerprint(layout: Layout) -> str:
    """A digest that changes with the space, a field's name, a coordinate, the land or the order."""
    digest = hashlib.sha256()
    for key, array in sorted(_pack_geometry(layout).items()):
        digest.update(f"{key}{array.shape}".encode())
        if array.dtype.kind == "U":
            digest.update(repr(array.tolist()).encode())
        else:
            # Equal numbers must give equal bytes, whatever their type, NaN payload or sign of zero.
            digest.update(np.where(np.isnan(array), np.inf, array + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
