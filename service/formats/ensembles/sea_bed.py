"""Finding land that an ocean model wrote as zeros, where CF would have missing values."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
from netCDF4 import Dataset

from da_engine.core.arrays import Floats, Ints, Mask
from service.formats.ensembles import cf
from service.formats.ensembles.axes import is_under_water, vertical_axis

_MASK = re.compile(r"mask(_(rho|psi|[tuv]))?|[tuv]mask(util)?|wet(_(mask|[uv]))?|mask[cws]", re.I)


def find_dry(
    dataset: Dataset, member: str | None, numbers: Mapping[str, Ints], members: Floats
) -> Mask | None:
    """Mark the variables that are zero in all members, down to the last level or under a mask.

    `numbers` has each field's state indices. Fields of one shape must agree, because a tracer may
    well be zero in deep water.
    """
    is_zero = np.ones(members.shape[1] + 1, dtype=bool)  # and so is missing land, at -1
    for values in members:
        is_zero[:-1] &= ~(abs(values) > 0)
        if not is_zero[:-1].any():
            return None
    shapes: dict[tuple[str, ...], list[str]] = {}
    for name in numbers:
        own = tuple(d for d in dataset.variables[name].dimensions if d != member)
        shapes.setdefault(own, []).append(name)
    dry, coasts = np.zeros_like(is_zero), dict[tuple[str, ...], Mask]()
    for dimensions in sorted(shapes, key=len, reverse=True):
        zero = np.logical_and.reduce([is_zero[numbers[name]] for name in shapes[dimensions]])
        if zero.all():  # a model at rest
            continue
        land = np.zeros_like(zero)
        for mask in (*_masks(dataset, dimensions), coasts.get(dimensions, land)):
            if not (mask & ~zero).any():
                land = land | mask
        if found := _downward(dataset, dimensions):
            axis, order = found
            below = np.logical_and.accumulate(zero.take(order, axis), axis)
            land = land | below.take(np.argsort(order), axis)
            coasts[dimensions[:axis] + dimensions[axis + 1 :]] = np.asarray(zero.all(axis))
        for name in shapes[dimensions]:
            dry[numbers[name][land]] = True
    return dry[:-1] if dry[:-1].any() else None


def _masks(dataset: Dataset, dimensions: tuple[str, ...]) -> Iterator[Mask]:
    """Where each of the models' usual masks that fits these dimensions has land."""
    for name, mask in dataset.variables.items():
        long = {d for d, size in zip(mask.dimensions, mask.shape, strict=True) if size > 1}
        fits = long and long <= set(dimensions) and len(set(mask.dimensions)) == mask.ndim
        if _MASK.fullmatch(name) and cf.is_numeric(mask) and mask.size and fits:
            yield cf.values_along(mask, dimensions) == 0


def _downward(dataset: Dataset, dimensions: tuple[str, ...]) -> tuple[int, Ints] | None:
    """The axis of the levels, if they are under water, and their order from the deepest."""
    for variable in dataset.variables.values():
        along = variable.dimensions[0] if variable.ndim == 1 and variable.size > 1 else None
        is_coordinate = variable.name == along or cf.role(variable) == "z"
        is_across = any(
            v.dimensions == (along,) and cf.role(v) in ("latitude", "longitude", "x", "y")
            for v in (dataset.variables.values() if is_coordinate else ())
        )
        if along in dimensions and is_coordinate and not is_across and cf.is_numeric(variable):
            levels = cf.values_along(variable, variable.dimensions)
            is_axis = not np.isnan(levels).any() and len(np.unique(levels)) == len(levels)
            if is_axis and is_under_water(vertical_axis(variable, levels), levels):
                return dimensions.index(along), np.argsort(-abs(levels))
    return None
