"""The cost function: a sum of terms, each half the square of a whitened residual."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from da_engine.arrays import Floats, Ints
from da_engine.errors import BlowUp
from da_engine.roots import triangular_root
from da_engine.variational.weights import Weights
from da_engine.variational.window import Path, Window

_WELL_CONDITIONED = 1e7


@dataclass(frozen=True)
class Penalty:
    """The distance of a part of the control from its prior."""

    part: slice

    def residual(self, path: Path) -> Floats:
        return path.v[self.part]

    def tangent(self, path: Path, dv: Floats) -> Floats:
        return dv[self.part]

    def add_gradient(self, path: Path, residual: Floats, gradient: Floats) -> None:
        gradient[self.part] += residual


@dataclass(frozen=True, eq=False)
class Misfit:
    """The distance of the predictions from the observations that are `kept`."""

    window: Window
    kept: Ints
    weights: Weights
    """Of all that are kept, of which a shortened window reaches only the first."""

    @cached_property
    def _reached(self) -> Ints:
        return self.kept[self.kept < len(self.window.y)]

    def residual(self, path: Path) -> Floats:
        return np.asarray(self.whiten((path.predicted - self.window.y)[None])[0])

    def tangent(self, path: Path, dv: Floats) -> Floats:
        return np.asarray(self.whiten(self.window.tangent(path, dv[None]))[0])

    def add_gradient(self, path: Path, residual: Floats, gradient: Floats) -> None:
        G = np.zeros((1, len(self.window.y)))
        G[:, self._reached] = self._weighed(self.weights.whiten_adjoint, residual[None])
        gradient += self.window.adjoint(path, G)[0]

    def whiten(self, Y: Floats) -> Floats:
        every = len(self._reached) == Y.shape[1]
        return self._weighed(self.weights.whiten, Y if every else Y[:, self._reached])

    def _weighed(self, operation: Callable[[Floats], Floats], rows: Floats) -> Floats:
        if beyond := len(self.kept) - rows.shape[1]:
            return operation(np.pad(rows, ((0, 0), (0, beyond))))[:, : rows.shape[1]]
        return operation(rows)


class Point:
    """The cost at one control."""

    def __init__(self, path: Path, residuals: dict[str, Floats]) -> None:
        self.path, self.residuals = path, residuals
        self.terms = {name: float(r.dot(r)) / 2 for name, r in residuals.items()}
        self.value = sum(self.terms.values())


class Cost:
    def __init__(self, misfit: Misfit, heartbeat: Callable[[], None] = lambda: None) -> None:
        """`heartbeat` is called before each run of the window. It may raise, to cancel."""
        self.misfit, self.window, self._heartbeat = misfit, misfit.window, heartbeat
        rank = self.window.B.rank
        self._terms: dict[str, Penalty | Misfit] = {
            "background": Penalty(slice(0, rank)),
            "model_error": Penalty(slice(rank, None)),
            "observations": misfit,
        }
        self._jacobian: tuple[Path, Floats, Floats] | None = None
        self._factor: tuple[Floats, Floats] | None = None
        self.tried: list[float] = []

    def head(self, count: int) -> "Cost":
        return Cost(replace(self.misfit, window=self.window.head(count)), self._heartbeat)

    def on(self, path: Path) -> Point:
        return Point(path, {name: term.residual(path) for name, term in self._terms.items()})

    def at(self, v: Floats) -> Point | None:
        """None if the model or the cost overflows."""
        self._heartbeat()
        try:
            point = self.on(self.window.run(v))
        except BlowUp:
            return None
        self.tried.append(point.value)
        return point if isfinite(point.value) else None

    def gradient(self, point: Point) -> Floats:
        gradient = np.zeros(self.window.size)
        for name, term in self._terms.items():
            term.add_gradient(point.path, point.residuals[name], gradient)
        return gradient

    def gradient_by_jacobian(self, point: Point) -> Floats:
        """The same without the adjoint, for a minimiser that needs the Jacobian anyway."""
        return point.path.v + self.jacobian(point) @ point.residuals["observations"]

    def newton_step(self, point: Point, gradient: Floats) -> Floats:
        return np.asarray(dpotrs(self.hessian_root(point), -gradient)[0])

    def curvature(self, point: Point, dv: Floats) -> Floats:
        """The Gauss-Newton Hessian times dv."""
        self._heartbeat()
        product = np.zeros(self.window.size)
        for term in self._terms.values():
            term.add_gradient(point.path, term.tangent(point.path, dv), product)
        return product

    def remember(self, path: Path, jacobian: Floats) -> None:
        """Keep the window's Jacobian along a path, so that it is not worked out again."""
        self._jacobian = path, self.misfit.whiten(jacobian), jacobian
        if not np.isfinite(self._jacobian[1]).all():
            raise BlowUp(self.window.cycle[-1].step)

    def jacobian(self, point: Point) -> Floats:
        """Y (c, p), whitened: the Gauss-Newton Hessian is I + YY'."""
        path, known = point.path, self._jacobian
        if not known or not (self.window.is_linear or known[0].v.tobytes() == path.v.tobytes()):
            self.remember(path, self.window.jacobian(path))
        assert self._jacobian is not None
        return self._jacobian[1]

    def sensitivity(self, point: Point) -> Floats:
        """The same before whitening, and for every observation."""
        self.jacobian(point)
        assert self._jacobian is not None
        return self._jacobian[2]

    def hessian_root(self, point: Point) -> Floats:
        """The upper triangle U with U'U = I + YY'."""
        Y = self.jacobian(point)
        if not self._factor or self._factor[0] is not Y:
            if np.vdot(Y, Y) < _WELL_CONDITIONED:
                hessian = Y @ Y.T
                hessian.flat[:: len(Y) + 1] += 1
                self._factor = Y, dpotrf(hessian.T, overwrite_a=True)[0]
            else:
                # Slower, but the identity is not lost beside the squares of a large Y.
                self._factor = Y, triangular_root(np.vstack([Y.T, np.eye(len(Y))]))
        return self._factor[1]
