"""Right-hand sides as C functions, so that one compiled integrator serves every model.

Each takes the number of variables n, the time t, and pointers to doubles:

    value(n, t, x, p, out)              out = f(x, p, t)
    tangent(n, t, x, p, dx, dp, out)    out = f_x dx + f_p dp
    adjoint(n, t, x, p, w, gx, gp)      gx += f_x' w, and gp += f_p' w
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from da_engine.core.arrays import Floats
from da_engine.numerics.compiling import cached, inlined

Pointer = Floats
"""Inside a kernel a pointer is indexed like an array, though it has no length."""


@dataclass(frozen=True)
class Kernels:
    """The addresses of the three functions, and whatever keeps their code in memory."""

    value: int
    tangent: int
    adjoint: int
    owner: object


@cache
def kernels_of(*functions: Callable[..., None]) -> Kernels:
    """Compile a value, a tangent and an adjoint that are written in Python."""
    pointer = types.CPointer(types.float64)

    def compile_one(function: Callable[..., None]) -> Any:
        pointers = [pointer] * (function.__code__.co_argcount - 2)
        signature = types.void(types.int64, types.float64, *pointers)
        return cached(partial(numba.cfunc, signature), function)

    value, tangent, adjoint = code = [compile_one(function) for function in functions]
    return Kernels(value.address, tangent.address, adjoint.address, code)


@inlined
def part(values: Pointer, start: int, end: int) -> Floats:
    """Some of what a pointer points to, as an array."""
    return numba.carray(values, (end,))[start:]  # type: ignore[no-any-return]


def _call(typing_context: Any, address: Any, n: Any, t: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(values[3], i)).data
            for i, kind in enumerate(arrays)
        ]
        arguments = [values[1], values[2], *pointers]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    if all(kind.layout == "C" for kind in arrays):
        return types.void(types.int64, types.int64, types.float64, arrays), generate
    return None


# An address is an ordinary integer to numba: callers can be cached, and dispatch stays cheap.
call: Callable[[int, int, float, tuple[Floats, ...]], None] = intrinsic(_call)
