"""A weighted sum of compiled formulas.

Its part of p: the number c of formulas, the number of the model's parameters and inputs, and the
three addresses of the formulas' kernels. Then c each of the variables that they correct, of their
centres, and of 1 / scale.
"""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.kernels import Pointer, call, part
from da_engine.models.learned.inner import (
    END,
    HEAD,
    inner_adjoint,
    inner_tangent,
    inner_value,
)
from da_engine.numerics.compiling import inlined

_KERNELS, _TARGETS = HEAD + 2, HEAD + 5


@inlined
def _of_model(values: Pointer, p: Pointer) -> Floats:
    return part(values, int(p[END] - p[HEAD + 1]), int(p[END]))


@inlined
def _standardised(n: int, t: float, x: Pointer, p: Pointer, c: int) -> Floats:
    u = np.empty(c)
    call(int(p[_KERNELS]), n, t, (part(x, 0, n), _of_model(p, p), u))
    for j in range(c):
        u[j] = (u[j] - p[_TARGETS + c + j]) * p[_TARGETS + 2 * c + j]
    return u


def value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    inner_value(n, t, x, p, out)
    c = int(p[HEAD])
    u, b = _standardised(n, t, x, p, c), _TARGETS + 3 * c
    for j in range(c):
        out[int(p[_TARGETS + j])] += p[b + j] * u[j]


def tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    inner_tangent(n, t, x, p, dx, dp, out)
    c = int(p[HEAD])
    u, b, df = _standardised(n, t, x, p, c), _TARGETS + 3 * c, np.empty(c)
    arrays = part(x, 0, n), _of_model(p, p), part(dx, 0, n), _of_model(dp, p), df
    call(int(p[_KERNELS + 1]), n, t, arrays)
    for j in range(c):
        out[int(p[_TARGETS + j])] += dp[b + j] * u[j] + p[b + j] * p[b - c + j] * df[j]


def adjoint(n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer) -> None:
    inner_adjoint(n, t, x, p, w, gx, gp)
    c = int(p[HEAD])
    u, b, gf = _standardised(n, t, x, p, c), _TARGETS + 3 * c, np.empty(c)
    for j in range(c):
        gradient = w[int(p[_TARGETS + j])]
        gp[b + j] += gradient * u[j]
        gf[j] = gradient * p[b + j] * p[b - c + j]
    arrays = part(x, 0, n), _of_model(p, p), gf, part(gx, 0, n), _of_model(gp, p)
    call(int(p[_KERNELS + 2]), n, t, arrays)
