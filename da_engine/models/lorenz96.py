"""Lorenz (1996). The one parameter is the forcing.

The variables whose neighbours wrap round the ring are taken apart, so that the rest vectorise.
"""

from da_engine.models.kernels import Pointer


def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    forcing = p[0]
    for i in range(2, n - 1):
        out[i] = (x[i + 1] - x[i - 2]) * x[i - 1] - x[i] + forcing
    for i, far, left, right in ((0, n - 2, n - 1, 1), (1, n - 1, 0, 2), (n - 1, n - 3, n - 2, 0)):
        out[i] = (x[right] - x[far]) * x[left] - x[i] + forcing


def tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    change = dp[0]
    for i in range(2, n - 1):
        advection = (dx[i + 1] - dx[i - 2]) * x[i - 1] + (x[i + 1] - x[i - 2]) * dx[i - 1]
        out[i] = advection - dx[i] + change
    for i, far, left, right in ((0, n - 2, n - 1, 1), (1, n - 1, 0, 2), (n - 1, n - 3, n - 2, 0)):
        advection = (dx[right] - dx[far]) * x[left] + (x[right] - x[far]) * dx[left]
        out[i] = advection - dx[i] + change


def adjoint(n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer) -> None:
    for i in range(2, n - 2):
        gx[i] += x[i - 2] * w[i - 1] + (x[i + 2] - x[i - 1]) * w[i + 1] - x[i + 1] * w[i + 2] - w[i]
    for i in (0, 1, n - 2, n - 1):
        a, b, c, d = (i - 2) % n, (i - 1) % n, (i + 1) % n, (i + 2) % n
        gx[i] += x[a] * w[b] + (x[d] - x[b]) * w[c] - x[c] * w[d] - w[i]
    # Four running sums, since one would have to wait for each addition in turn.
    first = second = third = fourth = 0.0
    for i in range(0, n - 3, 4):
        first, second = first + w[i], second + w[i + 1]
        third, fourth = third + w[i + 2], fourth + w[i + 3]
    for i in range(n - n % 4, n):
        first += w[i]
    gp[0] += (first + second) + (third + fourth)
