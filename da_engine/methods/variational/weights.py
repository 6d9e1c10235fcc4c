"""The covariance that weighs a window's observations: R, or an R* that includes model error.

Each acts on a row (p,) or on rows (K, p). Its `head` serves the window's first steps alone.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from da_engine.core.arrays import Floats
from da_engine.covariances.covariance import Covariance


class StepWeights:
    """A block-diagonal R, for errors that are independent from one step to the next."""

    def __init__(self, blocks: Sequence[Covariance]) -> None:
        self.variances = np.concatenate([block.variances for block in blocks])
        self.is_diagonal = not any(block.correlation for block in blocks)
        if self.is_diagonal and len(blocks) > 1:
            blocks = [Covariance.from_variances(self.variances)]
        self._blocks, self._ends = blocks, list(accumulate([block.size for block in blocks]))

    @property
    def log_determinant(self) -> float:
        return sum([block.log_determinant for block in self._blocks])

    @property
    def squared_correlations(self) -> float:
        """The sum of the squared correlations, over every pair of observations."""
        return sum(
            float((block.correlation.eigenvalues**2).sum()) if block.correlation else block.size
            for block in self._blocks
        )

    def head(self, count: int) -> "StepWeights":
        if self.is_diagonal or not count:
            return StepWeights([Covariance.from_variances(self.variances[:count])])
        return StepWeights(self._blocks[: self._ends.index(count) + 1])

    def matrix(self) -> Floats:
        return self.multiply(np.eye(len(self.variances)))

    def multiply(self, rows: Floats) -> Floats:
        return self._each(Covariance.multiply, rows)

    def whiten(self, rows: Floats) -> Floats:
        return self._each(Covariance.whiten, rows)

    def whiten_adjoint(self, rows: Floats) -> Floats:
        return self._each(Covariance.whiten_adjoint, rows)

    def _each(self, operation: Callable[[Covariance, Floats], Floats], rows: Floats) -> Floats:
        if len(self._blocks) == 1:
            return operation(self._blocks[0], rows)
        parts = np.split(rows, self._ends[:-1], axis=-1)
        return np.hstack(list(map(operation, self._blocks, parts)))


class JointWeights:
    """An R* that is a full matrix, with its blocks across time (Howes 2016, 7.11)."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self.variances = matrix, matrix.diagonal()
        try:
            self._L = cholesky(matrix, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            # Model error that has grown far beyond R leaves the sum singular to rounding.
            self._L = cholesky(matrix + np.diag(1e-10 * self.variances), lower=True)
        self.log_determinant = float(2 * np.log(self._L.diagonal()).sum())

    def head(self, count: int) -> "JointWeights":
        return JointWeights(self._matrix[:count, :count])

    def matrix(self) -> Floats:
        return self._matrix

    def whiten(self, rows: Floats) -> Floats:
        return np.asarray(solve_triangular(self._L, rows.T, lower=True, check_finite=False).T)

    def whiten_adjoint(self, rows: Floats) -> Floats:
        return np.asarray(solve_triangular(self._L.T, rows.T, check_finite=False).T)


Weights = StepWeights | JointWeights


def combined(R: StepWeights, excess: Floats) -> Weights:
    """R*, from what model error adds: a matrix, or only its diagonal."""
    if not excess.any():
        return R
    if excess.ndim == 2:
        return JointWeights(R.matrix() + excess)
    return StepWeights([Covariance.from_variances(R.variances + excess)])
