"""A script that copies the variables of a NetCDF file into NumPy files.

The HDF5 library can crash or spin on a damaged file and is not safe in threads, so it runs in a
process of its own. This imports little of the service, in order to start quickly.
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


def _has_float_range(variable: Any) -> bool:
    """On integers, which netCDF4 takes for a range of stored numbers, or drops if it cannot."""
    limits = [np.asarray(getattr(variable, f"valid_{end}", 0)) for end in ("range", "min", "max")]
    return np.dtype(variable.dtype).kind in "iu" and any(each.dtype.kind == "f" for each in limits)


def _unpacked(variable: Any) -> NDArray[Any]:
    from service.formats.encoding import encoding

    variable.set_auto_maskandscale(False)
    values = encoding(variable).decode(np.asarray(variable[...])[None])[0, ...]
    single = np.asarray(getattr(variable, "scale_factor", 1.0)).dtype == np.float32
    return values.astype(np.float32) if single else values


def _values(variable: Any, axes: set[str]) -> NDArray[Any] | None:
    """Strings, or floats that are unpacked and have NaN for a gap. Numbers lie along `axes`."""
    if _has_float_range(variable):
        return _unpacked(variable)
    variable.set_auto_chartostring(False)
    values = np.ma.asarray(variable[...])
    if variable.dtype is str:
        return np.asarray(values).astype(str)
    if values.dtype.kind == "S":
        letters = np.ascontiguousarray(np.atleast_1d(np.ma.filled(values, b"")))
        # Argo's flags are a letter an observation.
        spells = letters.size and not axes.intersection(variable.dimensions[-1:])
        words = letters.view(f"S{letters.shape[-1]}")[..., 0] if spells else letters
        return np.asarray(np.strings.decode(words, "utf-8", "replace"))
    if values.dtype.kind not in "fiu":
        return None
    single = values.dtype.kind == "f" and values.dtype.itemsize == 4
    return np.asarray(np.ma.filled(values.astype(np.float32 if single else np.float64), np.nan))


def _open(source: Path) -> Any:
    dataset = netCDF4.Dataset(source)
    numeric = [v for v in dataset.variables.values() if np.dtype(v.dtype).kind in "fiu"]
    has_no_records = not any(each.size > 1 and each.dimensions for each in numeric) and any(
        not each.size for each in numeric
    )
    # From disk, the library reads zeros past the end of a classic file. From memory it objects,
    # but also to a sound file that is nothing but a header.
    if dataset.disk_format == "HDF5" or has_no_records:
        return dataset
    dataset.close()
    return netCDF4.Dataset(source, memory=source.read_bytes())


def _copy(source: Path, folder: Path, max_bytes: int) -> dict[str, object]:
    """The size of the values and, unless that is too large, what each copy holds."""
    described: list[dict[str, Any]] = []
    with _open(source) as dataset:
        variables = dict(_variables(dataset))
        if (size := 8 * sum(math.prod(each.shape) for each in variables.values())) > max_bytes:
            return {"size": size}
        numeric = [each for each in variables.values() if np.dtype(each.dtype).kind in "fiu"]
        axes = {dimension for each in numeric for dimension in each.dimensions}
        for name, variable in variables.items():
            if (values := _values(variable, axes)) is None:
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
