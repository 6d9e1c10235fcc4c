"""The variables of a NetCDF file, as plain arrays."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from da_engine.core.errors import InputError
from service.formats import hdf5
from service.formats.observations.children import run_child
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
        return Column(
            name, self.attribute("units"), (), calendar, self._meanings(), self.attributes
        )

    def _meanings(self) -> list[tuple[str, int, int]]:
        """CF 3.5: a flag has a meaning if it equals the value, or has the mask's bits, or both."""
        words = self.attribute("flag_meanings").split()
        values, masks = (
            [int(number) for number in re.findall(r"(?<![.\d])-?\d{1,20}", self.attribute(key))]
            for key in ("flag_values", "flag_masks")
        )
        values, masks = values or masks, masks or [-1] * len(values)
        is_sound = len(words) == len(values) == len(masks)
        return list(zip(words, masks, values, strict=True)) if is_sound else []

    def cells(self) -> Cells:
        """Strings or doubles, in the variable's shape."""
        # CF appendix C: the values are that multiple of one standard error.
        stated = self.attribute("standard_error_multiplier")
        if not stated or self.values.dtype.kind == "U":
            return self._stored()
        if not re.fullmatch(r"\d+\.?\d*", stated) or not float(stated):
            raise InputError(
                "file", f"the standard_error_multiplier of {self.name} is not a positive number"
            )
        return self._stored() / float(stated)

    def _stored(self) -> Cells:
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
    seconds = 20 + path.stat().st_size // 10**6
    with TemporaryDirectory() as folder:
        run_child("NetCDF", path, folder, max_bytes, seconds)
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
