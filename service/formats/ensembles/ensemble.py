"""An ensemble file of any format, as a matrix of members by variables."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError
from da_engine.geometry.layout import Layout
from da_engine.spec.grid import Grid
from service.formats.ensembles import npy
from service.formats.ensembles.layouts import layout_on_grid, placeless_layout
from service.formats.ensembles.netcdf import NetcdfSource
from service.formats.ensembles.source import Header, Source
from service.formats.hdf5 import is_netcdf


@dataclass(eq=False)
class EnsembleFile:
    members: Floats
    """(K, n) the valid cells of each field in file order, one field after another."""
    layout: Layout
    _source: Source
    _path: Path
    _numbers: Sequence[Ints]

    @property
    def header(self) -> Header:
        return self._source.header

    @property
    def media_type(self) -> str:
        return self.header.media_type

    def write(self, members: Floats, path: Path) -> dict[str, int]:
        """Copy the original file, which must still exist, to `path` with these members in it.

        NaN is written as missing. A value that the file's type, packing or valid range cannot
        hold is clipped; the result counts those, for each field that has any.
        """
        if members.shape != (shape := (self.header.members, self.layout.size)):
            raise ValueError(f"the file holds members of shape {shape}, not {members.shape}")
        shutil.copyfile(self._path, path)
        with self._source.stored(Path(path)) as stored:
            fields = zip(self.header.fields, stored, self._numbers, strict=True)
            clipped = {name: field.write(numbers, members) for name, field, numbers in fields}
        return {name: count for name, count in clipped.items() if count}


def describe_ensemble(
    path: Path,
    *,
    member_dimension: str | None = None,
    fields: Sequence[str] | None = None,
    single: bool = False,
) -> Header:
    """Check what can be checked without reading values or coordinates."""
    return _source(Path(path), member_dimension, fields, single).header


def open_ensemble(
    path: Path,
    *,
    member_dimension: str | None = None,
    fields: Sequence[str] | None = None,
    grid: Grid | None = None,
    single: bool = False,
    literal: bool = False,
) -> EnsembleFile:
    """Read a .npy or NetCDF ensemble or, if `single`, one forecast as an ensemble of one.

    A cell that no member has a value for is land, and is left out. Any other missing or infinite
    value is NaN. A `grid` replaces the file's own coordinates. If `literal`, they are read as
    release 0.1.0 read them: angles without units as degrees, and no axis from a unit of pressure.
    """
    source = _source(Path(path), member_dimension, fields, single)
    header = source.header
    _check_memory(header)
    with source.stored() as stored:
        numbers, size = [], 0
        for field in stored:
            valid = field.valid()
            numbers.append(np.where(valid, size + valid.cumsum().reshape(valid.shape) - 1, -1))
            size += int(valid.sum())
        if not size:
            raise InputError(
                "forecast_file",
                "every value of every member is NaN or a fill value; check the run that wrote it",
            )
        members = np.empty((header.members, size))
        for field, its_numbers in zip(stored, numbers, strict=True):
            field.read(its_numbers, members)
    named = dict(zip(header.fields, numbers, strict=True))
    layout = layout_on_grid(grid, named) if grid else source.layout(numbers, literal)
    layout = source.described(layout or placeless_layout(named), numbers, members)
    return EnsembleFile(members, layout, source, Path(path), numbers)


def _source(
    path: Path, member_dimension: str | None, fields: Sequence[str] | None, single: bool
) -> Source:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(npy.MAGIC):
        return npy.NpySource(path, member_dimension, fields, single)
    if is_netcdf(start):
        return NetcdfSource(path, member_dimension, fields, single)
    looks = {b"": "empty", b"PK": "a zip or .npz archive", b"\x1f\x8b": "gzipped", b"GR": "GRIB"}
    raise InputError(
        "forecast_file",
        f"the file is {looks.get(start[:2], 'of an unknown format')}; upload the bytes of a .npy "
        "or NetCDF file",
    )


def _check_memory(header: Header) -> None:
    # A small compressed file can declare any size.
    needed = 8 * (header.members + 1) * header.cells
    if needed > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise InputError(
            "forecast_file",
            f"{header.members} members of {header.cells} values need {needed / 1e9:.0f} GB, and "
            f"the worker has {memory / 1e9:.0f} GB; send fewer fields or a smaller region",
        )
