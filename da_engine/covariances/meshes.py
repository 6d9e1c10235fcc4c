"""Regular meshes: striding over their points, and correlating them without a dense matrix."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.covariances.covariance import Correlation, powers
from da_engine.geometry.layout import Layout
from da_engine.geometry.places import NO_GRID
from da_engine.geometry.space import Sphere

Falloff = Callable[[Floats], Floats]
"""From distance to correlation."""

LONGEST_AXIS = 3000
_BLOCK_VALUES = 250_000


def strided(layout: Layout, variables: Ints, strides: Sequence[int]) -> Ints:
    """The variables at the lowest value of each coordinate, and at every stride after it."""
    if layout.space is None:
        raise InputError("stride", f"as a list {NO_GRID}")
    coordinates = layout.positions[variables, :-1].T
    if len(strides) != len(coordinates):
        raise InputError("stride", f"must be one number, or a list of {len(coordinates)}")
    kept = np.ones(len(variables), dtype=bool)
    for values, stride in zip(coordinates, strides, strict=True):
        kept &= np.unique(values, return_inverse=True)[1] % min(stride, len(values)) == 0
    if not kept.any():
        raise InputError("stride", "as a list keeps none of these variables; give one number")
    return variables[kept]


def mesh_correlation(
    layout: Layout, variables: Ints, falloff: Falloff, between_levels: float
) -> Correlation | None:
    """A correlation by modes; None unless each field fills an evenly spaced, flat mesh."""
    if layout.space is None or isinstance(layout.space, Sphere):
        return None
    place, meshes = np.full(layout.size, -1), []
    place[variables] = np.arange(len(variables))
    for field in layout.fields:
        columns = np.where(field.variables >= 0, place[field.variables], -1)
        levels, points = (np.flatnonzero((columns >= 0).any(axis=axis)) for axis in (1, 0))
        if not len(points):
            continue
        coordinates = field.points[points]
        axes = [np.unique(values) for values in coordinates.T]
        shape, order = tuple(map(len, axes)), np.lexsort(coordinates.T[::-1])
        columns = columns[np.ix_(levels, points[order])]
        is_full = math.prod(shape) == len(points) and (columns >= 0).all()
        if not is_full or max(columns.shape[0], *shape) > LONGEST_AXIS or any(map(_uneven, axes)):
            return None
        embedded = layout.space.embed(coordinates[order])
        by_lag = falloff(np.linalg.norm(embedded - embedded[0], axis=1)).reshape(shape)
        meshes.append(
            _Mesh(columns.reshape(-1, *shape), by_lag, level_correlation(levels, between_levels))
        )
    # Two sensors at one variable would have been given one place.
    is_whole = sum(mesh.columns.size for mesh in meshes) == len(variables)
    return _Meshes(tuple(meshes)) if is_whole else None


def level_correlation(levels: Ints, between_levels: float) -> Floats:
    return np.asarray(between_levels ** abs(levels - levels[:, None]), dtype=float)


def filtered(fields: Floats, bases: Sequence[Floats], gains: Floats) -> Floats:
    """Scale each mode of `fields` (K, *gains.shape). A mode is a column of each axis's basis."""
    for back in (False, True):
        for axis, basis in enumerate(bases, start=1):
            matrix, shape = basis.T if back else basis, fields.shape
            if axis == len(bases):
                fields = fields.reshape(-1, shape[axis]) @ matrix
            else:
                fields = matrix.T @ fields.reshape(-1, shape[axis], math.prod(shape[axis + 1 :]))
            fields = fields.reshape(shape)
        if not back:
            fields *= gains
    return fields


def in_blocks(rows: Floats, operator: Callable[[Floats], Floats]) -> Floats:
    """Apply an operator to a few rows at a time, so that its temporaries stay small."""
    flat = rows.reshape(-1, rows.shape[-1])
    result, size = np.empty(flat.shape), max(_BLOCK_VALUES // flat.shape[1], 1)
    for first in range(0, len(flat), size):
        result[first : first + size] = operator(flat[first : first + size])
    return result.reshape(rows.shape)


def _uneven(axis: Floats) -> bool:
    # The slack is for coordinates that were stored in single precision.
    gaps = np.diff(axis)
    return not np.allclose(gaps, gaps[:1], rtol=1e-3, atol=0)


@dataclass(frozen=True, eq=False)
class _Mesh:
    """The nearest matrix to the stated one whose modes are products of each axis's own.

    That is the stated one itself for a Gaussian, which is a product along the axes.
    """

    columns: Ints
    """(levels, *shape) where each value stands in a row."""
    by_lag: Floats
    """The correlation of the first point with each."""
    among_levels: Floats

    @cached_property
    def modes(self) -> tuple[list[Floats], Floats]:
        """A basis for each axis of `columns`, and the variance of each mode."""
        weights, vertical = np.linalg.eigh(self.among_levels)
        bases, spectrum = [vertical], self.by_lag
        for axis, size in enumerate(self.by_lag.shape):
            line = np.moveaxis(self.by_lag, axis, 0).reshape(size, -1)[:, 0]
            bases.append(np.linalg.eigh(toeplitz(line))[1])
            # u' toeplitz(c) u is c times the autocorrelation of u, counting each lag both ways.
            energy = abs(np.fft.rfft(bases[-1], 2 * size, axis=0)) ** 2
            overlaps = np.fft.irfft(energy, axis=0)[:size]
            overlaps[1:] *= 2
            spectrum = np.tensordot(spectrum, overlaps, axes=(0, 0))
        return bases, np.maximum(np.multiply.outer(weights, spectrum), 0)


@dataclass(frozen=True, eq=False)
class _Meshes(Correlation):
    """The correlation of independent fields. Modes are found on first use, so checks are cheap."""

    meshes: tuple[_Mesh, ...]

    @cached_property
    def eigenvalues(self) -> Floats:
        """The variance of each mode, kept in the column of the same index in its mesh."""
        values = np.empty(sum(mesh.columns.size for mesh in self.meshes))
        for mesh in self.meshes:
            values[mesh.columns] = mesh.modes[1]
        return values

    def power(self, rows: Floats, exponent: float) -> Floats:
        gains = powers(self.eigenvalues, exponent)

        def apply(block: Floats) -> Floats:
            result = np.empty(block.shape)
            for mesh in self.meshes:
                at = mesh.columns
                result[:, at] = filtered(block[:, at], mesh.modes[0], gains[at])
            return result

        return in_blocks(rows, apply)
