"""The map x <- M x, where some entries of M may be parameters."""

from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.base import Drive, SteppedModel


class LinearMap(SteppedModel):
    def __init__(self, matrix: Floats | None, entries: Sequence[tuple[int, int]]) -> None:
        """Take M, or None for the identity, and the `entries` of it that parameters replace."""
        self._matrix = matrix
        self._entries = [
            (row, column, float(row == column) if matrix is None else matrix[row, column])
            for row, column in entries
        ]

    def step(self, X: Floats, drive: Drive) -> Floats:
        product = X.copy() if self._matrix is None else X @ self._matrix.T
        for slot, (row, column, stated) in enumerate(self._entries):
            product[:, row] += (drive.parameters[:, slot] - stated) * X[:, column]
        return product

    def step_tangent(self, x: Floats, drive: Drive, dX: Floats, change: Drive) -> Floats:
        product = self.step(dX, drive)
        for slot, (row, column, _) in enumerate(self._entries):
            product[:, row] += change.parameters[:, slot] * x[0, column]
        return product

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        path = [x]
        for _ in range(steps - 1):
            path.append(self.step(path[-1], drive))
        gradient = np.zeros((len(W), len(self._entries)))
        for state in reversed(path):
            earlier = W.copy() if self._matrix is None else W @ self._matrix
            for slot, (row, column, stated) in enumerate(self._entries):
                gradient[:, slot] += W[:, row] * state[0, column]
                earlier[:, column] += (drive.parameters[0, slot] - stated) * W[:, row]
            W[:] = earlier
        return Drive(gradient, W[:0])
