"""The moments of an ensemble's columns. Compiled, since NumPy's calls would cost more than the
sums on a small ensemble, and its copies more on a large one."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import compiled
from da_engine.numerics.threads import for_each, slices

_TILE = 8192
"""Columns whose running sums stay in the cache."""
_PIECE_VALUES = 2_000_000


def sample_moments(values: Floats) -> tuple[Floats, Floats]:
    """The mean and unbiased variance of each column, without a copy of the anomalies."""
    count, size = values.shape
    mean, variance = np.empty(size), np.empty(size)
    if count * size <= _PIECE_VALUES:
        fill_moments(values, 0, size, mean, variance)
    else:
        pieces = slices(size, max(_PIECE_VALUES // count, _TILE))
        for_each(lambda at: fill_moments(values, at.start, at.stop, mean, variance), pieces)
    return mean, variance


@compiled
def fill_moments(values: Floats, start: int, stop: int, means: Floats, variances: Floats) -> None:
    """Fill in the moments in one pass, about the first row so that little cancels."""
    count = len(values)
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        origin, total, squares = values[0, first:last], means[first:last], variances[first:last]
        for i in range(len(origin)):
            total[i] = squares[i] = 0
        # Memory gives four rows at a time faster than one. Row 0 pads, as it adds nothing.
        for k in range(count - 1, 0, -4):
            A, B = values[k, first:last], values[k - 1, first:last]
            C, D = values[max(k - 2, 0), first:last], values[max(k - 3, 0), first:last]
            for i in range(len(origin)):
                a, b, c, d = A[i] - origin[i], B[i] - origin[i], C[i] - origin[i], D[i] - origin[i]
                total[i] += a + b + c + d
                squares[i] += a**2 + b**2 + c**2 + d**2
        for i in range(len(origin)):
            shift = total[i] / count
            scatter = squares[i] if squares[i] == np.inf else squares[i] - shift * total[i]
            total[i], squares[i] = origin[i] + shift, max(scatter, 0.0) / (count - 1)


@compiled
def column_means(values: Floats) -> Floats:
    """The mean of each column. Summing departures from the first row makes a constant exact."""
    mean = np.zeros(values.shape[1])
    for k in range(1, len(values)):
        for i in range(len(mean)):
            mean[i] += values[k, i] - values[0, i]
    for i in range(len(mean)):
        mean[i] = values[0, i] + mean[i] / len(values)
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
    """The mean of each column, and the spread: the anomalies over sqrt(K - 1)."""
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


def centred(rng: np.random.Generator, count: int, size: int) -> Floats:
    """(count, size) standard normal draws, less the mean of each column."""
    white = rng.standard_normal((count, size))
    centre(white)
    return white
