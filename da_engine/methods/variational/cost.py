"""The cost J = (|v|^2 + |r|^2) / 2, of the control v and the whitened residual r of its run."""

from collections.abc import Callable
from math import isfinite
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp
from da_engine.methods.variational.weights import Weights
from da_engine.methods.variational.window import Path, WindowOperator
from da_engine.numerics.compiling import add_row, compiled
from da_engine.numerics.roots import SMALL, triangular_root

_WELL_CONDITIONED = 1e7
"""Up to this sum of the squares of Y, forming I + YY' loses few digits."""


class Evaluation(NamedTuple):
    """The cost at one control."""

    path: Path
    residual: Floats
    """Predicted minus observed, whitened."""
    value: float


class Newton(NamedTuple):
    """The step from a point to the minimum of the linearised cost."""

    step: Floats
    slope: float
    """The norm of the gradient at the point."""
    fall: float
    """By how much the step lowers the linearised cost."""


class Linearisation(NamedTuple):
    """The cost, linearised about one path."""

    jacobian: Floats
    """(c, p) of the predictions for the observations that are kept."""
    Y: Floats
    """The same, whitened."""
    U: Floats
    """(c, c) the upper triangle with U'U = I + YY', which is the Gauss-Newton Hessian."""

    def newton(self, point: Evaluation) -> Newton:
        return Newton(*_newton(self.Y, self.U, point.path.v, point.residual))

    def solve(self, b: Floats) -> Floats:
        """The Hessian's inverse times b (c,)."""
        return _solve(self.U, np.ascontiguousarray(b))


class Cost:
    def __init__(
        self,
        window: WindowOperator,
        kept: Ints | None,
        weights: Weights,
        heartbeat: Callable[[], None],
    ) -> None:
        """The cost of the observations that are `kept`, or of all. `weights` are theirs.

        `heartbeat` is called before each run of the window. It may raise, to cancel.
        """
        self.window, self.weights = window, weights
        self._kept, self._heartbeat = kept, heartbeat
        self._latest: tuple[Path, Linearisation] | None = None
        self.tried: list[float] = []
        """The value at each control that `at` has been given."""

    def head(self, count: int) -> "Cost":
        """The cost of the first `count` observed steps alone."""
        window = self.window.head(count)
        kept = None if self._kept is None else self._kept[self._kept < len(window.y)]
        weights = self.weights.head(len(window.y if kept is None else kept))
        return Cost(window, kept, weights, self._heartbeat)

    def kept(self, values: Floats) -> Floats:
        """Select the observations that count, from a last axis of all those of the window."""
        return values if self._kept is None else values.take(self._kept, axis=-1)

    def on(self, path: Path) -> Evaluation:
        r = self.weights.whiten(self.kept(path.predicted - self.window.y))
        return Evaluation(path, r, _value(path.v, r))

    def at(self, v: Floats, linearise: bool = False) -> Evaluation | None:
        """The cost at v; None if it overflows. `linearise` saves `linearised` a run."""
        self._heartbeat()
        try:
            point = self.on(self.window.run(v, linearise and not self.window.is_linear))
        except BlowUp:
            return None
        self.tried.append(point.value)
        return point if isfinite(point.value) else None

    def gradient(self, point: Evaluation) -> Floats:
        """The gradient of the cost, by one run of the adjoint."""
        return np.asarray(point.path.v + self._adjoint(point.path, point.residual))

    def curvature(self, point: Evaluation, dv: Floats) -> Floats:
        """The Gauss-Newton Hessian times dv (c,), by one run of the tangent and the adjoint."""
        self._heartbeat()
        change = self.weights.whiten(self.kept(self.window.tangent(point.path, dv[None])[0]))
        return np.asarray(dv + self._adjoint(point.path, change))

    def linearised(self, path: Path) -> Linearisation:
        """Linearise a small window. The latest is kept, and serves every path of a linear one."""
        if self._latest and (self.window.is_linear or self._latest[0] is path):
            return self._latest[1]
        self._latest = None  # It may be large, so it goes before the next is made.
        jacobian = self.kept(self.window.jacobian(path))
        Y = np.ascontiguousarray(self.weights.whiten(jacobian))
        U = _hessian_root(Y)
        if U is None:
            raise BlowUp(self.window.end)
        self._latest = path, Linearisation(jacobian, Y, U)
        return self._latest[1]

    def _adjoint(self, path: Path, residual: Floats) -> Floats:
        """Take a whitened residual back to a gradient with respect to the control."""
        G = weighed = self.weights.whiten_adjoint(residual)
        if self._kept is not None:
            G = np.zeros(len(self.window.y))
            G[self._kept] = weighed
        return np.asarray(self.window.adjoint(path, G[None])[0])


def _hessian_root(Y: Floats) -> Floats | None:
    """The upper triangle U with U'U = I + YY'. None if Y is not finite."""
    if not np.vdot(Y, Y) < _WELL_CONDITIONED:
        # Slower, but the identity is not lost beside the squares of a large Y.
        return triangular_root(np.vstack([Y.T, np.eye(len(Y))])) if np.isfinite(Y).all() else None
    if len(Y) <= SMALL:
        return _small_hessian_root(Y)
    hessian = Y.dot(Y.T)
    hessian.flat[:: len(Y) + 1] += 1
    return np.asarray(dpotrf(hessian.T, lower=True, overwrite_a=True)[0].T)


@compiled
def _small_hessian_root(Y: Floats) -> Floats:
    """`_hessian_root` by elimination: LAPACK's overhead would cost as much as the arithmetic."""
    U: Floats = np.dot(Y, Y.T)
    for k in range(len(U)):
        pivot = U[k, k] = U[k, k] + 1
        for i in range(k + 1, len(U)):
            add_row(U, i, U[k, i] * (-1 / pivot), U, k, i)
        scale = 1 / np.sqrt(pivot)
        for j in range(len(U)):
            U[k, j] = U[k, j] * scale if j >= k else 0.0
    return U


@compiled
def _value(v: Floats, r: Floats) -> float:
    return float(np.dot(v, v) + np.dot(r, r)) / 2


@compiled
def _newton(Y: Floats, U: Floats, v: Floats, r: Floats) -> tuple[Floats, float, float]:
    downhill = -v - np.dot(Y, r)
    step = _solve(U, downhill)
    return step, np.sqrt(np.dot(downhill, downhill)), np.dot(downhill, step) / 2


@compiled
def _solve(U: Floats, b: Floats) -> Floats:
    """The x with U'U x = b."""
    x = b.copy().reshape(1, -1)
    for i in range(len(U)):
        x[0, i] /= U[i, i]
        add_row(x, 0, -x[0, i], U, i, i + 1)
    for i in range(len(U) - 1, -1, -1):
        total = x[0, i]
        for j in range(len(U) - 1, i, -1):
            total -= U[i, j] * x[0, j]
        x[0, i] = total / U[i, i]
    return x.reshape(-1)
