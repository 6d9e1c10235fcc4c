"""Compressed files and zip archives, unpacked no further than the limit."""

import bz2
import gzip
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any

from da_engine.core.errors import InputError
from service.formats.observations.frame import check_size
from service.formats.observations.names import quote
from service.schemas.reading import Compression, HowRead

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_SIGNATURES: dict[Compression, tuple[bytes, ...]] = {
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(b"BZh%d1AY" % level for level in range(1, 10)),
    "xz": (b"\xfd7zXZ",),
    "zstd": (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"),  # pzstd starts with a skippable frame
    "zip": (b"PK\x03\x04",),
}
_STREAMS: dict[Compression, Callable[[Path], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": zstd.open,
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_DAMAGE_TO_ZIP = (zipfile.BadZipFile, ValueError, NotImplementedError, OSError)


def compression_of(path: Path) -> Compression | None:
    """A workbook is a zip archive too, but is read as it is."""
    with path.open("rb") as file:
        start = file.read(8)
    kind = next((kind for kind, marks in _SIGNATURES.items() if start.startswith(marks)), None)
    if kind == "zip":
        with _archive(path) as archive:
            if "mimetype" in archive.namelist():
                raise InputError("file", "it is an OpenDocument file; save it as .xlsx or CSV")
            if "[Content_Types].xml" in archive.namelist():
                return None
    return kind


def unpack(source: Path, target: Path, member: str | None, how: HowRead, max_bytes: int) -> None:
    """Undo `how.compression`."""
    assert how.compression is not None
    if how.compression == "zip":
        with _archive(source) as archive:
            chosen = _member(archive, member)
            how.member = chosen.filename[:200]
            _copy(archive.open(chosen), target, how, max_bytes)
    else:
        _copy(_STREAMS[how.compression](source), target, how, max_bytes)
    if inner := compression_of(target):
        raise InputError(
            "file", f"it is compressed twice, by {inner} and {how.compression}; once is enough"
        )


def _copy(packed: Any, target: Path, how: HowRead, max_bytes: int) -> None:
    with packed, target.open("wb") as unpacked:
        while True:
            try:
                block = packed.read(2**20)
            except _DAMAGE as error:
                reason = f"its {how.compression} data is damaged or cut short: {error}"
                raise InputError("file", reason) from None
            if not block:
                return
            check_size(unpacked.tell() + len(block), max_bytes)
            unpacked.write(block)


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except _DAMAGE_TO_ZIP as error:
        reason = f"it is not a readable .xlsx workbook or zip archive: {quote(error)}"
        raise InputError("file", reason) from None


def _member(archive: zipfile.ZipFile, pattern: str | None) -> zipfile.ZipInfo:
    files = [
        each
        for each in archive.infolist()
        if each.filename[-1:] not in ("", "/")
        and not PurePosixPath(each.filename).name.startswith(".")  # as macOS adds them
    ]
    chosen = [each for each in files if each.filename == pattern] or [
        each
        for each in files
        if any(fnmatchcase(each.filename, start + (pattern or "*")) for start in ("", "*/"))
    ]
    if len(chosen) != 1:
        listed = ", ".join(quote(each.filename) for each in (chosen or files)[:12])
        raise InputError(
            "table.member", f"name one file of the zip archive, which holds {listed or 'none'}"
        )
    # With the other methods, zipfile unpacks without a limit before it returns a byte.
    is_plain = chosen[0].compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if chosen[0].flag_bits & 1 or not is_plain:
        raise InputError(
            "file",
            "the zip archive is encrypted or not deflated; send the file in it, or gzip that",
        )
    return chosen[0]
