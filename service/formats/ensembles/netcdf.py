"""CF NetCDF, versions 3 and 4."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.geometry.coordinate import Coordinate
from da_engine.geometry.layout import Field, Layout
from service.formats.encoding import encoding
from service.formats.ensembles import cf
from service.formats.ensembles.axes import vertical_axis
from service.formats.ensembles.coordinates import read_layout
from service.formats.ensembles.dataset import check_dataset, open_dataset
from service.formats.ensembles.sea_bed import find_dry
from service.formats.ensembles.selection import find_fields, find_member_dimension
from service.formats.ensembles.source import Header
from service.formats.ensembles.stored import StoredField, block_shape

_SEA_IN_MASK = {"sea_binary_mask": 1, "land_binary_mask": 0}
_NO_UNIT = re.compile(r"[-?]*|n/?a|none|unknown|unspecified", re.IGNORECASE)
_ANOMALY = re.compile(r"anomal|difference|perturbation|increment", re.IGNORECASE)


class NetcdfSource:
    def __init__(
        self, path: Path, member_dimension: str | None, fields: Sequence[str] | None, single: bool
    ) -> None:
        check_dataset(path)
        with open_dataset(path) as dataset:
            member = find_member_dimension(dataset, member_dimension, single)
            names, ignored = find_fields(dataset, member, fields)
            members = len(dataset.dimensions[member]) if member else 1
            cells = sum(math.prod(dataset.variables[name].shape) for name in names) // members
        self.header = Header("application/x-netcdf", members, names, cells, member, ignored)
        self._path = path

    @contextmanager
    def stored(self, copy: Path | None = None) -> Iterator[Sequence[StoredField]]:
        with open_dataset(copy or self._path, "r+" if copy else "r") as dataset:
            yield [self._stored(dataset, dataset.variables[name]) for name in self.header.fields]

    def layout(self, numbers: Sequence[Ints], literal: bool) -> Layout | None:
        named = dict(zip(self.header.fields, numbers, strict=True))
        with open_dataset(self._path) as dataset:
            return read_layout(dataset, self.header.member_dimension, named, literal)

    def described(self, layout: Layout, numbers: Sequence[Ints], members: Floats) -> Layout:
        named, member = (
            dict(zip(self.header.fields, numbers, strict=True)),
            self.header.member_dimension,
        )
        with open_dataset(self._path) as dataset:
            # A grid may divide one of the file's variables into several fields.
            lasts = np.maximum.accumulate([own.max() for own in numbers])
            fields = []
            for number, field in enumerate(layout.fields):
                own = (
                    np.searchsorted(lasts, field.variables.max())
                    if len(named) < len(layout.fields)
                    else number
                )
                fields.append(
                    _described(dataset, dataset.variables[self.header.fields[own]], field)
                )
            # A field that names a mask has said where its land is.
            unmasked = {
                n: own for n, own in named.items() if _mask(dataset, dataset.variables[n]) is None
            }
            return Layout(layout.space, tuple(fields), find_dry(dataset, member, unmasked, members))

    def _stored(self, dataset: Dataset, variable: cf.Variable) -> StoredField:
        member = self.header.member_dimension
        chunk = variable.chunking()
        if chunked := isinstance(chunk, list):
            # Blocks are whole chunks, so a cache for each field would only cost memory.
            variable.set_var_chunk_cache(size=0)
        return StoredField(
            variable,
            variable.dimensions.index(member) if member else None,
            block_shape(variable.shape, tuple(map(int, chunk)) if chunked else None),
            encoding(variable),
            _sea(dataset, variable, [name for name in variable.dimensions if name != member]),
        )


def _described(dataset: Dataset, variable: cf.Variable, field: Field) -> Field:
    units = cf.text(variable, "units")
    said = " ".join(cf.text(variable, k) for k in ("standard_name", "long_name", "units_metadata"))
    field = replace(
        field,
        units="" if _NO_UNIT.fullmatch(units) else units,
        is_anomaly=bool(_ANOMALY.search(said)),
    )
    if field.axes or field.levels is None or field.levels.ndim > 1:
        return field
    # The levels of a grid may be the file's own, and are then of their kind.
    for own in (dataset.variables[d] for d in variable.dimensions if d in dataset.variables):
        if (
            cf.is_numeric(own)
            and own.shape == field.levels.shape
            and cf.role(own) in ("z", "pressure")
        ):
            levels = cf.values_along(own, own.dimensions)
            if np.allclose(np.sort(levels), field.levels, atol=0):
                across = [Coordinate()] * field.points.shape[1]
                return replace(field, axes=(*across, vertical_axis(own, levels)))
    return field


def _sea(dataset: Dataset, variable: cf.Variable, dimensions: list[str]) -> Mask | bool:
    if (mask := _mask(dataset, variable)) is None:
        return True
    sea = _SEA_IN_MASK[cf.text(mask, "standard_name")]
    return np.asarray(cf.values_along(mask, dimensions) == sea)


def _mask(dataset: Dataset, variable: cf.Variable) -> cf.Variable | None:
    """Only a mask that the field refers to counts: air temperature has values over land."""
    for attribute in "ancillary_variables", "coordinates":
        for name in cf.text(variable, attribute).split():
            mask = dataset.variables.get(name)
            is_sound = mask is not None and cf.is_numeric(mask) and mask.size
            if mask is not None and is_sound and cf.text(mask, "standard_name") in _SEA_IN_MASK:
                return mask
    return None
