"""Explicit Runge-Kutta schemes for any kernels, with their exact tangents and adjoints.

A scheme of s stages is one (s + 3, s) array: the rows of Butcher's matrix a, then the weights b,
the nodes c, and the weights e of the error estimate (zero for a fixed step). A map is a scheme
too: one stage, whose result replaces the state instead of being added to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from da_engine.arrays import Floats
from da_engine.compiling import compiled, helper, inlined
from da_engine.models.base import Drive, Model
from da_engine.models.kernels import Kernels, call

TOLERANCE = 1e-7
MAX_SUBSTEPS = 100_000
_SHORTEST = 1e-14
"""As a share of dt, a substep that no longer moves the time on."""
_TOGETHER = 1000
"""Values that are stepped together: few enough to stay in the first cache."""
_B, _C, _E = -3, -2, -1


def _scheme(a: list[list[float]], b: list[float], lower_order: list[float] | None = None) -> Floats:
    matrix = np.zeros((len(b), len(b)))
    for stage, row in enumerate(a, start=1):
        matrix[stage, :stage] = row
    return np.vstack([matrix, b, matrix.sum(axis=1), np.subtract(b, lower_order or b)])


_FIFTH_ORDER = [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84]
SCHEMES = {
    "euler": _scheme([], [1]),
    "rk2": _scheme([[1]], [1 / 2, 1 / 2]),
    "rk4": _scheme([[1 / 2], [0, 1 / 2], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
    # Dormand and Prince (1980).
    "rk45": _scheme(
        [
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            _FIFTH_ORDER,
        ],
        [*_FIFTH_ORDER, 0],
        [5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40],
    ),
}


@dataclass(frozen=True, eq=False)
class RungeKutta(Model):
    kernels: Kernels
    dt: float
    integrator: str | None
    """None for a map."""

    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        return self.tangent(X, drive, time, steps, X[:0], drive)

    def tangent(
        self, x: Floats, drive: Drive, time: float, steps: int, dX: Floats, change: Drive
    ) -> int:
        f, df = self.kernels.value, self.kernels.tangent
        # Packed, because numba would take seconds to compile again for each other layout.
        X, moved = np.ascontiguousarray(x), np.ascontiguousarray(dX)
        integrate = fixed_steps if self.has_fixed_step else _adaptive_steps
        finite = integrate(f, df, *self.stepping, time, steps, X, *drive, moved, *change)
        if X is not x:
            x[:] = X
        if moved is not dX:
            dX[:] = moved
        return finite

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        if not self.has_fixed_step:
            raise NotImplementedError("an adaptive step has no adjoint")
        gradient = Drive(np.zeros((len(W), drive.parameters.shape[1])), np.zeros(W.shape))
        f, back = self.kernels.value, self.kernels.adjoint
        x, packed = np.ascontiguousarray(x), np.ascontiguousarray(W)
        _reverse(f, back, *self.stepping, time, steps, x, *drive, packed, *gradient)
        W[:] = packed
        return gradient

    @property
    def has_fixed_step(self) -> bool:
        return self.integrator != "rk45"

    @cached_property
    def stepping(self) -> tuple[Floats, bool, float]:
        """The scheme, whether it is a map's, and dt."""
        return SCHEMES[self.integrator or "euler"], self.integrator is None, self.dt


@inlined
def _copy(out: Floats, values: Floats) -> None:
    """numba takes seconds to compile `out[:] = values`."""
    for i in range(len(out)):
        out[i] = values[i]


@helper
def _combine(out: Floats, base: Floats, h: float, weights: Floats, slopes: Floats) -> None:
    """out = base + h * weights @ slopes."""
    for i in range(len(out)):
        out[i] = base[i]
    for stage in range(len(weights)):
        if weights[stage] != 0:
            weight = h * weights[stage]
            for i in range(len(out)):
                out[i] += weight * slopes[stage, i]


@inlined
def _add_row(out: Floats, rows: Floats, member: int) -> None:
    if len(rows):
        row = min(member, len(rows) - 1)
        for i in range(len(out)):
            out[i] += rows[row, i]


@inlined
def _relative_error(estimate: Floats, before: Floats, after: Floats) -> float:
    """Squared, in units of the tolerance. A perturbation has no scale but its own size."""
    error, size = 0.0, 0.0
    for i in range(len(estimate)):
        error, size = max(error, abs(estimate[i])), max(size, abs(before[i]), abs(after[i]))
    return (error / size / TOLERANCE) ** 2 if 1e-290 < size < np.inf else 0.0


@compiled
def fixed_steps(
    f: int, df: int, scheme: Floats, is_map: bool, dt: float, time: float, steps: int,
    X: Floats, P: Floats, F: Floats, dX: Floats, dP: Floats, dF: Floats,
) -> int:  # fmt: skip
    """Advance the rows of X; if dX has rows, X is one state and they are its perturbations.

    Rows go through a stage together, so that the arithmetic between the calls is one long loop.
    In each fixed-step scheme a stage draws only on the one before.
    """
    n, stages = X.shape[1], scheme.shape[1]
    together = min(max(_TOGETHER // n, 1), len(X))
    length, rows = 1.0 if is_map else dt, together + len(dX)
    start, points, slopes = np.empty((rows, n)), np.empty((rows, n)), np.empty((rows, n))
    total, finite_steps = np.empty(rows * n), steps
    base, point, slope = start.reshape(-1), points.reshape(-1), slopes.reshape(-1)
    for first in range(0, len(X), max(together, 1)):
        count = min(together, len(X) - first)
        size = (count + len(dX)) * n
        for k in range(count + len(dX)):
            _copy(points[k], X[first + k] if k < count else dX[k - count])
        for step in range(finite_steps):
            for i in range(size):
                base[i], total[i] = point[i], 0.0 if is_map else point[i]
            for s in range(stages):
                t = time + step * dt + scheme[_C, s] * dt
                for k in range(count):
                    call(f, n, t, (points[k], P[min(first + k, len(P) - 1)], slopes[k]))
                for k in range(len(dX)):
                    call(df, n, t, (points[0], P[0], points[1 + k], dP[k], slopes[1 + k]))
                for k in range(count if len(F) else 0):
                    _add_row(slopes[k], F, first + k)
                for k in range(len(dX) if len(dF) else 0):
                    _add_row(slopes[1 + k], dF, k)
                b = length * scheme[_B, s]
                if s + 1 < stages:
                    a = dt * scheme[s + 1, s]
                    for i in range(size):
                        point[i], total[i] = base[i] + a * slope[i], total[i] + b * slope[i]
                else:
                    for i in range(size):
                        point[i] = total[i] + b * slope[i]
            lost = 0
            for i in range(count * n):
                lost += not abs(point[i]) < np.inf
            if lost:
                finite_steps = step
                break
        for k in range(count + len(dX)):
            _copy(X[first + k] if k < count else dX[k - count], points[k])
    return finite_steps


@compiled
def _adaptive_steps(
    f: int, df: int, scheme: Floats, is_map: bool, dt: float, time: float, steps: int,
    X: Floats, P: Floats, F: Floats, dX: Floats, dP: Floats, dF: Floats,
) -> int:  # fmt: skip
    """As `fixed_steps`, with as many substeps as the tolerance needs. Never for a map."""
    n, stages = X.shape[1], scheme.shape[1]
    x, dx, point, zero = np.empty(n), np.empty(n), np.empty(n), np.zeros(n)
    points, slopes, changes = np.empty((stages, n)), np.empty((stages, n)), np.empty((stages, n))
    moved, finite_steps = np.empty(dX.shape), steps
    for member in range(len(X)):
        p = P[min(member, len(P) - 1)]
        _copy(x, X[member])
        for step in range(finite_steps):
            # Every step starts afresh, so that how a run is divided does not change it.
            t, left, h, finite = time + step * dt, dt, dt, False
            for _ in range(MAX_SUBSTEPS):
                for s in range(stages):
                    _combine(points[s], x, h, scheme[s], slopes)
                    call(f, n, t + scheme[_C, s] * h, (points[s], p, slopes[s]))
                    _add_row(slopes[s], F, member)
                error = 0.0
                _combine(point, zero, h, scheme[_E], slopes)
                for i in range(n):
                    error += (point[i] / (TOLERANCE * (1 + abs(x[i])))) ** 2 / n
                for k in range(len(dX) if error <= 1 else 0):
                    _copy(dx, dX[k])
                    for s in range(stages):
                        _combine(point, dx, h, scheme[s], changes)
                        arrays = (points[s], p, point, dP[k], changes[s])
                        call(df, n, t + scheme[_C, s] * h, arrays)
                        _add_row(changes[s], dF, k)
                    _combine(moved[k], dx, h, scheme[_B], changes)
                    # A state at rest would allow any step, so the perturbations have a say too;
                    # but not for ever, as one that sets in at a kink has no small relative error.
                    if h * MAX_SUBSTEPS > dt:
                        _combine(point, zero, h, scheme[_E], changes)
                        error = max(error, _relative_error(point, dx, moved[k]))
                if error <= 1:
                    for k in range(len(dX)):
                        _copy(dX[k], moved[k])
                    _combine(point, x, h, scheme[_B], slopes)
                    finite = True
                    for i in range(n):
                        x[i] = point[i]
                        finite &= np.isfinite(point[i])
                    t, left = t + h, left - h
                    if left <= 0 or not finite:
                        break
                growth = 0.9 * max(error, 1e-10) ** -0.2 if np.isfinite(error) else 0.0
                h = min(left, h * min(5.0, max(0.2, growth)))
                if h < _SHORTEST * dt and h < left:
                    break
            if left > 0 or not finite:
                finite_steps = step
                break
        _copy(X[member], x)
    return finite_steps


@compiled
def _reverse(
    f: int, back: int, scheme: Floats, is_map: bool, dt: float, time: float, steps: int,
    X: Floats, P: Floats, F: Floats, W: Floats, gP: Floats, gF: Floats,
) -> None:  # fmt: skip
    """Keeps every stage of every step on the way out: steps * stages * n doubles.

    In each fixed-step scheme a stage draws only on the one before, so one pass a stage will do.
    """
    n, stages = X.shape[1], scheme.shape[1]
    length, kept = (1.0, 0.0) if is_map else (dt, 1.0)
    points = np.empty((steps, stages, n))
    w, total, pull, slope = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        total[i] = X[0, i]
    for step in range(steps):
        x = points[step, 0]
        for i in range(n):
            x[i], total[i] = total[i], kept * total[i]
        for s in range(stages):
            call(f, n, time + (step + scheme[_C, s]) * dt, (points[step, s], P[0], slope))
            _add_row(slope, F, 0)
            b = length * scheme[_B, s]
            if s + 1 < stages:
                a, point = dt * scheme[s + 1, s], points[step, s + 1]
                for i in range(n):
                    point[i], total[i] = x[i] + a * slope[i], total[i] + b * slope[i]
            else:
                for i in range(n):
                    total[i] += b * slope[i]
    for k in range(len(W)):
        for i in range(n):
            total[i], slope[i] = W[k, i], 0
        for step in range(steps - 1, -1, -1):
            for s in range(stages - 1, -1, -1):
                # `slope` now holds the gradient at the point of the stage after this one.
                b = length * scheme[_B, s]
                if s + 1 < stages:
                    a = dt * scheme[s + 1, s]
                    for i in range(n):
                        pull[i], total[i] = b * w[i] + a * slope[i], total[i] + slope[i]
                        slope[i] = 0
                else:
                    for i in range(n):
                        w[i] = total[i] + slope[i]
                        pull[i], total[i], slope[i] = b * w[i], kept * w[i], 0
                if len(F):
                    for i in range(n):
                        gF[k, i] += pull[i]
                arrays = (points[step, s], P[0], pull, slope, gP[k])
                call(back, n, time + (step + scheme[_C, s]) * dt, arrays)
        for i in range(n):
            W[k, i] = total[i] + slope[i]
