"""The analysis in the space of the members. Nothing in it is p by p.

As in the filters, d (p,) holds the innovations and Y (r, p) their spread, both whitened.
"""

import numpy as np

from da_engine.arrays import Floats
from da_engine.methods.ensemble import misfit


class Update:
    """Conditions r white coordinates x, which predict x Y."""

    def __init__(self, Y: Floats) -> None:
        # LAPACK is quicker on the tall matrix, which a window's many observations make of Y'.
        V, self._s, self.directions = np.linalg.svd(Y.T, full_matrices=False)
        """The orthonormal rows along which the coordinates move."""
        self._Vt = V.T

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
