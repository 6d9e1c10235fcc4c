"""Layouts for files without coordinates, and layouts as plain arrays that can be stored."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.arrays import Ints
from da_engine.errors import InputError
from da_engine.layout import Field, Layout
from da_engine.space import Cartesian, Ring, Space, Sphere
from da_engine.spec.grid import Grid, RingGrid


def placeless_layout(numbers: Mapping[str, Ints]) -> Layout:
    """`numbers` has, for each field, the state index of every cell, or -1 on land."""
    fields = [Field(name, np.empty((n.size, 0)), n.reshape(1, -1)) for name, n in numbers.items()]
    return Layout(None, tuple(fields))


def layout_on_grid(grid: Grid, numbers: Mapping[str, Ints]) -> Layout:
    """Put each field on `grid`, which lists the points of one field or of all, land or no land."""
    cells = [n.ravel() for n in numbers.values()]
    count = len(cells[0]) if isinstance(grid, RingGrid) else len(grid.coordinates)
    for listed in cells, [n[n >= 0] for n in cells]:
        if all(len(n) == count for n in listed):
            whole, starts = grid.layout(count), [0] * len(listed)
            break
        if sum(map(len, listed)) == count:
            whole, starts = grid.layout(count), list(np.cumsum([0, *map(len, listed[:-1])]))
            break
    else:
        sizes = ", ".join(f"{name!r} has {(n >= 0).sum()}" for name, n in numbers.items())
        if isinstance(grid, RingGrid):
            raise InputError("grid", f"fields on a ring must be of one size, but {sizes} variables")
        raise InputError(
            "grid.coordinates",
            f"there are {count}, but {sizes} variables; give one point for each variable",
        )

    fields = []
    for name, own, start in zip(numbers, listed, starts, strict=True):
        parts = []
        for part in whole.fields:
            mine = (part.variables >= start) & (part.variables < start + len(own))
            if mine.any():
                variables = np.full_like(part.variables, -1)
                variables[mine] = own[part.variables[mine] - start]
                parts.append(replace(part, variables=variables))
        fields += _named(name, parts, alone=len(numbers) == 1)
    return Layout(whole.space, tuple(fields))


def _named(name: str, parts: list[Field], *, alone: bool) -> list[Field]:
    """Give the grid's fields the file's name for them, unless the grid tells several apart."""
    if len(parts) == 1:
        return [replace(parts[0], name=name)]
    return parts if alone else [replace(part, name=f"{name}.{part.name}") for part in parts]


def pack_layout(layout: Layout) -> dict[str, NDArray[Any]]:
    """Arrays that `numpy.savez` can store without pickling."""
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
    return Layout(space, tuple(fields))


def fingerprint(layout: Layout) -> str:
    """A digest that changes with the space, a field's name, a coordinate, the land or the order."""
    digest = hashlib.sha256()
    for key, array in sorted(pack_layout(layout).items()):
        digest.update(f"{key}{array.shape}".encode())
        if array.dtype.kind == "U":
            digest.update(repr(array.tolist()).encode())
        else:
            # Equal numbers must give equal bytes, whatever their type, NaN payload or sign of zero.
            digest.update(np.where(np.isnan(array), np.inf, array + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
