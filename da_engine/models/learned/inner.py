"""Calling the right-hand side to which a learned term is added."""

from da_engine.core.arrays import Floats
from da_engine.models.kernels import Pointer, call, part
from da_engine.numerics.compiling import inlined

START, END, HEAD = 3, 4, 5
"""The places in p of the inner parameters' bounds, and of what follows them."""


@inlined
def inner_value(n: int, t: float, x: Pointer, p: Pointer, out: Pointer) -> None:
    if p[0]:
        a, b = int(p[START]), int(p[END])
        call(int(p[0]), n, t, (part(x, 0, n), part(p, a, b), part(out, 0, n)))
    else:
        for i in range(n):
            out[i] = 0


@inlined
def inner_derivative(
    f: float, n: int, t: float, x: Pointer, p: Pointer, first: Floats, second: Floats, third: Floats
) -> None:
    call(int(f), n, t, (part(x, 0, n), part(p, int(p[START]), int(p[END])), first, second, third))


@inlined
def inner_tangent(
    n: int, t: float, x: Pointer, p: Pointer, dx: Pointer, dp: Pointer, out: Pointer
) -> None:
    if p[1]:
        own = part(dp, int(p[START]), int(p[END]))
        inner_derivative(p[1], n, t, x, p, part(dx, 0, n), own, part(out, 0, n))
    else:
        for i in range(n):
            out[i] = 0


@inlined
def inner_adjoint(
    n: int, t: float, x: Pointer, p: Pointer, w: Pointer, gx: Pointer, gp: Pointer
) -> None:
    if p[2]:
        own = part(gp, int(p[START]), int(p[END]))
        inner_derivative(p[2], n, t, x, p, part(w, 0, n), part(gx, 0, n), own)
