"""The Kalman filter's arithmetic, on a root of the covariance: P = root' root.

Small matrices are decomposed by compiled loops, and large ones by LAPACK, whose blocking then
repays its overhead.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from da_engine.arrays import Floats, Ints
from da_engine.models.kernels import compiled, helper

SMALL = 64


class Affine(NamedTuple):
    """z -> z @ matrix + constant."""

    matrix: Floats
    constant: Floats


def triangular_root(rows: Floats) -> Floats:
    """The upper triangle U with U'U = rows' rows."""
    if rows.shape[1] > SMALL:
        return np.ascontiguousarray(np.triu(dgeqrf(rows)[0][: rows.shape[1]]))
    return _triangularise(np.array(rows, dtype=float, order="C")).copy()


def conditioned(root: Floats, d: Floats, Y: Floats) -> tuple[Floats, Floats, float]:
    """The new root, the move of the mean, and the misfit of `Filter.update`.

    It is least squares for the weights w of the root's rows: minimise |w|^2 + |d - Y'w|^2. One QR
    decomposition gives U with U'U = I + YY', the weights, and the minimum. Nothing is subtracted,
    so a diffuse prior loses no digits, and nothing is p by p.
    """
    r, Y = len(root), np.ascontiguousarray(Y)
    if r <= SMALL:
        return _conditioned(np.ascontiguousarray(root), d, Y)
    T = triangular_root(_stacked(d, Y))
    root = np.ascontiguousarray(dtrtrs(T[:r, :r], root, trans=1)[0])
    return root, T[:r, r] @ root, float(T[r, r] ** 2 + 2 * np.log(abs(T.diagonal()[:r])).sum())


@compiled
def _stacked(d: Floats, Y: Floats) -> Floats:
    r, p = Y.shape
    stacked = np.zeros((p + r, r + 1))
    for j in range(p):
        for i in range(r):
            stacked[j, i] = Y[i, j]
        stacked[j, r] = d[j]
    for i in range(r):
        stacked[p + i, i] = 1
    return stacked


@compiled
def _conditioned(root: Floats, d: Floats, Y: Floats) -> tuple[Floats, Floats, float]:
    (r, size), T = root.shape, _triangularise(_stacked(d, Y))
    new, move, row, misfit = np.empty((r, size)), np.zeros(size), np.empty(size), T[r, r] ** 2
    for i in range(r):
        for j in range(size):
            row[j] = root[i, j]
        for k in range(i):
            factor = T[k, i]
            for j in range(size):
                row[j] -= factor * new[k, j]
        pivot, weight = T[i, i], T[i, r]
        for j in range(size):
            new[i, j] = row[j] / pivot
            move[j] += weight * new[i, j]
        misfit += 2 * np.log(abs(pivot))
    return new, move, float(misfit)


@compiled
def _triangularise(A: Floats) -> Floats:
    """Householder's QR, in place. It passes over rows that start with zeros, as noise does."""
    count, size = A.shape
    along, below = np.empty(size), np.empty(count, np.uint64)
    for k in range(min(count, size)):
        largest, found = abs(A[k, k]), 0
        for i in range(k + 1, count):
            largest, below[found] = max(largest, abs(A[i, k])), i
            found += A[i, k] != 0
        if not found:
            continue
        # In units of the largest, since the squares of a root's entries may overflow or vanish.
        first, square = A[k, k] / largest, 0.0
        for i in below[:found]:
            A[i, k] /= largest
            square += A[i, k] ** 2
        corner = -np.copysign(np.sqrt(square + first**2), first)
        lead = first - corner
        scale = 1 / (corner * lead)
        # Whole rows, though their starts are zero: loops of one length run faster.
        for j in range(size):
            along[j] = lead * A[k, j]
        for i in below[:found]:
            entry = A[i, k]
            for j in range(size):
                along[j] += entry * A[i, j]
        for j in range(size):
            along[j] *= scale
            A[k, j] += lead * along[j]
        for i in below[:found]:
            entry = A[i, k]
            for j in range(size):
                A[i, j] += entry * along[j]
            A[i, k] = 0
        A[k, k] = corner * largest
    return A[: min(count, size)]


@compiled
def filter_affine(
    mean: Floats, root: Floats, start: int, steps: Ints, y: Floats, model: Affine, sensors: Affine,
    sd: Floats, report: Affine, step_noise: Floats, analysis_noise: Floats, factor: float,
    with_forecasts: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    """The cycles of `Filter.assimilate` at `steps`, where model, sensors and report are affine.

    Gives the last mean and root; the report's mean and variance at each step after `start`, before
    any analysis (2, steps, q), and after each analysis (2, T, q); each observation's innovation,
    background variance and residual (3, T, p); and each cycle's misfit.
    """
    (cycles, p), q, step = y.shape, len(report.constant), start
    forecasts = np.empty((2, (steps[-1] - start) * with_forecasts, q))
    analyses, fits = np.empty((2, cycles, q)), np.zeros((3, cycles, p))
    misfits, d = np.empty(cycles), np.empty(p)
    for t in range(cycles):
        while step < steps[t]:
            mean, root = _apply(model, mean), _widened(np.dot(root, model.matrix), step_noise)
            step += 1
            if step == steps[t]:
                root = _widened(root, analysis_noise)
            if with_forecasts:
                _note(forecasts, step - start - 1, report, mean, root)
        predicted, Y = _apply(sensors, mean), np.dot(root, sensors.matrix)
        for j in range(p):
            fits[0, t, j] = y[t, j] - predicted[j]
            d[j] = fits[0, t, j] / sd[j]
        for i in range(len(Y)):
            for j in range(p):
                fits[1, t, j] += Y[i, j] ** 2
                Y[i, j] /= sd[j]
        root, move, misfits[t] = _conditioned(root, d, Y)
        for i in range(len(root)):
            for j in range(len(mean)):
                root[i, j] *= factor
        for j in range(len(mean)):
            mean[j] += move[j]
        predicted = _apply(sensors, mean)
        for j in range(p):
            fits[2, t, j] = y[t, j] - predicted[j]
        _note(analyses, t, report, mean, root)
    return mean, root, forecasts, analyses, fits, misfits


@helper
def _apply(affine: Affine, z: Floats) -> Floats:
    matrix, values = affine.matrix, affine.constant.copy()
    for i in range(len(z)):
        for j in range(len(values)):
            values[j] += z[i] * matrix[i, j]
    return values


@helper
def _widened(root: Floats, noise: Floats) -> Floats:
    if not len(noise):
        return root
    rows = np.empty((len(root) + len(noise), root.shape[1]))
    for i in range(len(rows)):
        row = root[i] if i < len(root) else noise[i - len(root)]
        for j in range(len(row)):
            rows[i, j] = row[j]
    return _triangularise(rows)


@helper
def _note(notes: Floats, row: int, report: Affine, mean: Floats, root: Floats) -> None:
    values, spread = _apply(report, mean), np.dot(root, report.matrix)
    for j in range(len(values)):
        notes[0, row, j], notes[1, row, j] = values[j], 0
    for i in range(len(spread)):
        for j in range(len(values)):
            notes[1, row, j] += spread[i, j] ** 2
