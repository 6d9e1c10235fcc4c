"""Adaptive Runge-Kutta steps, made of as many substeps as the tolerance needs."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.kernels import call
from da_engine.models.runge_kutta.fixed import add_forcing, copy_into
from da_engine.models.runge_kutta.schemes import ERROR_WEIGHTS, NODES, WEIGHTS
from da_engine.numerics.compiling import compiled, helper, inlined

TOLERANCE = 1e-7
MAX_SUBSTEPS = 100_000
_SHORTEST = 1e-14
"""As a share of dt, a substep that no longer moves the time on."""


@compiled
def adaptive_steps(
    f: int, df: int, scheme: Floats, is_map: bool, dt: float, time: float, steps: int,
    X: Floats, P: Floats, F: Floats, dX: Floats, dP: Floats, dF: Floats,
) -> int:  # fmt: skip
    """Advance X and dX as `fixed_steps` does, by adaptive substeps. It never serves a map."""
    n, stages = X.shape[1], scheme.shape[1]
    x, dx, point, zero = np.empty(n), np.empty(n), np.empty(n), np.zeros(n)
    points, slopes, changes = np.empty((stages, n)), np.empty((stages, n)), np.empty((stages, n))
    moved, finite_steps = np.empty(dX.shape), steps
    for member in range(len(X)):
        p = P[min(member, len(P) - 1)]
        copy_into(x, X[member])
        for step in range(finite_steps):
            # Every step starts afresh, so that how a run is divided does not change it.
            t, left, h, finite = time + step * dt, dt, dt, False
            for _ in range(MAX_SUBSTEPS):
                for s in range(stages):
                    _combine(points[s], x, h, scheme[s], slopes)
                    call(f, n, t + scheme[NODES, s] * h, (points[s], p, slopes[s]))
                    add_forcing(slopes[s], F, member)
                error = 0.0
                _combine(point, zero, h, scheme[ERROR_WEIGHTS], slopes)
                for i in range(n):
                    error += (point[i] / (TOLERANCE * (1 + abs(x[i])))) ** 2 / n
                for k in range(len(dX) if error <= 1 else 0):
                    copy_into(dx, dX[k])
                    for s in range(stages):
                        _combine(point, dx, h, scheme[s], changes)
                        arrays = (points[s], p, point, dP[k], changes[s])
                        call(df, n, t + scheme[NODES, s] * h, arrays)
                        add_forcing(changes[s], dF, k)
                    _combine(moved[k], dx, h, scheme[WEIGHTS], changes)
                    # A state at rest would allow any step, so the perturbations have a say too;
                    # but not for ever, as one that sets in at a kink has no small relative error.
                    if h * MAX_SUBSTEPS > dt:
                        _combine(point, zero, h, scheme[ERROR_WEIGHTS], changes)
                        error = max(error, _relative_error(point, dx, moved[k]))
                if error <= 1:
                    for k in range(len(dX)):
                        copy_into(dX[k], moved[k])
                    _combine(point, x, h, scheme[WEIGHTS], slopes)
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
        copy_into(X[member], x)
    return finite_steps


@helper
def _combine(out: Floats, base: Floats, h: float, weights: Floats, slopes: Floats) -> None:
    """out = base + h * weights @ slopes."""
    copy_into(out, base)
    for stage in range(len(weights)):
        if weights[stage] != 0:
            weight = h * weights[stage]
            for i in range(len(out)):
                out[i] += weight * slopes[stage, i]


@inlined
def _relative_error(estimate: Floats, before: Floats, after: Floats) -> float:
    """A perturbation's squared error over the tolerance, relative to its own size."""
    error, size = 0.0, 0.0
    for i in range(len(estimate)):
        error, size = max(error, abs(estimate[i])), max(size, abs(before[i]), abs(after[i]))
    return (error / size / TOLERANCE) ** 2 if 1e-290 < size < np.inf else 0.0
