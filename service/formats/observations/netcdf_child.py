"""A script that copies the variables of a NetCDF file into NumPy files.

The HDF5 library can crash or spin on a damaged file and is not safe in threads, so it runs in a
process of its own. This imports nothing of the service, in order to start quickly.
"""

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


def _copy(source: Path, folder: Path, max_bytes: int) -> dict[str, object]:
    """The size of the values and, unless that is too large, what each copy holds."""
    with source.open("rb") as file:
        is_hdf5 = file.read(4) == b"\x89HDF"
    described: list[dict[str, Any]] = []
    # From disk, the library reads zeros past the end of a classic file; from memory, it objects.
    with netCDF4.Dataset(source, memory=None if is_hdf5 else source.read_bytes()) as dataset:
        variables = dict(_variables(dataset))
        if (size := 8 * sum(math.prod(each.shape) for each in variables.values())) > max_bytes:
            return {"size": size}
        for name, variable in variables.items():
            if not variable.size or (values := _values(variable)) is None:
                continue
            np.save(folder / f"{len(described)}.npy", values, allow_pickle=False)
            attributes = {key: str(variable.getncattr(key)) for key in variable.ncattrs()}
            dimensions = variable.dimensions[: values.ndim]
            described.append({"name": name, "dimensions": dimensions, "attributes": attributes})
    return {"size": size, "variables": described}


def main(source: str, folder: str, max_bytes: str, seconds: str) -> None:
    # Processor time, so that a busy machine does not make a sound file look damaged.
    signal.setitimer(signal.ITIMER_PROF, float(seconds))
    answer: dict[str, object]
    try:
        answer = _copy(Path(source), Path(folder), int(max_bytes))
    except Exception as error:  # a damaged file surfaces as almost any kind of exception
        cause = getattr(error, "strerror", None) or str(error)
        answer = {"refused": f"this NetCDF file is damaged or cut short ({cause[:200]})"}
    Path(folder, "answer.json").write_text(json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
