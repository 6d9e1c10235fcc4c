"""Formulas evaluated over an ensemble: what an `expression` sensor reads."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.expressions import Formulas
from da_engine.models.kernels import Kernels, call
from da_engine.numerics.compiling import compiled


class KernelFunctions:
    """`count` functions of X (K, n) and P (K or 1, m). Derivatives are at their first rows."""

    def __init__(self, kernels: Kernels, count: int) -> None:
        self.kernels, self.count = kernels, count

    def apply(self, X: Floats, P: Floats, time: float) -> Floats:
        out = np.empty((len(X), self.count))
        _values(self.kernels.value, time, np.ascontiguousarray(X), P, out)
        return out

    def tangent(self, x: Floats, p: Floats, time: float, dX: Floats, dP: Floats) -> Floats:
        out = np.empty((len(dX), self.count))
        _derivatives(self.kernels.tangent, time, x[0].copy(), p[0], dX.copy(), dP, out)
        return out

    def adjoint(self, x: Floats, p: Floats, time: float, W: Floats) -> tuple[Floats, Floats]:
        gX, gP = np.zeros((len(W), x.shape[1])), np.zeros((len(W), p.shape[1]))
        _derivatives(self.kernels.adjoint, time, x[0].copy(), p[0], W.copy(), gX, gP)
        return gX, gP


class Functions(KernelFunctions):
    """A user's formulas, compiled."""

    def __init__(self, formulas: Formulas) -> None:
        # SymPy takes a second to import, and few runs need it.
        from da_engine.models.symbolic import compile_formulas

        super().__init__(compile_formulas(formulas), len(formulas.trees))


@compiled
def _values(f: int, time: float, X: Floats, P: Floats, out: Floats) -> None:
    for k in range(len(X)):
        call(f, X.shape[1], time, (X[k], P[min(k, len(P) - 1)], out[k]))


@compiled
def _derivatives(
    f: int, time: float, x: Floats, p: Floats, A: Floats, B: Floats, C: Floats
) -> None:
    for k in range(len(A)):
        call(f, len(x), time, (x, p, A[k], B[k], C[k]))
