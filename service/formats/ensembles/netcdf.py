"""CF NetCDF, versions 3 and 4."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from netCDF4 import Dataset

from da_engine.core.arrays import Ints, Mask
from da_engine.geometry.layout import Layout
from service.formats.encoding import encoding
from service.formats.ensembles import cf
from service.formats.ensembles.coordinates import read_layout
from service.formats.ensembles.dataset import check_dataset, open_dataset
from service.formats.ensembles.selection import find_fields, find_member_dimension
from service.formats.ensembles.source import Header
from service.formats.ensembles.stored import StoredField, block_shape

_SEA_IN_MASK = {"sea_binary_mask": 1, "land_binary_mask": 0}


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

    def layout(self, numbers: Sequence[Ints]) -> Layout | None:
        named = dict(zip(self.header.fields, numbers, strict=True))
        with open_dataset(self._path) as dataset:
            return read_layout(dataset, self.header.member_dimension, named)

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


def _sea(dataset: Dataset, variable: cf.Variable, dimensions: list[str]) -> Mask | bool:
    """Only a mask that the field refers to counts: air temperature has values over land."""
    for attribute in "ancillary_variables", "coordinates":
        for name in cf.text(variable, attribute).split():
            mask = dataset.variables.get(name)
            if mask is not None and cf.is_numeric(mask) and mask.size:
                sea = _SEA_IN_MASK.get(cf.text(mask, "standard_name"))
                if sea is not None:
                    return np.asarray(cf.values_along(mask, dimensions) == sea)
    return True
