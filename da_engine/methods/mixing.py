"""Linear combinations of an ensemble's members."""

import numpy as np

from da_engine.arrays import Floats
from da_engine.beliefs import centred

_BLOCK_VALUES = 200_000


def mix(E: Floats, left: Floats, right: Floats | None = None) -> None:
    """E += left @ right @ (E - mean), in place and in blocks, so that no second ensemble exists."""
    if right is not None and 2 * len(right) > len(E) and E.shape[1] > len(E):
        left, right = left @ right, None
    width = max(_BLOCK_VALUES // len(E), 1)
    for start in range(0, E.shape[1], width):
        block = E[:, start : start + width]
        anomalies = block - block.sum(axis=0) / len(E)
        block += left @ (anomalies if right is None else right @ anomalies)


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
    Q, R = np.linalg.qr(rng.standard_normal((count - 1, count - 1)))
    turn = np.eye(count)
    turn[1:, 1:] = Q * np.sign(R.diagonal())
    # This reflection swaps the first axis with the direction of the mean.
    v = np.full(count, 1 / np.sqrt(count))
    v[0] -= 1
    reflection = np.eye(count) - np.outer(v, 2 * v / (v @ v))
    return np.asarray(reflection @ turn @ reflection - np.eye(count))
