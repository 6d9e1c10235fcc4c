"""From a file to a reading: unpack it, tell its format by its content, and map its columns."""

from collections.abc import Collection, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from da_engine.core.errors import InputError
from da_engine.geometry.coordinate import Kind
from service.formats.hdf5 import is_netcdf
from service.formats.observations.assemble import assemble, no_observations
from service.formats.observations.axes import with_fitting_level
from service.formats.observations.cf import open_cf
from service.formats.observations.dart import is_dart, open_dart
from service.formats.observations.decoding import to_utf8
from service.formats.observations.delimited import open_delimited
from service.formats.observations.frame import Frame, check_size
from service.formats.observations.ioda import is_ioda, open_ioda
from service.formats.observations.names import Names
from service.formats.observations.netcdf import read_variables
from service.formats.observations.parquet import open_parquet
from service.formats.observations.records import is_json, open_json
from service.formats.observations.roles import assign_roles
from service.formats.observations.unpacking import compression_of, unpack
from service.formats.observations.workbook import open_workbook
from service.schemas.reading import HowRead, Reading
from service.schemas.table import Table

_REFUSED = {
    b"7z\xbc\xaf": "a 7z archive; use zip or gzip",
    b"Rar!\x1a": "a RAR archive; use zip or gzip",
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
    revises_places: bool = True,
    levels: Collection[Kind] = (),
) -> Reading:
    """Read a file of observations, or raise `InputError` with the setting that would help.

    Times are seconds since the Unix epoch if `timestamps` is true, plain numbers if it is false,
    and not read if it is None. `max_bytes` caps the unpacked size, in which a value that is read
    counts as at least 32 bytes. Values are left in the file's units: see `converting`.
    Unless `revises_places`, several values at one index or location all count. `levels` are
    the model's kinds of level, for a file that has several.
    """
    names, how = Names(table, sensors, inputs), HowRead()
    how.compression = compression_of(path)
    if how.compression:
        with TemporaryDirectory() as folder:
            unpacked = Path(folder, "unpacked")
            unpack(path, unpacked, table.member, how, max_bytes)
            frame = _open(unpacked, table, names, how, max_bytes)
    else:
        frame = _open(path, table, names, how, max_bytes)
    if frame.is_empty:
        if frame.columns and not frame.is_closed:  # a line of prose must not pass for a header
            assign_roles(frame, table, names, None)
        return no_observations(frame)
    roles = with_fitting_level(frame, assign_roles(frame, table, names, timestamps), table, levels)
    return assemble(frame, roles, table, names, timestamps, max_bytes, revises_places)


def _open(path: Path, table: Table, names: Names, how: HowRead, max_bytes: int) -> Frame:
    check_size(path.stat().st_size, max_bytes)
    with path.open("rb") as file:
        start = file.read(512)
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise InputError("file", "it is a tar archive; send the file in it, or use zip")
    for signature, what in _REFUSED.items():
        if start.startswith(signature):
            raise InputError("file", f"it is {what}")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        how.format = "xlsx" if start.startswith(b"PK") else "xls"
        return open_workbook(path, table, names, how, max_bytes)
    if start.startswith(b"PAR1\x15"):
        how.format = "parquet"
        return open_parquet(path, how, max_bytes)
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
    if is_json(text):
        how.format = "json"
        return open_json(text, table, names, how, max_bytes)
    return open_delimited(text, names, how, max_bytes)
