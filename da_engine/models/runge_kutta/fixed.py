"""Runge-Kutta steps of one length, forwards and in reverse.

f, df and back are the addresses of the kernels. X holds states, P parameters and F forcings, as in
`Drive`; dX, dP and dF are their perturbations, and W, gP and gF the gradients with respect to them.
"""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.kernels import call
from da_engine.models.runge_kutta.schemes import NODES, WEIGHTS
from da_engine.numerics.compiling import compiled, inlined

_TOGETHER = 1000
"""Values that are stepped together: few enough to stay in the first cache."""
_FEWEST_PERTURBATIONS = 16
"""Stepped together, since their state is stepped again with each such tile."""


@inlined
def copy_into(out: Floats, values: Floats) -> None:
    """`out[:] = values`, which numba would take seconds to compile."""
    for i in range(len(out)):
        out[i] = values[i]


@inlined
def add_forcing(out: Floats, rows: Floats, member: int) -> None:
    if len(rows):
        row = min(member, len(rows) - 1)
        for i in range(len(out)):
            out[i] += rows[row, i]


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
    length, moving = 1.0 if is_map else dt, len(dX) or len(X)
    together = min(max(_TOGETHER // n, _FEWEST_PERTURBATIONS if len(dX) else 1), max(moving, 1))
    rows = together + min(len(dX), 1)
    start, points, slopes = np.empty((rows, n)), np.empty((rows, n)), np.empty((rows, n))
    total, finite_steps = np.empty(rows * n), steps
    base, point, slope = start.reshape(-1), points.reshape(-1), slopes.reshape(-1)
    for tile in range(0, moving, together):
        first, count, changes = tile, min(together, moving - tile), 0
        if len(dX):
            first, count, changes = 0, 1, count
        size = (count + changes) * n
        for k in range(count + changes):
            copy_into(points[k], X[first + k] if k < count else dX[tile + k - 1])
        for step in range(finite_steps):
            for i in range(size):
                base[i], total[i] = point[i], 0.0 if is_map else point[i]
            for s in range(stages):
                t = time + step * dt + scheme[NODES, s] * dt
                for k in range(count):
                    call(f, n, t, (points[k], P[min(first + k, len(P) - 1)], slopes[k]))
                for k in range(changes):
                    call(df, n, t, (points[0], P[0], points[1 + k], dP[tile + k], slopes[1 + k]))
                for k in range(count if len(F) else 0):
                    add_forcing(slopes[k], F, first + k)
                for k in range(changes if len(dF) else 0):
                    add_forcing(slopes[1 + k], dF, tile + k)
                b = length * scheme[WEIGHTS, s]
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
        is_needed_again = changes > 0 and tile + together < moving
        for k in range(is_needed_again, count + changes):
            copy_into(X[first + k] if k < count else dX[tile + k - 1], points[k])
    return finite_steps


@compiled
def reverse_steps(
    f: int, back: int, scheme: Floats, is_map: bool, dt: float, time: float, steps: int,
    X: Floats, P: Floats, F: Floats, W: Floats, gP: Floats, gF: Floats,
) -> None:  # fmt: skip
    """The adjoint of `fixed_steps`. It keeps every stage: steps * stages * n doubles.

    In each fixed-step scheme a stage draws only on the one before, so one pass a stage will do.
    """
    n, stages = X.shape[1], scheme.shape[1]
    length, kept = (1.0, 0.0) if is_map else (dt, 1.0)
    points = np.empty((steps, stages, n))
    w, total, pull, slope = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    copy_into(total, X[0])
    for step in range(steps):
        x = points[step, 0]
        for i in range(n):
            x[i], total[i] = total[i], kept * total[i]
        for s in range(stages):
            call(f, n, time + (step + scheme[NODES, s]) * dt, (points[step, s], P[0], slope))
            add_forcing(slope, F, 0)
            b = length * scheme[WEIGHTS, s]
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
                b = length * scheme[WEIGHTS, s]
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
                call(back, n, time + (step + scheme[NODES, s]) * dt, arrays)
        for i in range(n):
            W[k, i] = total[i] + slope[i]
