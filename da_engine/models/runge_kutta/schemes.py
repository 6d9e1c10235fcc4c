"""The Butcher tableaux.

A scheme of s stages is one (s + 3, s) array: the rows of Butcher's matrix a, then the weights b,
the nodes c, and the weights e of the error estimate (zero for a fixed step). A map is a scheme
too: one stage, whose result replaces the state instead of being added to it.
"""

import numpy as np

from da_engine.core.arrays import Floats

WEIGHTS, NODES, ERROR_WEIGHTS = -3, -2, -1


def _scheme(a: list[list[float]], b: list[float], lower_order: list[float] | None = None) -> Floats:
    matrix = np.zeros((len(b), len(b)))
    for stage, row in enumerate(a, start=1):
        matrix[stage, :stage] = row
    return np.vstack([matrix, b, matrix.sum(axis=1), np.subtract(b, lower_order or b)])


_FIFTH_ORDER = [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84]
SCHEMES = {
    "euler": _scheme([], [1]),
    "rk2": _scheme([[1]], [1 / 2, 1 / 2]),
    "rk4": _scheme([[1 / 2], [0, 1 / 2], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    # Dormand and Prince (1980).
    "rk45": _scheme(
        [
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            _FIFTH_ORDER,
        ],
        [*_FIFTH_ORDER, 0],
        [5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
    ),
}
