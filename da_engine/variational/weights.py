"""The covariance that weighs a window's observations: R, or an R* that includes model error.

Whitening never mixes an observation with those of later steps, so it serves a shorter window too.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from da_engine.arrays import Floats
from da_engine.covariances.covariance import Covariance


class StepWeights:
    """Errors that are independent from one step to the next."""

    def __init__(self, blocks: Sequence[Covariance]) -> None:
        self.sd = np.concatenate([block.sd for block in blocks])
        self.is_diagonal = not any(block.correlation for block in blocks)
        self._blocks = [Covariance(self.sd)] if self.is_diagonal else blocks
        ends = np.cumsum([0, *(block.size for block in self._blocks)]).tolist()
        self._parts = [slice(*pair) for pair in pairwise(ends)]

    @property
    def variances(self) -> Floats:
        return self.sd**2

    @property
    def log_determinant(self) -> float:
        return sum(block.log_determinant for block in self._blocks)

    @property
    def squared_correlations(self) -> float:
        """Summed over every pair."""
        return sum(
            float((block.correlation.eigenvalues**2).sum()) if block.correlation else block.size
            for block in self._blocks
        )

    def matrix(self) -> Floats:
        return self.multiply(np.eye(len(self.sd)))

    def multiply(self, rows: Floats) -> Floats:
        return self._each(lambda block, part: block.multiply(part), rows)

    def whiten(self, rows: Floats) -> Floats:
        return self._each(lambda block, part: block.whiten(part), rows)

    def whiten_adjoint(self, rows: Floats) -> Floats:
        return self._each(lambda block, part: block.whiten_adjoint(part), rows)

    def _each(self, operation: Callable[[Covariance, Floats], Floats], rows: Floats) -> Floats:
        pairs = zip(self._blocks, self._parts, strict=True)
        done = [operation(block, rows[:, part]) for block, part in pairs]
        return done[0] if len(done) == 1 else np.hstack(done)


class JointWeights:
    """A full matrix, with its blocks across time (Howes 2016, 7.11)."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self.variances = matrix, matrix.diagonal()
        try:
            self._L = cholesky(matrix, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            # Model error that has grown far beyond R leaves the sum singular to rounding.
            self._L = cholesky(matrix + np.diag(1e-10 * self.variances), lower=True)
        self.log_determinant = float(2 * np.log(self._L.diagonal()).sum())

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
    return StepWeights([Covariance(np.sqrt(R.variances + excess))])
