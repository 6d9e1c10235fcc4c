"""The damped oscillator. The parameters are theta1 and theta2."""

from da_engine.models.kernels import Pointer


def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    out[0] = x[1]
    out[1] = p[0] * x[0] + p[1] * x[1]


def tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    out[0] = dx[1]
    out[1] = p[0] * dx[0] + p[1] * dx[1] + dp[0] * x[0] + dp[1] * x[1]


def adjoint(n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer) -> None:
    gx[0] += p[0] * w[1]
    gx[1] += w[0] + p[1] * w[1]
    gp[0] += x[0] * w[1]
    gp[1] += x[1] * w[1]
