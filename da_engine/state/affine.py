"""Affine functions of the augmented state, in a form that compiled code can apply."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import compiled
from da_engine.state.views import View

_SPARSE = 8
"""Where no more than one entry in so many is set, taking them singly beats a dense product."""


class Affine(NamedTuple):
    """The function Z -> Z @ matrix + constant."""

    matrix: Floats
    constant: Floats
    entries: NDArray[np.uint64]
    """The row and the column of each entry that is not zero."""

    @classmethod
    def of(cls, matrix: Floats, constant: Floats | float = 0.0) -> "Affine":
        entries = np.array(np.argwhere(matrix), dtype=np.uint64, order="C")
        return cls(np.array(matrix, order="C"), constant + np.zeros(matrix.shape[1]), entries)

    @classmethod
    def of_view(cls, view: View, size: int, step: int) -> "Affine":
        origin = np.zeros((1, size))
        return cls.of(view.tangent(origin, step, np.eye(size)), view.apply(origin, step)[0])


@compiled
def applied(affine: Affine, Z: Floats) -> Floats:
    values = applied_to_changes(affine, Z)
    for k in range(len(values)):
        for j in range(values.shape[1]):
            values[k, j] += affine.constant[j]
    return values


@compiled
def applied_to_changes(affine: Affine, dZ: Floats) -> Floats:
    """Apply the matrix, without the constant."""
    matrix, entries = affine.matrix, affine.entries
    if len(entries) > max(matrix.size // _SPARSE, len(matrix)):
        return np.dot(dZ, matrix)  # type: ignore[no-any-return]
    values = np.zeros((len(dZ), matrix.shape[1]))
    for entry in range(len(entries)):
        i, j = entries[entry, 0], entries[entry, 1]
        weight = matrix[i, j]
        for k in range(len(dZ)):
            values[k, j] += weight * dZ[k, i]
    return values
