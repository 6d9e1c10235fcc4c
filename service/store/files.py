"""The bytes of files, on any fsspec file system. A file is written once and never changed."""

import hashlib
import io
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from fsspec import url_to_fs

from service.core.errors import SetupError, StorageError
from service.core.settings import Settings
from service.store.tables import File

log = logging.getLogger(__name__)

CHUNK_BYTES = 2**20
_PIECE_BYTES = 8 * CHUNK_BYTES


@contextmanager
def _as_storage_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each back end has exceptions of its own
        raise StorageError(f"{type(error).__name__}: {error}") from error


def _for_s3(options: dict[str, Any]) -> dict[str, Any]:
    """The operator's options, over our defaults."""
    # S3 expects a 500 or a 503 to be tried again, which botocore does and s3fs does not.
    retries = {"mode": os.environ.get("AWS_RETRY_MODE") or "standard"}
    config = {"retries": retries} | options.get("config_kwargs", {})
    # By default s3fs holds 50 MB for each open file.
    return {"default_block_size": _PIECE_BYTES} | options | {"config_kwargs": config}


def _sync_folder(path: str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot, and need not
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


class FileWriter:
    """Fills a new file piece by piece. `finish` completes its row, for the caller to insert."""

    def __init__(self, file: File, target: IO[bytes], local_folder: str | None) -> None:
        self._file, self._target, self._local_folder = file, target, local_folder
        self._digest = hashlib.sha256()
        self._size = 0

    def write(self, chunk: bytes | bytearray) -> None:
        self._digest.update(chunk)
        self._size += len(chunk)
        with _as_storage_error():
            self._target.write(chunk)

    def finish(self) -> None:
        with _as_storage_error():
            if self._local_folder:  # the bytes and their name must be on disk before the row is
                self._target.flush()
                os.fsync(self._target.fileno())
                _sync_folder(self._local_folder)
            self._target.close()
        self._file.size, self._file.sha256 = self._size, self._digest.hexdigest()

    def close(self) -> None:
        with suppress(StorageError), _as_storage_error():
            self._target.close()


class _Reader(io.RawIOBase):
    """A remote store can fail at any read, long after the file was opened."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source = source

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _as_storage_error():
            piece = self._source.read(min(len(buffer), _PIECE_BYTES))
        buffer[: len(piece)] = piece
        return len(piece)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._source.seek(offset, whence)

    def close(self) -> None:
        self._source.close()
        super().close()


class FileStore:
    def __init__(self, settings: Settings) -> None:
        url = settings.storage_url or str(settings.data_dir.resolve() / "files")
        is_s3 = url.startswith(("s3://", "s3a://"))
        try:
            options = _for_s3(settings.storage_options) if is_s3 else settings.storage_options
            # A cached listing would hide the files that other processes have written since.
            self._fs, self._root = url_to_fs(url, use_listings_cache=False, **options)
        except (ImportError, TypeError, ValueError) as error:
            raise SetupError(f"UNDRIFT_STORAGE_URL cannot be used: {error}") from None
        if is_s3:
            # s3fs's own tries multiply botocore's, and only they cover a body that breaks off.
            self._fs.retries = 2
        self.is_local = getattr(self._fs, "local_file", False) is True

    def writer(self, file: File) -> FileWriter:
        with _as_storage_error():
            if self.is_local:
                self._fs.makedirs(self._root, exist_ok=True)
            target = self._fs.open(self._path(file.id), "wb")
        return FileWriter(file, target, self._root if self.is_local else None)

    def open(self, file_id: str) -> IO[bytes]:
        with _as_storage_error():
            return io.BufferedReader(_Reader(self._fs.open(self._path(file_id), "rb")))

    def pieces(self, file_id: str, part: range) -> Iterator[bytes]:
        """These bytes of a file. A remote store is asked for no others."""
        most = CHUNK_BYTES if self.is_local else _PIECE_BYTES
        path, left = self._path(file_id), len(part)
        with _as_storage_error(), self._fs.open(path, "rb", cache_type="none") as source:
            source.seek(part.start)
            while left:
                if not (piece := source.read(min(left, most))):
                    raise EOFError(f"{file_id} is shorter than its record says")
                left -= len(piece)
                yield piece

    def names(self) -> list[str]:
        """Of all that the store holds, whether or not a row names it."""
        with _as_storage_error():
            return [path.rpartition("/")[2] for path in self._fs.ls(self._root, detail=False)]

    def local_path(self, file_id: str, scratch: Path) -> Path:
        """A path for reading only: the stored file itself, or else a copy under `scratch`."""
        with _as_storage_error():
            if self.is_local:
                return Path(self._path(file_id)).resolve(strict=True)
            self._fs.get_file(self._path(file_id), str(scratch / file_id))
        return scratch / file_id

    def remove(self, file_ids: Iterable[str]) -> None:
        """Failure is only logged: bytes that no row names waste space, and do no other harm."""
        for file_id in file_ids:
            try:
                with _as_storage_error(), suppress(FileNotFoundError):
                    self._fs.rm_file(self._path(file_id))
            except StorageError as error:
                log.warning("Could not remove %s: %s", file_id, error)

    def is_up(self) -> bool:
        probe = File()
        try:
            writer = self.writer(probe)
            writer.write(b"probe")
            writer.finish()
        except StorageError:
            return False
        self.remove([probe.id])
        return True

    def _path(self, file_id: str) -> str:
        return f"{self._root}/{file_id}"
