"""Linear combinations of an ensemble's members."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import add_row, compiled, helper
from da_engine.numerics.moments import centred
from da_engine.numerics.threads import for_each, slices

_BLOCK_VALUES = 400_000
_NARROWEST = 500


def mix(E: Floats, left: Floats, right: Floats | None = None) -> None:
    """E += left @ right @ (E - mean), in place and in blocks, so that no second ensemble exists."""
    count, size = E.shape
    if right is not None and 2 * len(right) > count and size > count:
        left, right = left @ right, None
    left = np.ascontiguousarray(left)
    if right is None and 0 < E.size <= _BLOCK_VALUES and E.flags.c_contiguous:
        mix_whole(E, left)
        return
    W = _of_departures(left) if right is None else left

    def mix_block(block: Floats) -> None:
        # Departures from one member leave a constant column exactly as it is.
        D = block - block[-1]
        if right is None:
            D[-1] = block[-1]
            np.matmul(W, D, out=block)
        else:
            block += left @ (right @ (D - D.sum(axis=0) / count))

    if count * size <= _BLOCK_VALUES:
        mix_block(E)
    else:
        width = max(_BLOCK_VALUES // count, _NARROWEST if right is None else 1)
        for_each(mix_block, (E[:, columns] for columns in slices(size, width)))


@compiled
def mix_whole(E: Floats, left: Floats) -> None:
    """`mix` in one block."""
    D = E.copy()
    for k in range(len(E) - 1):
        add_row(D, k, -1.0, E, len(E) - 1, 0)
    np.dot(_of_departures(left), D, E)


@compiled
def _of_departures(left: Floats) -> Floats:
    """The matrix W that gives the new members from the last member and the departures from it.

    So one product does it all, and writes straight into the ensemble.
    """
    W = np.empty(left.shape)
    for k in range(len(W)):
        mean = 0.0
        for j in range(len(W)):
            mean += left[k, j]
        for j in range(len(W)):
            W[k, j] = left[k, j] - mean / len(W)
        W[k, k] += 1
        W[k, -1] = 1
    return W


def rotate(E: Floats, rng: np.random.Generator) -> None:
    """Turn the members at random, in place, keeping their mean and covariance."""
    count, size = E.shape
    if suits_rotation_matrix(count, size):
        mix(E, rotation_of(rng.standard_normal(count * (count - 1) // 2), count))
        return
    # The anomalies span few directions, and only those need a new frame: nothing is K by K.
    mean = E.mean(axis=0)
    frame, R = np.linalg.qr(centred(rng, count, size))
    E[:] = mean + frame * np.sign(R.diagonal()) @ np.linalg.qr(E - mean, mode="r")


def suits_rotation_matrix(count: int, size: int) -> bool:
    return count <= size + 1


@compiled
def rotation_of(white: Floats, count: int) -> Floats:
    """For `mix`: a uniformly random orthogonal matrix that keeps the mean, less the identity.

    It takes the first K (K - 1) / 2 normal numbers in `white`.

    Stewart (1980): each reflection takes one more axis to a random direction.
    """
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
    """Reflect the rows and columns from `first` on in the plane across v."""
    along, square = np.zeros((1, len(Q))), 0.0
    for k in range(first, len(Q)):
        square += v[k] ** 2
        add_row(along, 0, v[k], Q, k, first)
    scale = -2 / square
    for k in range(first, len(Q)):
        add_row(Q, k, scale * v[k], along, 0, first)
