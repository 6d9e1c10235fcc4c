"""The Kalman filter's arithmetic, on a root of the covariance: P = root' root.

Small matrices are decomposed by compiled loops, and large ones by LAPACK, whose blocking then
repays its overhead.
"""

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import add_row, compiled

SMALL = 64


def triangular_root(rows: Floats) -> Floats:
    """The upper triangle U with U'U = rows' rows."""
    if rows.shape[1] > SMALL:
        return np.ascontiguousarray(np.triu(dgeqrf(rows)[0][: rows.shape[1]]))
    return triangularise(np.array(rows, dtype=float, order="C")).copy()


def conditioned(root: Floats, d: Floats, Y: Floats) -> tuple[Floats, Floats, float]:
    """The Kalman update: the new root, the move of the mean, and the misfit of `Filter.update`.

    It is least squares for the weights w of the root's rows: minimise |w|^2 + |d - Y'w|^2. One QR
    decomposition gives U with U'U = I + YY', the weights, and the minimum. Nothing is subtracted,
    so a diffuse prior loses no digits, and nothing is p by p.
    """
    r, Y = len(root), np.ascontiguousarray(Y)
    if r <= SMALL:
        return conditioned_small(np.ascontiguousarray(root), d, Y)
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
def conditioned_small(root: Floats, d: Floats, Y: Floats) -> tuple[Floats, Floats, float]:
    """`conditioned`, for compiled code."""
    (r, size), T = root.shape, triangularise(_stacked(d, Y))
    new, move, misfit = root.copy(), np.zeros((1, size)), T[r, r] ** 2
    for i in range(r):
        scale = 1 / T[i, i]
        for j in range(size):
            new[i, j] *= scale
        for k in range(i + 1, r):
            add_row(new, k, -T[i, k], new, i, 0)
        add_row(move, 0, T[i, r], new, i, 0)
        misfit += 2 * np.log(abs(T[i, i]))
    return new, move[0], float(misfit)


@compiled
def triangularise(A: Floats) -> Floats:
    """Householder's QR, in place. It passes over rows that start with zeros, as noise does."""
    count, size = A.shape
    along, below = np.empty((1, size)), np.empty(count, np.uint64)
    for k in range(min(count, size)):
        largest, found = abs(A[k, k]), 0
        for i in range(k + 1, count):
            largest, below[found] = max(largest, abs(A[i, k])), i
            found += A[i, k] != 0
        if not found:
            continue
        # In units of the largest, since the squares of a root's entries may overflow or vanish.
        first, square = A[k, k] / largest, 0.0
        for j in range(size):
            along[0, j] = 0
        for i in below[:found]:
            A[i, k] /= largest
            square += A[i, k] ** 2
            add_row(along, 0, A[i, k], A, i, k + 1)
        corner = -np.copysign(np.sqrt(square + first**2), first)
        lead = first - corner
        scale = 1 / (corner * lead)
        add_row(along, 0, lead, A, k, k + 1)
        add_row(A, k, scale * lead, along, 0, k + 1)
        for i in below[:found]:
            add_row(A, i, scale * A[i, k], along, 0, k + 1)
            A[i, k] = 0
        A[k, k] = corner * largest
    return A[: min(count, size)]
