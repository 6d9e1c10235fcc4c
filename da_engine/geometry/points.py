"""Arranging a list of points, one for each variable, into fields on a mesh."""

import math

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Field

_MOST_FIELDS = 100
_MOST_CELLS_A_VARIABLE = 10


def arrange(coordinates: Floats, levels: Floats | None) -> tuple[Field, ...]:
    """Group n variables into fields, by their (n, d) coordinates and (n,) levels.

    Variables that share a place are different quantities: the first at each place belongs to
    `field0`, the second to `field1`, and so on. A lone field is called `x`.
    """
    points, point, mesh = find_mesh(coordinates)
    heights, layer = None, np.zeros_like(point)
    if levels is not None:
        heights, layer = np.unique(levels, return_inverse=True)
    repeat = _occurrences(layer * len(points) + point)
    budget = 10 * _MOST_CELLS_A_VARIABLE * len(point)
    # Columns share one list of levels if some column has them all. If not, each has its own.
    own_levels = heights is not None and (rank := _rank_in_column(point, layer)).max() < layer.max()
    if own_levels:
        layer = rank
    shape = int(repeat.max()) + 1, int(layer.max()) + 1, len(points)
    if shape[0] > _MOST_FIELDS or math.prod(shape) > budget:
        raise InputError(
            "coordinates",
            f"as many as {np.bincount(point).max()} variables share one point, of "
            f"{len(np.unique(point))}; give each variable its own coordinates or level",
        )
    if own_levels:
        heights = np.full(shape[1:], np.nan)
        heights[layer, point] = levels
    variables = np.full(shape, -1)
    variables[repeat, layer, point] = np.arange(len(point))
    names = ["x"] if shape[0] == 1 else [f"field{k}" for k in range(shape[0])]
    return tuple(Field(name, points, variables[k], heights, mesh) for k, name in enumerate(names))


def find_mesh(coordinates: Floats) -> tuple[Floats, Ints, tuple[int, ...] | None]:
    """The distinct points, which of them each row is, and their mesh if they have one.

    Points missing from a regular mesh are put back, so that they can stand for land.
    """
    axes, steps = zip(*(np.unique(x, return_inverse=True) for x in coordinates.T), strict=True)
    shape = tuple(map(len, axes))
    if math.prod(shape) <= _MOST_CELLS_A_VARIABLE * len(coordinates):
        point = np.asarray(np.ravel_multi_index(steps, shape))
        if _fills_mesh(point, shape):
            points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
            return points.reshape(-1, len(shape)), point, shape
    point = np.zeros(len(coordinates), dtype=np.int64)
    for step, count in zip(steps, shape, strict=True):
        _, first, point = np.unique(point * count + step, return_index=True, return_inverse=True)
    return coordinates[first], point, None


def _fills_mesh(point: Ints, shape: tuple[int, ...]) -> bool:
    """Whether the holes look like land, and not like a staggered or locally refined lattice."""
    present = np.zeros(shape, dtype=bool)
    present.flat[point] = True
    if present.all():
        return True
    accompanied = np.zeros_like(present)
    for axis in range(len(shape)):
        here, marks = np.moveaxis(present, axis, 0), np.moveaxis(accompanied, axis, 0)
        marks[1:] |= here[1:] & here[:-1]
        marks[:-1] |= here[1:] & here[:-1]
    # Three corners of a square are better read as a triangle.
    return max(shape) > 2 and bool(accompanied.sum() >= 0.95 * present.sum())


def _rank_in_column(point: Ints, layer: Ints) -> Ints:
    count = layer.max() + 1
    places, place = np.unique(point * count + layer, return_inverse=True)
    return _occurrences(places // count)[place]


def _occurrences(keys: Ints) -> Ints:
    """For each key, how many times it has occurred before."""
    order = np.argsort(keys, kind="stable")
    counts = np.empty_like(keys)
    counts[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return counts
