"""The variables of a NetCDF file, as plain arrays."""

import json
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from da_engine.core.errors import InputError
from service.formats import hdf5
from service.formats.observations.frame import Cells, Column, check_size


@dataclass(frozen=True)
class Variable:
    name: str
    """With its group, as in ObsValue/airTemperature."""
    dimensions: tuple[str, ...]
    attributes: Mapping[str, str]
    values: Cells

    def attribute(self, key: str) -> str:
        return self.attributes.get(key, "")

    def column(self, name: str) -> Column:
        calendar = self.attribute("calendar").lower() or "standard"
        return Column(name, self.attribute("units"), calendar=calendar)

    def cells(self) -> Cells:
        """Strings or doubles, in the variable's shape."""
        if self.values.dtype.kind == "U":
            return np.asarray(np.strings.strip(self.values)).astype(object)
        if self.values.dtype == np.float32 and " since " not in self.attribute("units"):
            # Through the shortest digits, so that 286.55 equals the 286.55 of a CSV or JSON batch.
            distinct, codes = np.unique(self.values, return_inverse=True)
            return np.asarray(distinct.astype(str).astype(np.float64)[codes]).reshape(
                self.values.shape
            )
        return self.values.astype(np.float64)


def read_variables(path: Path, max_bytes: int) -> list[Variable]:
    with path.open("rb") as file:
        if file.read(8) == hdf5.SIGNATURE and (fault := hdf5.fault(path)):
            raise InputError("file", fault)
    script = Path(__file__).with_name("netcdf_child.py")
    seconds = 20 + path.stat().st_size // 10**6
    with TemporaryDirectory() as folder:
        # An absolute path cannot be taken for a URL; -P keeps this folder's modules out of the way.
        arguments = [str(each) for each in (script, path.resolve(), folder, max_bytes, seconds)]
        child = subprocess.run(
            [sys.executable, "-P", *arguments], stdin=subprocess.DEVNULL, capture_output=True
        )
        if child.returncode < 0:
            raise InputError("file", "it is damaged: the NetCDF library crashed or hung on it")
        if child.returncode:
            raise RuntimeError(f"The NetCDF reader failed: {child.stderr.decode(errors='replace')}")
        answer = json.loads(Path(folder, "answer.json").read_text())
        if "refused" in answer:
            raise InputError("file", answer["refused"])
        check_size(answer["size"], max_bytes)
        return [
            Variable(
                each["name"],
                tuple(each["dimensions"]),
                each["attributes"],
                np.load(Path(folder, f"{i}.npy"), allow_pickle=False),
            )
            for i, each in enumerate(answer["variables"])
        ]
