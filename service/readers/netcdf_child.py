"""A script that copies the variables of a NetCDF file into NumPy files.

The HDF5 library can crash or spin on a damaged file and is not safe in threads, so it runs in a
process of its own. This imports nothing of the service, in order to start quickly.
"""

import ctypes
import json
import math
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

_HARD_LINK, _SOFT_LINK, _DATASET, _VIRTUAL_LAYOUT = 0, 1, 5, 3


class Refused(Exception):
    """The file is not to be read, for the reason given."""


def refers_to_other_files(path: Path) -> bool:
    """Whether an HDF5 file has external links, external storage or virtual datasets.

    netCDF would follow them without a word, so the HDF5 library beneath it is asked first.
    """
    hdf5 = ctypes.CDLL(sys.modules["netCDF4._netCDF4"].__file__)
    handle = ctypes.c_int64
    for opener in (hdf5.H5Fopen, hdf5.H5Oopen, hdf5.H5Dget_create_plist):
        opener.restype = handle
    default = handle(0)

    def check(group: int, name: bytes, link: Any, _: object) -> int:
        if link[0] != _HARD_LINK:
            return int(link[0] != _SOFT_LINK)
        item = handle(hdf5.H5Oopen(handle(group), name, default))
        if hdf5.H5Iget_type(item) != _DATASET:
            return 0
        plan = handle(hdf5.H5Dget_create_plist(item))
        return int(
            hdf5.H5Pget_external_count(plan) > 0 or hdf5.H5Pget_layout(plan) == _VIRTUAL_LAYOUT
        )

    visitor = ctypes.CFUNCTYPE(
        ctypes.c_int, handle, ctypes.c_char_p, ctypes.POINTER(ctypes.c_int), ctypes.c_void_p
    )
    visit = getattr(hdf5, "H5Lvisit2", None) or hdf5.H5Lvisit
    file = handle(hdf5.H5Fopen(bytes(path), 0, default))
    verdict = visit(file, 0, 0, visitor(check), None)
    if verdict < 0:
        raise OSError("its HDF5 structure cannot be read")
    return bool(verdict)


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield prefix + name, variable
    for name, child in group.groups.items():
        yield from _variables(child, f"{prefix}{name}/")


def _values(variable: Any) -> NDArray[Any] | None:
    """Strings, or floats that are unpacked and have NaN for a gap."""
    variable.set_auto_chartostring(False)
    values = np.ma.asarray(variable[...])
    if variable.dtype is str:
        return np.asarray(values).astype(str)
    if values.dtype.kind == "S":
        letters = np.ascontiguousarray(np.atleast_1d(np.ma.filled(values, b"")))
        words = letters.view(f"S{letters.shape[-1]}")[..., 0]
        return np.asarray(np.strings.decode(words, "utf-8", "replace"))
    if values.dtype.kind not in "fiu":
        return None
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    return np.asarray(np.ma.filled(values.astype(np.float32 if single else np.float64), np.nan))


def _copy(source: Path, folder: Path, max_bytes: int) -> list[dict[str, Any]]:
    with source.open("rb") as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    if is_hdf5 and refers_to_other_files(source):
        raise Refused(
            "it refers to other files (HDF5 external links or storage); send the data itself"
        )
    described: list[dict[str, Any]] = []
    # From disk, the library reads zeros past the end of a classic file; from memory, it objects.
    with netCDF4.Dataset(source, memory=None if is_hdf5 else source.read_bytes()) as dataset:
        variables = dict(_variables(dataset))
        if 8 * sum(math.prod(each.shape) for each in variables.values()) > max_bytes:
            raise Refused(
                f"it unpacks to more than {max_bytes:,} bytes; send it as several batches"
            )
        for name, variable in variables.items():
            if not variable.size or (values := _values(variable)) is None:
                continue
            np.save(folder / f"{len(described)}.npy", values, allow_pickle=False)
            attributes = {key: str(variable.getncattr(key)) for key in variable.ncattrs()}
            dimensions = variable.dimensions[: values.ndim]
            described.append({"name": name, "dimensions": dimensions, "attributes": attributes})
    return described


def main(source: str, folder: str, max_bytes: str, seconds: str) -> None:
    signal.alarm(int(seconds))  # ends this process even if its parent has gone
    answer: dict[str, object]
    try:
        answer = {"variables": _copy(Path(source), Path(folder), int(max_bytes))}
    except Refused as refusal:
        answer = {"refused": str(refusal)}
    except Exception as error:  # a damaged file surfaces as almost any kind of exception
        cause = getattr(error, "strerror", None) or str(error)
        answer = {"refused": f"this NetCDF file is damaged or cut short ({cause[:200]})"}
    Path(folder, "answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
