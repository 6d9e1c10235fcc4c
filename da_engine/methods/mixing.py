"""Linear combinations of an ensemble's members."""

import numpy as np

from da_engine.arrays import Floats
from da_engine.beliefs import centred
from da_engine.models.kernels import compiled, helper
from da_engine.threads import for_each, slices

_TILE_VALUES = 25_000
"""Few enough that the members, their anomalies and their changes stay in a core's own cache."""
_NARROWEST = 64
_TILES_A_PIECE = 40
_NO_FACTOR = np.empty((0, 0))


def mix(E: Floats, left: Floats, right: Floats | None = None) -> None:
    """E += left @ right @ (E - mean), in place and in tiles, so that no second ensemble exists."""
    count, size = E.shape
    if right is None:
        right = _NO_FACTOR
    elif not len(right) or (2 * len(right) > count and size > count):
        left, right = left @ right, _NO_FACTOR
    packed = np.ascontiguousarray(E)
    factors = np.ascontiguousarray(left), np.ascontiguousarray(right)
    width = max(_TILE_VALUES // count // _NARROWEST, 1) * _NARROWEST
    if size <= width:
        _mix(packed, *factors, 0, size, width)
    else:
        pieces = slices(size, width * _TILES_A_PIECE)
        for_each(lambda piece: _mix(packed, *factors, piece.start, piece.stop, width), pieces)
    if packed is not E:
        E[:] = packed


@compiled
def _mix(E: Floats, left: Floats, right: Floats, start: int, stop: int, width: int) -> None:
    count, width = len(E), min(width, stop - start)
    space = np.empty((2, count * width))
    for first in range(start, stop, max(width, 1)):
        size = min(width, stop - first)
        A = space[0, : count * size].reshape(count, size)
        change, mean = space[1, : count * size].reshape(count, size), np.zeros(size)
        origin = E[0, first : first + size]
        for k in range(count):
            member = E[k, first : first + size]
            for i in range(size):
                # Departures from the first member leave a constant column exactly as it is.
                A[k, i] = member[i] - origin[i]
                mean[i] += A[k, i]
        for k in range(count):
            for i in range(size):
                A[k, i] -= mean[i] * (1 / count)
        np.dot(left, np.dot(right, A) if len(right) else A, change)
        for k in range(count):
            member = E[k, first : first + size]
            for i in range(size):
                member[i] += change[k, i]


def rotate(E: Floats, rng: np.random.Generator) -> None:
    """Turn the members at random, in place, keeping their mean and covariance."""
    count, size = E.shape
    if count <= size + 1:
        mix(E, random_rotation(rng, count))
        return
    # The anomalies span few directions, and only those need a new frame: nothing is K by K.
    mean = E.mean(axis=0)
    frame, R = np.linalg.qr(centred(rng, count, size))
    E[:] = mean + frame * np.sign(R.diagonal()) @ np.linalg.qr(E - mean, mode="r")


def random_rotation(rng: np.random.Generator, count: int) -> Floats:
    """For `mix`: a uniformly random orthogonal matrix that keeps the mean, less the identity."""
    return _rotation(rng.standard_normal(count * (count - 1) // 2), count)


@compiled
def _rotation(white: Floats, count: int) -> Floats:
    """Stewart (1980): each reflection takes one more axis to a random direction."""
    Q, v, used = np.zeros((count, count)), np.empty(count), 0
    Q[0, 0] = 1
    for axis in range(count - 1, 0, -1):
        length = 0.0
        for k in range(axis, count):
            v[k], length = white[used], length + white[used] ** 2
            used += 1
        Q[axis, axis] = -np.copysign(1.0, v[axis])
        v[axis] += np.copysign(np.sqrt(length), v[axis])
        _reflect(Q, v, axis)
    # This reflection swaps the first axis with the direction of the mean, on either side of Q.
    for k in range(count):
        v[k] = 1 / np.sqrt(count) + (k == 0)
    _reflect(Q, v, 0)
    for k in range(count):
        for j in range(k):
            Q[k, j], Q[j, k] = Q[j, k], Q[k, j]
    _reflect(Q, v, 0)
    for k in range(count):
        Q[k, k] -= 1
    return Q


@helper
def _reflect(Q: Floats, v: Floats, first: int) -> None:
    """Reflect the rows from `first` on in the plane across v."""
    along, square = np.zeros(len(Q)), 0.0
    for k in range(first, len(Q)):
        weight = v[k]
        square += weight**2
        for j in range(len(Q)):
            along[j] += weight * Q[k, j]
    for k in range(first, len(Q)):
        weight = 2 * v[k] / square
        for j in range(len(Q)):
            Q[k, j] -= weight * along[j]
