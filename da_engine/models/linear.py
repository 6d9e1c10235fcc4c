"""The map x <- M x, where some entries of M may be parameters."""

from collections.abc import Sequence

import numpy as np

from da_engine.arrays import Floats
from da_engine.models.base import Drive, Model


class LinearMap(Model):
    def __init__(self, matrix: Floats | None, entries: Sequence[tuple[int, int]]) -> None:
        """`matrix` is None for the identity; the parameters replace its `entries`."""
        self._matrix = matrix
        self._entries = [
            (row, column, float(row == column) if matrix is None else matrix[row, column])
            for row, column in entries
        ]

    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        for step in range(steps):
            X[:] = self._times(X, drive.parameters)
            if not np.isfinite(X).all():
                return step
        return steps

    def tangent(
        self, x: Floats, drive: Drive, time: float, steps: int, dX: Floats, change: Drive
    ) -> int:
        for step in range(steps):
            dX[:] = self._times(dX, drive.parameters)
            for slot, (row, column, _) in enumerate(self._entries):
                dX[:, row] += change.parameters[:, slot] * x[0, column]
            if not self.advance(x, drive, time, 1):
                return step
        return steps

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        path = [x]
        for _ in range(steps - 1):
            path.append(self._times(path[-1], drive.parameters))
        gradient = np.zeros((len(W), len(self._entries)))
        for state in reversed(path):
            earlier = W.copy() if self._matrix is None else W @ self._matrix
            for slot, (row, column, stated) in enumerate(self._entries):
                gradient[:, slot] += W[:, row] * state[0, column]
                earlier[:, column] += (drive.parameters[0, slot] - stated) * W[:, row]
            W[:] = earlier
        return Drive(gradient, W[:0])

    def _times(self, X: Floats, parameters: Floats) -> Floats:
        product = X.copy() if self._matrix is None else X @ self._matrix.T
        for slot, (row, column, stated) in enumerate(self._entries):
            product[:, row] += (parameters[:, slot] - stated) * X[:, column]
        return product
