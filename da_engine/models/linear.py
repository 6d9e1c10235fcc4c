"""The map x <- M x + B u of the inputs u, where some entries of M and B may be parameters."""

from collections.abc import Sequence

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.base import Drive, SteppedModel
from da_engine.spec.models import Linear


class LinearMap(SteppedModel):
    def __init__(self, spec: Linear, parameter_names: Sequence[str]) -> None:
        self._M = None if spec.matrix is None else np.array(spec.matrix)
        self._B = None if spec.input_matrix is None else np.array(spec.input_matrix)
        self._entries = [(*spec.entry(name), spec.parameter(name)) for name in parameter_names]
        """The row and column in [M B] of each parameter, and the value that it replaces."""

    def step(self, X: Floats, drive: Drive) -> Floats:
        return self._product(X, self._inputs(drive), drive)

    def step_tangent(self, x: Floats, drive: Drive, dX: Floats, change: Drive) -> Floats:
        product = self._product(dX, self._inputs(change), drive)
        for slot, (row, column, _) in enumerate(self._entries):
            product[:, row] += change.parameters[:, slot] * _at(x, self._inputs(drive), column)
        return product

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        path, U = [x], self._inputs(drive)
        for _ in range(steps - 1):
            path.append(self.step(path[-1], drive))
        gradient = np.zeros((len(W), drive.parameters.shape[1]))
        of_inputs = gradient[:, len(self._entries) :]
        for state in reversed(path):
            earlier = W.copy() if self._M is None else W @ self._M
            if self._B is not None:
                of_inputs += W @ self._B
            for slot, (row, column, stated) in enumerate(self._entries):
                gradient[:, slot] += W[:, row] * _at(state, U, column)
                source = _at(earlier, of_inputs, column)
                source += (drive.parameters[0, slot] - stated) * W[:, row]
            W[:] = earlier
        return Drive(gradient, W[:0])

    def _inputs(self, drive: Drive) -> Floats:
        return drive.parameters[:, len(self._entries) :]

    def _product(self, X: Floats, U: Floats, drive: Drive) -> Floats:
        product = X.copy() if self._M is None else X @ self._M.T
        if self._B is not None:
            product += U @ self._B.T
        for slot, (row, column, stated) in enumerate(self._entries):
            product[:, row] += (drive.parameters[:, slot] - stated) * _at(X, U, column)
        return product


def _at(X: Floats, U: Floats, column: int) -> Floats:
    """A view of one column of the variables and the inputs, side by side."""
    return X[:, column] if column < X.shape[1] else U[:, column - X.shape[1]]
