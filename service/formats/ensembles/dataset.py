"""Opening an uploaded NetCDF file as data, and nothing more."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from da_engine.core.errors import InputError
from service.formats import hdf5

# The C library is not thread-safe, and the API checks uploads from a pool of threads.
_LOCK = threading.RLock()


def check_dataset(path: Path) -> None:
    """Refuse a file that is damaged, or that would make the library touch other files."""
    with path.open("rb") as file:
        classic = file.read(4) in hdf5.CLASSIC_SIGNATURES
    if classic:
        with open_dataset(path) as dataset:
            if path.stat().st_size < _least_size(dataset):
                raise _damaged()
    elif fault := hdf5.fault(path):
        raise InputError("forecast_file", fault)


@contextmanager
def open_dataset(path: Path, mode: Literal["r", "r+"] = "r") -> Iterator[netCDF4.Dataset]:
    """A file that has passed `check_dataset`, with its numbers as they are stored."""
    path = path.resolve(strict=True)  # The library would fetch a name that looks like a URL.
    try:
        with _LOCK, netCDF4.Dataset(path, mode) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset
    except (OSError, RuntimeError, UnicodeError) as error:
        if mode != "r":  # The file has been read already, so this is the disk's fault.
            raise
        raise _damaged() from error


def _damaged() -> InputError:
    return InputError("forecast_file", "the NetCDF file is truncated or damaged; upload it again")


def _least_size(dataset: netCDF4.Dataset) -> int:
    """The bytes that a classic file needs; the library reads zeros past the end of a short one.

    See the NetCDF Classic Format Specification. Counts take 4 bytes, or 8 in CDF-5.
    """
    count = 8 if dataset.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if dataset.data_model == "NETCDF3_CLASSIC" else 8

    def sized(length: int) -> int:
        return count + 4 * math.ceil(length / 4)

    def attributes(owner: Any) -> int:
        size = 4 + count
        for name in owner.ncattrs():
            value = owner.getncattr(name)
            length = len(value) if isinstance(value, str) else np.asarray(value).nbytes
            size += sized(len(name)) + 4 + sized(length)
        return size

    size = 12 + 3 * count + attributes(dataset)
    size += sum(sized(len(name)) + count for name in dataset.dimensions)
    for name, variable in dataset.variables.items():
        size += sized(len(name)) + count * (variable.ndim + 2) + attributes(variable) + 4 + offset
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size
