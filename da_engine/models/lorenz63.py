"""Lorenz (1963). The parameters are sigma, rho and beta."""

from da_engine.models.kernels import Pointer


def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    out[0] = p[0] * (x[1] - x[0])
    out[1] = x[0] * (p[1] - x[2]) - x[1]
    out[2] = x[0] * x[1] - p[2] * x[2]


def tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    out[0] = p[0] * (dx[1] - dx[0]) + dp[0] * (x[1] - x[0])
    out[1] = dx[0] * (p[1] - x[2]) + x[0] * (dp[1] - dx[2]) - dx[1]
    out[2] = dx[0] * x[1] + x[0] * dx[1] - p[2] * dx[2] - dp[2] * x[2]


def adjoint(n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer) -> None:
    gx[0] += -p[0] * w[0] + (p[1] - x[2]) * w[1] + x[1] * w[2]
    gx[1] += p[0] * w[0] - w[1] + x[0] * w[2]
    gx[2] += -x[0] * w[1] - p[2] * w[2]
    gp[0] += (x[1] - x[0]) * w[0]
    gp[1] += x[0] * w[1]
    gp[2] -= x[2] * w[2]
