"""Named arrays as bytes: a line of JSON that lists them, and then the bytes of each in turn.

An .npz archive would do, but it takes longer to write and read than a small batch to assimilate.
"""

import zlib
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from da_engine.results.checkpoint import Arrays


def write_arrays(arrays: Arrays, target: IO[bytes]) -> None:
    listing, contents = {}, []
    for name, array in arrays.items():
        # The order is kept, because BLAS may round differently in the other.
        order = "F" if array.flags.fnc else "C"
        contents.append(content := _bytes_of(array))
        listing[name] = array.dtype.str, array.shape, order, zlib.crc32(content)
    target.write(to_json(listing) + b"\n")
    target.writelines(contents)


def read_arrays(source: IO[bytes]) -> Arrays:
    arrays = {}
    for name, (dtype, shape, order, checksum) in from_json(source.readline()).items():
        arrays[name] = np.empty(shape, dtype, order)
        content = _bytes_of(arrays[name])
        size = source.readinto(content)  # type: ignore[attr-defined]
        if size != len(content) or zlib.crc32(content) != checksum:
            raise ValueError(f"the stored array {name!r} is damaged")
    return arrays


def _bytes_of(array: NDArray[Any]) -> memoryview:
    """Give an array's bytes, as a view if it is contiguous. NumPy refuses Python objects."""
    return array.ravel("A").view(np.uint8).data
