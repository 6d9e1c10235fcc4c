"""The analysis in the space of the members. Nothing in it is p by p.

As in the filters, d (p,) holds the innovations and Y (r, p) their spread, both whitened.
"""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.methods.filters.ensemble import misfit
from da_engine.numerics.compiling import compiled
from da_engine.numerics.gram import gram, inverse_root, invert

_WELL_CONDITIONED = 1e6
"""Up to this condition number, the normal equations lose no more than six digits."""


class Conditioning:
    """Conditions r white coordinates x, which predict x Y, by an SVD of Y."""

    def __init__(self, Y: Floats) -> None:
        # LAPACK is quicker on the tall matrix, which a window's many observations make of Y'.
        V, s, Ut = np.linalg.svd(Y.T, full_matrices=False)
        self._s, self._Vt = s, V.T
        self.directions = Ut
        """The orthonormal rows along which the coordinates move."""

    def moves(self, along: Floats, d: Floats, perturbations: Floats | None) -> Floats:
        """How far each member moves in each direction, from its centred place `along` them.

        With `perturbations` (K, p), each member is fitted to its own copy of the observations.
        Without, the anomalies shrink by the symmetric square root.
        """
        s = self._s
        seen, gain = self._Vt @ d, s / (1 + s**2)
        if perturbations is None:
            return np.asarray(seen * gain + along * (1 / np.sqrt(1 + s**2) - 1))
        return np.asarray((seen + perturbations @ self._Vt.T - along * s) * gain)

    def mixing(self, d: Floats, perturbations: Floats | None) -> tuple[Floats, Floats]:
        """The arguments of `mix`, if Y has a row for each member."""
        scale = np.sqrt(self.directions.shape[1] - 1)
        return self.moves(scale * self.directions.T, d, perturbations) / scale, self.directions

    def misfit(self, d: Floats) -> float:
        return misfit(d, self._s, self._Vt)


def conditioned(X: Floats, d: Floats, Y: Floats, perturbations: Floats | None) -> Floats:
    """The analysis of members X (K, r), whose white coordinates predict X Y."""
    if len(analysis := _conditioned_by_gram(X, d, Y, perturbations)):
        return analysis
    update = Conditioning(Y)
    moves = update.moves(X @ update.directions.T, d, perturbations)
    return np.asarray(X + moves @ update.directions)


def regression(A: Floats, Y: Floats) -> Floats:
    """The least-squares G of A G = Y; of least norm, if there are several."""
    G = _by_normal_equations(A, Y)
    return G if len(G) else np.linalg.pinv(A) @ Y


@compiled
def _conditioned_by_gram(X: Floats, d: Floats, Y: Floats, perturbations: Floats | None) -> Floats:
    """`conditioned`, by the Gram matrix; no rows where `gram` leaves the work to the SVD."""
    C = gram(Y)
    if not len(C):
        return C
    if perturbations is None:
        T = inverse_root(C)
        return np.dot(X + np.dot(T, np.dot(Y, d)), T)  # type: ignore[no-any-return]
    invert(C)
    innovations = d + perturbations - np.dot(X, Y)
    return X + np.dot(np.dot(innovations, Y.T), C)  # type: ignore[no-any-return]


@compiled
def _by_normal_equations(A: Floats, Y: Floats) -> Floats:
    """`regression`, by the normal equations; no rows where they would lose too many digits."""
    inverse, size, inverse_size = np.dot(A.T, A), 0.0, 0.0
    for i in range(len(inverse)):
        size += inverse[i, i]
    log_determinant = invert(inverse)
    for i in range(len(inverse)):
        inverse_size += inverse[i, i]
    # A singular matrix shows as a pivot that is not positive, or as a huge inverse.
    if abs(log_determinant) < np.inf and size * inverse_size <= _WELL_CONDITIONED:
        return np.dot(inverse, np.dot(A.T, Y))  # type: ignore[no-any-return]
    return np.empty((0, 0))
