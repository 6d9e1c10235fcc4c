"""The linear operator that reads a field at given locations."""

import numpy as np
from scipy.sparse import csr_array

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Field
from da_engine.geometry.space import Space, Sphere
from da_engine.geometry.stencils.curvilinear import curvilinear_stencil
from da_engine.geometry.stencils.regular import Axis, find_axes, regular_stencil
from da_engine.geometry.stencils.scattered import scattered_stencil
from da_engine.geometry.stencils.stencil import Stencil

_NEGLIGIBLE = 1e-10
"""A weight this small is round-off, from a location that is on a grid point or an edge."""


def interpolation(space: Space, field: Field, locations: Floats, size: int) -> csr_array:
    """The (p, size) matrix that takes a state to the values of `field` at p locations.

    `locations` is (p, d + 1): horizontal coordinates, then the level or NaN. A row's weights are
    positive and sum to one; the row is empty if its location is on land or outside the grid.
    A field without levels ignores the level. A field with several needs one, or InputError.
    """
    horizontal, level = locations[:, :-1], locations[:, -1]
    possible = np.isfinite(horizontal).all(axis=1)
    if isinstance(space, Sphere):
        possible &= abs(horizontal[:, 0]) <= 90
    rows = np.flatnonzero(possible)
    if not len(rows):
        return csr_array((len(locations), size))

    stencil = _stencil(space, field, horizontal[rows])
    variables, shares = _vertical(field, stencil.corners, level[rows])
    weights = (stencil.weights[:, :, None] * shares).reshape(len(rows), -1)
    variables = variables.reshape(weights.shape)
    weights[weights < _NEGLIGIBLE] = 0
    corners, layers = len(stencil.joined), shares.shape[2]
    joined = np.kron(stencil.joined, np.eye(layers, dtype=bool))
    joined |= np.kron(np.eye(corners, dtype=bool), np.ones((layers, layers), dtype=bool))
    weights *= _reachable(weights, variables >= 0, joined)

    row, corner = np.nonzero(weights)
    values = weights[row, corner] / weights.sum(axis=1)[row]
    return csr_array((values, (rows[row], variables[row, corner])), shape=(len(locations), size))


def _stencil(space: Space, field: Field, locations: Floats) -> Stencil:
    if axes := find_axes(space, field.points, field.mesh):
        return regular_stencil(space, axes, locations)
    if field.mesh and len(field.mesh) == field.points.shape[1] == 2 and min(field.mesh) > 1:
        return curvilinear_stencil(space, field.points, field.mesh, locations)
    return scattered_stencil(space, field.points, locations)


def _vertical(field: Field, corners: Ints, level: Floats) -> tuple[Ints, Floats]:
    """The variables above and below each corner, (p, c, 1 or 2), and their shares of its weight."""
    unstated = np.isnan(level)
    if len(field.variables) > 1 and (field.levels is None or unstated.any()):
        raise InputError(
            "location",
            f"field {field.name!r} has {len(field.variables)} levels; give the level as the last "
            "coordinate of each location",
        )
    if field.levels is None:
        return field.variables[0, corners, None], np.ones((1, 1, 1))
    if field.levels.ndim == 1:
        layers, shares = Axis.line(field.levels).bracket(np.where(unstated, field.levels[0], level))
        return field.variables[layers[:, None], corners[:, :, None]], shares[:, None]

    z = np.where(unstated[:, None], field.levels[0, corners], level[:, None])
    lower = np.maximum(sum(layer[corners] <= z for layer in field.levels) - 1, 0)
    upper = np.minimum(lower + 1, len(field.levels) - 1)
    below, above = field.levels[lower, corners], field.levels[upper, corners]
    between = (below < z) & (z < above)
    share = np.divide(z - below, above - below, out=np.zeros_like(z), where=between)
    variables = field.variables[np.stack([lower, upper], axis=2), corners[:, :, None]]
    variables[~between & (z != below)] = -1  # A column that does not reach the level is as land.
    return variables, np.stack([1 - share, share], axis=2)


def _reachable(weights: Floats, sea: Mask, joined: Mask) -> Mask:
    """Mark the corners that the nearest one reaches along edges without crossing land.

    If the nearest is land, there are none. A location half way to land counts as sea.
    """
    wet = sea & (weights > 0)
    coastal = np.flatnonzero((~sea & (weights > 0)).any(axis=1))
    nearest = (weights[coastal] + _NEGLIGIBLE * sea[coastal]).argmax(axis=1)
    reached = np.eye(len(joined), dtype=bool)[nearest] & wet[coastal]
    for _ in range(len(joined) - 1):
        reached = (reached @ joined) & wet[coastal]
    wet[coastal] = reached
    return wet
