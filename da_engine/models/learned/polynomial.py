"""A polynomial in each variable and its neighbours, which is level beyond its limits.

Its part of p: the number c of monomials, the number G of groups of coefficients (1 or n), and
whether the variables form a ring. Then, for each monomial, the earlier one that it extends; and for
each, the offset of its further factor. Then G each of the centres, 1 / scale, and the two limits.
"""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.kernels import Pointer
from da_engine.models.learned.inner import HEAD, inner_adjoint, inner_tangent, inner_value
from da_engine.numerics.compiling import helper, inlined

_EARLIER = HEAD + 3


@inlined
def _sizes(p: Pointer) -> tuple[int, int, int]:
    """c; where the coefficients start; and how far apart those of two variables stand."""
    c, groups = int(p[HEAD]), int(p[HEAD + 1])
    return c, _EARLIER + 2 * c + 4 * groups, c if groups > 1 else 0


@helper
def _standardised(n: int, x: Pointer, p: Pointer) -> tuple[Floats, Floats]:
    """The variables as the polynomial takes them, and the slopes of that."""
    groups, first = int(p[HEAD + 1]), _EARLIER + 2 * int(p[HEAD])
    u, slope = np.empty(n), np.empty(n)
    for i in range(n):
        at = first + (i if groups > 1 else 0)
        held, slope[i] = x[i], p[at + groups]
        if held < p[at + 2 * groups]:
            held, slope[i] = p[at + 2 * groups], 0
        elif held > p[at + 3 * groups]:
            held, slope[i] = p[at + 3 * groups], 0
        u[i] = (held - p[at]) * p[at + groups]
    return u, slope


@inlined
def _factors(n: int, p: Pointer, c: int, i: int, j: int) -> tuple[int, int]:
    """Monomial j of variable i is the product of this earlier monomial and this variable."""
    k = i + int(p[_EARLIER + c + j])
    if not 0 <= k < n:
        k = k % n if p[HEAD + 2] else min(max(k, 0), n - 1)
    return int(p[_EARLIER + j]), k


def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    inner_value(n, t, x, p, out)
    c, first, stride = _sizes(p)
    u, m = _standardised(n, x, p)[0], np.ones(c)
    for i in range(n):
        b = first + i * stride
        total = p[b]
        for j in range(1, c):
            earlier, k = _factors(n, p, c, i, j)
            m[j] = m[earlier] * u[k]
            total += p[b + j] * m[j]
        out[i] += total


def tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    inner_tangent(n, t, x, p, dx, dp, out)
    c, first, stride = _sizes(p)
    (u, slope), m, dm = _standardised(n, x, p), np.ones(c), np.zeros(c)
    for i in range(n):
        b = first + i * stride
        total = dp[b]
        for j in range(1, c):
            earlier, k = _factors(n, p, c, i, j)
            m[j] = m[earlier] * u[k]
            dm[j] = dm[earlier] * u[k] + m[earlier] * slope[k] * dx[k]
            total += dp[b + j] * m[j] + p[b + j] * dm[j]
        out[i] += total


def adjoint(n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer) -> None:
    inner_adjoint(n, t, x, p, w, gx, gp)
    c, first, stride = _sizes(p)
    (u, slope), m, gm = _standardised(n, x, p), np.ones(c), np.zeros(c)
    for i in range(n):
        b = first + i * stride
        gp[b] += w[i]
        gm[0] = 0
        for j in range(1, c):
            earlier, k = _factors(n, p, c, i, j)
            m[j], gm[j] = m[earlier] * u[k], w[i] * p[b + j]
            gp[b + j] += w[i] * m[j]
        for j in range(c - 1, 0, -1):
            earlier, k = _factors(n, p, c, i, j)
            gm[earlier] += gm[j] * u[k]
            gx[k] += gm[j] * m[earlier] * slope[k]
