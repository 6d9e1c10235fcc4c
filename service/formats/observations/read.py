"""From a file to a reading: unpack it, tell its format by its content, and map its columns."""

import gzip
import zlib
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from da_engine.core.errors import InputError
from service.formats.hdf5 import is_netcdf
from service.formats.observations.assemble import assemble
from service.formats.observations.cf import open_cf
from service.formats.observations.dart import is_dart, open_dart
from service.formats.observations.decoding import to_utf8
from service.formats.observations.delimited import open_delimited
from service.formats.observations.frame import Frame, check_size
from service.formats.observations.ioda import is_ioda, open_ioda
from service.formats.observations.names import Names
from service.formats.observations.netcdf import read_variables
from service.formats.observations.roles import assign_roles
from service.formats.observations.workbook import open_workbook
from service.schemas.reading import HowRead, Reading
from service.schemas.table import Table

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "gzipped twice; once is enough",
    b"BZh91AY": "compressed by bzip2; use gzip",
    b"\xfd7zXZ": "compressed by xz; use gzip",
    b"\x28\xb5\x2f\xfd": "compressed by zstd; use gzip",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"%PDF-": "a PDF document; send the table as CSV",
}


def read_observations(
    path: Path,
    table: Table,
    *,
    sensors: Sequence[str],
    inputs: Sequence[str] = (),
    timestamps: bool | None,
    max_bytes: int,
) -> Reading:
    """Read a file of observations, or raise `InputError` with the setting that would help.

    Times are seconds since the Unix epoch if `timestamps` is true, plain numbers if it is false,
    and not read if it is None. `max_bytes` caps the unpacked size, in which a value that is read
    counts as at least 32 bytes.
    """
    names, how = Names(table, sensors, inputs), HowRead()
    if _start(path).startswith(b"\x1f\x8b"):
        how.compression = "gzip"
        with TemporaryDirectory() as folder:
            unpacked = Path(folder, "unpacked")
            _gunzip(path, unpacked, max_bytes)
            frame = _open(unpacked, table, names, how, max_bytes)
    else:
        frame = _open(path, table, names, how, max_bytes)
    return assemble(frame, assign_roles(frame, table, names, timestamps), table, names, timestamps)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _gunzip(source: Path, target: Path, max_bytes: int) -> None:
    try:
        with gzip.open(source) as packed, target.open("wb") as unpacked:
            while block := packed.read(2**20):
                check_size(unpacked.tell() + len(block), max_bytes)
                unpacked.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError("file", f"its gzip data is damaged or cut short: {error}") from None


def _open(path: Path, table: Table, names: Names, how: HowRead, max_bytes: int) -> Frame:
    check_size(path.stat().st_size, max_bytes)
    start = _start(path)
    for signature, what in _REFUSED.items():
        if start.startswith(signature):
            raise InputError("file", f"it is {what}")
    if start.startswith(b"PK\x03\x04"):
        how.format = "xlsx"
        return open_workbook(path, table, names, how, max_bytes)
    if is_netcdf(start):
        variables = read_variables(path, max_bytes)
        if is_ioda(variables):
            how.format = "ioda"
            return open_ioda(variables, how, max_bytes)
        how.format = "netcdf"
        return open_cf(variables, table, how, max_bytes)
    text = to_utf8(path.read_bytes(), table.encoding, names.wanted, how)
    if is_dart(text):
        how.format = "dart"
        return open_dart(text, how)
    return open_delimited(text, names, how, max_bytes)
