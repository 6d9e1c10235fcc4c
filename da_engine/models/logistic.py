"""The logistic map (May 1976). The one parameter is gamma."""

from da_engine.models.kernels import Pointer


def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    out[0] = p[0] * x[0] * (1 - x[0])


def tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    out[0] = p[0] * (1 - 2 * x[0]) * dx[0] + x[0] * (1 - x[0]) * dp[0]


def adjoint(n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer) -> None:
    gx[0] += p[0] * (1 - 2 * x[0]) * w[0]
    gp[0] += x[0] * (1 - x[0]) * w[0]
