"""NumPy's .npy: one array of floats, members first."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib.format import open_memmap
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Layout
from service.formats.encoding import Encoding
from service.formats.ensembles.source import Header
from service.formats.ensembles.stored import Block, StoredField, block_shape

MAGIC = b"\x93NUMPY"


class NpySource:
    def __init__(
        self, path: Path, member_dimension: str | None, fields: Sequence[str] | None, single: bool
    ) -> None:
        if member_dimension is not None:
            raise InputError("member_dimension", "a .npy file has its members first; leave it out")
        if fields is not None and list(fields) != ["x"]:
            raise InputError("fields", "a .npy file holds one field, called 'x'; leave it out")
        array = _map(path)
        if array.dtype.kind != "f" or array.dtype.itemsize not in (4, 8):
            raise InputError(
                "forecast_file", f"the array holds {array.dtype}; save it as float32 or float64"
            )
        if not array.size or array.ndim < (1 if single else 2):
            expected = "at least one variable" if single else "members by variables"
            raise InputError("forecast_file", f"the array has shape {array.shape}; save {expected}")
        members = 1 if single else len(array)
        self.header = Header("application/x-npy", members, ("x",), array.size // members)
        self._path, self._member_axis = path, None if single else 0

    @contextmanager
    def stored(self, copy: Path | None = None) -> Iterator[Sequence[StoredField]]:
        array = _map(self._path)
        order = -1 if np.isfortran(array) else 1
        block = block_shape(array.shape[::order])[::order]
        blocks = _Blocks(copy or self._path, array.shape)
        yield [StoredField(blocks, self._member_axis, block, Encoding(array.dtype))]

    def layout(self, numbers: Sequence[Ints], literal: bool) -> None:
        return None

    def described(self, layout: Layout, numbers: Sequence[Ints], members: Floats) -> Layout:
        return layout


@dataclass(frozen=True)
class _Blocks:
    """Maps the file anew for each block, so that its pages do not pile up in this process."""

    path: Path
    shape: tuple[int, ...]

    def __getitem__(self, block: Block) -> NDArray[Any]:
        return np.array(_map(self.path)[block])

    def __setitem__(self, block: Block, numbers: NDArray[Any]) -> None:
        open_memmap(self.path, "r+")[block] = numbers


def _map(path: Path) -> NDArray[Any]:
    """Mapping reads only the header, checks the length, and cannot unpickle."""
    try:
        with np.errstate(over="raise"):
            array: NDArray[Any] = open_memmap(path, "r")
    except (ValueError, TypeError, ArithmeticError, SyntaxError, TokenError) as error:
        if "Python objects" in str(error):
            reason = "the array holds Python objects; save it as float32 or float64"
        else:
            reason = "the .npy file is truncated or damaged; save it and upload it again"
        raise InputError("forecast_file", reason) from error
    return array
