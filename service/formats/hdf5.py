"""Telling a NetCDF file, and trying the HDF5 beneath it before the service opens it.

One wrong byte can make HDF5 crash or spin for ever, so this module runs itself as a script, whose
exit status is the verdict. It imports nothing of the service, in order to start quickly.

NetCDF follows external links and external storage without a word, and has no call that reveals
them. So this asks the copy of HDF5 that NetCDF itself has loaded.
"""

import ctypes
import os
import signal
import subprocess
import sys
from ctypes import c_char_p, c_int, c_int64, c_void_p
from pathlib import Path
from typing import Any

from netCDF4 import Dataset, _netCDF4

SIGNATURE = b"\x89HDF\r\n\x1a\n"
CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
"""Of NetCDF 3, which is not HDF5."""
TRIAL_SECONDS = 10.0

_SOUND, _DAMAGED, _REACHES_OUTSIDE = 0, 3, 4

# Values from HDF5's public headers.
_DEFAULT = c_int64(0)
_READ_ONLY = _BY_NAME = _INCREASING = _HARD_LINK = 0
_VIRTUAL_LAYOUT, _DATASET = 3, 5

_LIBRARY = ctypes.CDLL(_netCDF4.__file__)
_Visitor = ctypes.CFUNCTYPE(c_int, c_int64, c_char_p, ctypes.POINTER(c_int), c_void_p)


def is_netcdf(start: bytes) -> bool:
    return start.startswith((SIGNATURE, *CLASSIC_SIGNATURES))


def fault(path: Path) -> str | None:
    """What forbids opening the file, and the remedy, if anything does."""
    # -P keeps this folder's modules from hiding those of the same name elsewhere.
    command = [sys.executable, "-P", __file__, str(path.resolve()), str(TRIAL_SECONDS)]
    trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True)
    if trial.returncode == _REACHES_OUTSIDE:
        return (
            "the file has HDF5 links, or keeps data in other files; write it as one "
            "self-contained NetCDF file"
        )
    if trial.returncode == _DAMAGED or trial.returncode < 0:
        return "the NetCDF file is truncated or damaged; upload it again"
    if trial.returncode != _SOUND:
        raise RuntimeError(f"The HDF5 check failed: {trial.stderr.decode(errors='replace')}")
    return None


def _identifier(function: str, *arguments: Any) -> c_int64:
    """Call an HDF5 function that returns an identifier; OSError if it fails."""
    entry = _LIBRARY[function]
    entry.restype = c_int64
    if (identifier := entry(*arguments)) < 0:
        raise OSError(f"{function} failed")
    return c_int64(identifier)


def _reaches_outside(path: Path) -> bool:
    """True for any link but a plain one, and for external or virtual data. OSError if damaged."""
    links: list[tuple[bytes, int]] = []

    def note(_group: int, name: bytes, info: Any, _data: int) -> int:
        links.append((name, info[0]))  # The kind of link is the first member of H5L_info_t.
        return 0

    file = _identifier("H5Fopen", os.fsencode(path), _READ_ONLY, _DEFAULT)
    try:
        visit = _LIBRARY.H5Lvisit2 if hasattr(_LIBRARY, "H5Lvisit2") else _LIBRARY.H5Lvisit
        if visit(file, _BY_NAME, _INCREASING, _Visitor(note), None) < 0:
            raise OSError("H5Lvisit failed")
        return any(kind != _HARD_LINK or _stored_outside(file, name) for name, kind in links)
    finally:
        _LIBRARY.H5Fclose(file)


def _stored_outside(file: c_int64, name: bytes) -> bool:
    item = _identifier("H5Oopen", file, name, _DEFAULT)
    try:
        if _LIBRARY.H5Iget_type(item) != _DATASET:
            return False
        properties = _identifier("H5Dget_create_plist", item)
        external = _LIBRARY.H5Pget_external_count(properties)
        layout = _LIBRARY.H5Pget_layout(properties)
        _LIBRARY.H5Pclose(properties)
        return bool(external or layout == _VIRTUAL_LAYOUT)
    finally:
        _LIBRARY.H5Oclose(item)


def _verdict(path: Path) -> int:
    try:
        if _reaches_outside(path):
            return _REACHES_OUTSIDE
        with Dataset(path) as dataset:
            for owner in dataset, *dataset.variables.values():
                vars(owner)  # Attributes are not read until they are asked for.
    except Exception:  # Damage surfaces as almost any kind of exception.
        return _DAMAGED
    return _SOUND


if __name__ == "__main__":
    # Processor time, so that a busy machine does not make a sound file look damaged.
    signal.setitimer(signal.ITIMER_PROF, float(sys.argv[2]))
    sys.exit(_verdict(Path(sys.argv[1])))
