"""Builds and checks the covariance that a stated uncertainty describes."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import cdist

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.covariances.channel import channel_correlation
from da_engine.covariances.covariance import Circulant, Correlation, Covariance, Dense
from da_engine.covariances.meshes import LONGEST_AXIS, mesh_correlation
from da_engine.geometry.layout import Layout
from da_engine.geometry.places import NO_GRID
from da_engine.geometry.space import Channel, Ring
from da_engine.spec import uncertainty as specs

MAX_DENSE_CORRELATION = 6000


def one_for_each(values: float | list[float], size: int, field: str) -> Floats:
    """An array of `size` values, from one number for all or a list with one for each."""
    if isinstance(values, list) and len(values) != size:
        raise InputError(field, f"has {len(values)} values; give one number, or a list of {size}")
    return np.full(size, values, dtype=float)


def covariance_of(
    stated: specs.Uncertainty, size: int, layout: Layout, variables: Ints | None = None
) -> Covariance:
    """The covariance of `size` quantities, which sit at `variables`; by default, of the state."""
    if stated.covariance is not None:
        return _from_matrix(stated.covariance, size)
    variances = one_for_each(stated.variance or 0.0, size, "variance")
    if stated.correlation is None:
        return Covariance.from_variances(variances)
    return Covariance.from_variances(variances, _correlation(stated.correlation, layout, variables))


def falloff(correlation: specs.Correlation, distance: Floats) -> Floats:
    with np.errstate(over="ignore"):
        z = np.minimum(distance / correlation.length, 1e3)
    if correlation.kind == "gaussian":
        return np.asarray(np.exp(-(z**2) / 2))
    return np.exp(-z) * (1 + z if correlation.kind == "soar" else 1)


def _correlation(stated: specs.Correlation, layout: Layout, variables: Ints | None) -> Correlation:
    if layout.space is None:
        raise InputError("correlation", NO_GRID)
    chosen = slice(None) if variables is None else variables
    coordinates = layout.positions[chosen, :-1]
    points = layout.space.embed(coordinates)
    field, level = both = _fields_and_levels(layout)[:, chosen]
    between_levels, by_distance = stated.between_levels, partial(falloff, stated)
    if between_levels and not any(np.ptp(level[field == number]) for number in np.unique(field)):
        raise InputError("correlation.between_levels", "has no effect: no field has two levels")
    if isinstance(layout.space, Channel) and variables is None:
        return channel_correlation(layout, by_distance, stated.length, between_levels)
    if isinstance(layout.space, Ring) and (both == both[:, :1]).all():
        gaps = np.diff(coordinates[:, 0])
        if np.allclose(gaps, layout.space.circumference / len(points), rtol=1e-9, atol=0):
            return Circulant(falloff(stated, cdist(points[:1], points)[0]))
    if len(points) <= MAX_DENSE_CORRELATION:
        return _ByDistance(stated, points, field, level)
    if on_mesh := mesh_correlation(
        layout, np.arange(layout.size)[chosen], by_distance, between_levels
    ):
        return on_mesh
    raise InputError(
        "correlation",
        f"is limited to {MAX_DENSE_CORRELATION} variables, except on a ring or on a full, evenly "
        f"spaced Cartesian mesh of up to {LONGEST_AXIS} points a side; there are {len(points)}",
    )


@dataclass(frozen=True, eq=False)
class _ByDistance(Correlation):
    """A dense correlation, formed only when first used, so that checking a request is free."""

    stated: specs.Correlation
    points: Floats
    field: Ints
    level: Ints

    @cached_property
    def _dense(self) -> Dense:
        together = self.stated.between_levels ** abs(self.level - self.level[:, None])
        together *= self.field == self.field[:, None]
        return Dense(falloff(self.stated, cdist(self.points, self.points)) * together)

    @property
    def eigenvalues(self) -> Floats:
        return self._dense.eigenvalues

    def power(self, rows: Floats, exponent: float) -> Floats:
        return self._dense.power(rows, exponent)


def _fields_and_levels(layout: Layout) -> Ints:
    """(2, n) the number of each variable's field, and of its level in that field."""
    found = np.empty((2, layout.size), dtype=np.int64)
    for number, field in enumerate(layout.fields):
        is_sea = field.variables >= 0
        found[0, field.variables[is_sea]] = number
        found[1, field.variables[is_sea]] = np.nonzero(is_sea)[0]
    return found


def _from_matrix(rows: list[list[float]], size: int) -> Covariance:
    if {len(rows), *map(len, rows)} != {size}:
        raise InputError("covariance", f"must be {size} by {size}")
    matrix = np.array(rows)
    variances = np.diag(matrix)
    if (variances < 0).any():
        raise InputError("covariance", "is not positive semi-definite: a variance is negative")
    # Judged as a correlation, so that a variable in small units is not drowned by the others.
    scale = np.outer(np.sqrt(variances), np.sqrt(variances))
    if (np.abs(matrix / 2 - matrix.T / 2) > 1e-9 * scale).any():
        raise InputError("covariance", "must be symmetric")
    if (np.abs(matrix) > (1 + 1e-9) * scale).any():
        raise InputError("covariance", "is not positive semi-definite: a correlation exceeds 1")
    covariance = Covariance.from_matrix(matrix / 2 + matrix.T / 2)
    assert isinstance(covariance.correlation, Dense)
    if (lowest := covariance.correlation.least_eigenvalue) < -1e-9 * size:
        raise InputError(
            "covariance",
            f"is not positive semi-definite: its correlations have the eigenvalue {lowest:.3g}",
        )
    return covariance
