"""The two-scale model of Lorenz (1996): K slow variables x, then J fast ones y for each.

The parameters are the forcing F, the coupling h, and the ratios of amplitude b and of speed c.
"""

from functools import cache

from da_engine.core.arrays import Floats
from da_engine.models.kernels import Kernels, Pointer, kernels_of, part
from da_engine.numerics.compiling import compiled, inlined


@cache
def two_scale_kernels(J: int) -> Kernels:
    """The kernels for one J, which their signatures have no room for."""

    def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
        _value(J, part(x, 0, n), part(p, 0, 4), part(out, 0, n))

    def tangent(
        n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
    ) -> None:
        _tangent(J, part(x, 0, n), part(p, 0, 4), part(dx, 0, n), part(dp, 0, 4), part(out, 0, n))

    def adjoint(
        n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer
    ) -> None:
        _adjoint(J, part(x, 0, n), part(p, 0, 4), part(w, 0, n), part(gx, 0, n), part(gp, 0, 4))

    for function in value, tangent, adjoint:
        function.__qualname__ = f"{function.__name__}_{J}"  # numba names machine code by it
    return kernels_of(value, tangent, adjoint)


@inlined
def _slow_neighbours(k: int, K: int) -> tuple[int, int, int]:
    """The advection at k is (x[to] - x[far]) * x[near]."""
    return (k + 1) % K, (k - 2) % K, (k - 1) % K


@inlined
def _fast_neighbours(j: int, K: int, n: int) -> tuple[int, int, int]:
    """The same for a fast variable, whose ring turns the other way."""
    to, far, near = j - 1, j + 2, j + 1
    count = n - K
    return to + count * (to < K), far - count * (far >= n), near - count * (near >= n)


@compiled
def _value(J: int, x: Floats, p: Floats, out: Floats) -> None:
    F, h, b, c = p[0], p[1], p[2], p[3]
    K, g = len(x) // (1 + J), h * c / b
    for k in range(K):
        total = 0.0
        for j in range(K + k * J, K + k * J + J):
            to, far, near = _fast_neighbours(j, K, len(x))
            out[j] = c * b * (x[to] - x[far]) * x[near] - c * x[j] + g * x[k]
            total += x[j]
        to, far, near = _slow_neighbours(k, K)
        out[k] = (x[to] - x[far]) * x[near] - x[k] + F - g * total


@compiled
def _tangent(J: int, x: Floats, p: Floats, dx: Floats, dp: Floats, out: Floats) -> None:
    h, b, c, dh, db, dc = p[1], p[2], p[3], dp[1], dp[2], dp[3]
    K, g = len(x) // (1 + J), h * c / b
    dg = (dh * c + h * dc - g * db) / b
    for k in range(K):
        change = 0.0
        for j in range(K + k * J, K + k * J + J):
            to, far, near = _fast_neighbours(j, K, len(x))
            out[j] = c * b * ((dx[to] - dx[far]) * x[near] + (x[to] - x[far]) * dx[near])
            out[j] += (dc * b + c * db) * (x[to] - x[far]) * x[near]
            out[j] += g * dx[k] + dg * x[k] - c * dx[j] - dc * x[j]
            change += g * dx[j] + dg * x[j]
        to, far, near = _slow_neighbours(k, K)
        advection = (dx[to] - dx[far]) * x[near] + (x[to] - x[far]) * dx[near]
        out[k] = advection - dx[k] + dp[0] - change


@compiled
def _adjoint(J: int, x: Floats, p: Floats, w: Floats, gx: Floats, gp: Floats) -> None:
    h, b, c = p[1], p[2], p[3]
    K, g = len(x) // (1 + J), h * c / b
    of_g = of_advection = 0.0
    for k in range(K):
        for j in range(K + k * J, K + k * J + J):
            to, far, near = _fast_neighbours(j, K, len(x))
            _advect_back(x, gx, c * b * w[j], to, far, near)
            of_advection += w[j] * (x[to] - x[far]) * x[near]
            of_g += w[j] * x[k] - w[k] * x[j]
            gx[j] -= c * w[j] + g * w[k]
            gx[k] += g * w[j]
            gp[3] -= w[j] * x[j]
        to, far, near = _slow_neighbours(k, K)
        _advect_back(x, gx, w[k], to, far, near)
        gx[k] -= w[k]
        gp[0] += w[k]
    gp[1] += of_g * c / b
    gp[2] += of_advection * c - of_g * g / b
    gp[3] += of_advection * b + of_g * h / b


@inlined
def _advect_back(x: Floats, gx: Floats, w: float, to: int, far: int, near: int) -> None:
    gx[to] += w * x[near]
    gx[far] -= w * x[near]
    gx[near] += w * (x[to] - x[far])
