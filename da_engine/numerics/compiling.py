"""How the engine's loops are compiled by numba, and kept on disk."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from inspect import getfile
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from da_engine.core.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
"""A product and a sum may fuse. Nothing is reordered, and NaN and infinity keep their meaning."""
_LANES = 4


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    return cast(Function, cached(partial(numba.njit, nogil=True), function))


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls, which takes less time."""
    unwrapped = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
    return cast(Function, unwrapped(function))


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Apply one of numba's decorators, with its cache if there can be one.

    numba notices a change only in a function's own file, though the code that it keeps includes
    all that the function calls. So the cache's name for it tells of those other files too.
    """
    try:
        function.__qualname__ += f"_{_checksum(function.__module__):x}"
        return decorator(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):
        # No folder can be written to, so each process compiles for itself.
        return decorator(**_OPTIONS)(function)


@cache
def _checksum(module: str) -> int:
    """A checksum of this file, a module's own, and those whose compiled functions it imports."""
    imported = filter(is_jitted, vars(sys.modules[module]).values())
    others = {function.__module__ for function in imported} | {__name__}
    checksums = [_checksum(other) for other in sorted(others - {module})]
    return zlib.crc32(Path(getfile(sys.modules[module])).read_bytes() + repr(checksums).encode())


def _add_row(typing: Any, A: Any, i: Any, factor: Any, B: Any, k: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, i, factor, source, k, first = values
        target = context.make_array(A)(context, builder, target)
        source = context.make_array(B)(context, builder, source)
        length = builder.extract_value(target.shape, 1)
        rows = [
            builder.gep(array.data, [builder.mul(row, length)])
            for array, row in ((target, i), (source, k))
        ]
        middle = builder.add(first, builder.urem(builder.sub(length, first), length.type(_LANES)))
        for lanes, start, stop in ((1, first, middle), (_LANES, middle, length)):
            vector = ir.VectorType(factor.type, lanes)
            factors = vector(None)
            for lane in range(lanes):
                factors = builder.insert_element(factors, factor, length.type(lane))
            with cgutils.for_range_slice(builder, start, stop, length.type(lanes)) as (j, _):
                a, b = (builder.bitcast(builder.gep(row, [j]), vector.as_pointer()) for row in rows)
                product = builder.fmul(factors, builder.load(b, align=8), flags=["contract"])
                total = builder.fadd(builder.load(a, align=8), product, flags=["contract"])
                builder.store(total, a, align=8)

    if all((M.ndim, M.layout, M.dtype) == (2, "C", types.float64) for M in (A, B)):
        return types.void(A, types.int64, types.float64, B, types.int64, types.int64), generate
    return None


add_row: Callable[[Floats, int, float, Floats, int, int], None] = intrinsic(_add_row)
"""add_row(A, i, factor, B, k, first) is A[i, first:] += factor * B[k, first:], in compiled code.

Eliminations are made of this. It takes four numbers at a time, where the loop that numba writes
takes 16 or 32, and so is slow on the rows of a small matrix.
"""
