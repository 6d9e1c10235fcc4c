"""The moments of an ensemble's columns. Compiled, since NumPy's calls would cost more than the
sums on a small ensemble, and its copies more on a large one."""

import numpy as np

from da_engine.arrays import Floats
from da_engine.models.kernels import compiled, helper
from da_engine.threads import for_each, slices

_TILE = 512
"""Columns that stay in the cache from the pass for their mean to that for their variance."""
_PIECE_VALUES = 2_000_000


def sample_moments(values: Floats) -> tuple[Floats, Floats]:
    """The mean and unbiased variance of each column, without a copy of the anomalies."""
    count, size = values.shape
    mean, variance = np.empty(size), np.empty(size)
    if count * size <= _PIECE_VALUES:
        _moments(values, 0, size, mean, variance)
    else:
        pieces = slices(size, max(_PIECE_VALUES // count, _TILE))
        for_each(lambda at: _moments(values, at.start, at.stop, mean, variance), pieces)
    return mean, variance


@compiled
def _moments(values: Floats, start: int, stop: int, means: Floats, variances: Floats) -> None:
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        mean, variance = means[first:last], variances[first:last]
        _mean_into(mean, values, first)
        for i in range(len(mean)):
            variance[i] = 0
        for k in range(len(values)):
            row = values[k, first:last]
            for i in range(len(mean)):
                variance[i] += (row[i] - mean[i]) ** 2
        for i in range(len(mean)):
            variance[i] /= len(values) - 1


@helper
def _mean_into(mean: Floats, values: Floats, first: int) -> None:
    """Summing departures from the first row makes a constant column exact."""
    origin = values[0, first : first + len(mean)]
    for i in range(len(mean)):
        mean[i] = 0
    for k in range(1, len(values)):
        row = values[k, first : first + len(mean)]
        for i in range(len(mean)):
            mean[i] += row[i] - origin[i]
    for i in range(len(mean)):
        mean[i] = origin[i] + mean[i] / len(values)


@compiled
def column_means(values: Floats) -> Floats:
    mean = np.empty(values.shape[1])
    _mean_into(mean, values, 0)
    return mean


@compiled
def column_squares(rows: Floats) -> Floats:
    total = np.zeros(rows.shape[1])
    for k in range(len(rows)):
        for i in range(len(total)):
            total[i] += rows[k, i] ** 2
    return total


@compiled
def mean_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """The spread is the anomalies over sqrt(K - 1)."""
    mean, spread, scale = column_means(values), np.empty(values.shape), (len(values) - 1) ** -0.5
    for k in range(len(values)):
        for i in range(len(mean)):
            spread[k, i] = (values[k, i] - mean[i]) * scale
    return mean, spread


@compiled
def centre(values: Floats) -> None:
    mean = column_means(values)
    for k in range(len(values)):
        for i in range(len(mean)):
            values[k, i] -= mean[i]


@compiled
def scale_anomalies(values: Floats, factors: Floats) -> None:
    mean = column_means(values)
    for k in range(len(values)):
        for i in range(len(mean)):
            values[k, i] = mean[i] + (values[k, i] - mean[i]) * factors[i]
