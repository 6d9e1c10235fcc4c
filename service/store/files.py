"""The bytes of files, on any fsspec file system. A file is written once and never changed."""

import hashlib
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from fsspec import url_to_fs

from service.errors import SetupError, StorageError
from service.settings import Settings
from service.store.tables import File

log = logging.getLogger(__name__)

CHUNK_BYTES = 2**20


@contextmanager
def _as_storage_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each back end has exceptions of its own
        raise StorageError(f"{type(error).__name__}: {error}") from error


class FileWriter:
    """Fills a new file piece by piece. `finish` completes its row, for the caller to insert."""

    def __init__(self, file: File, target: IO[bytes], local: bool) -> None:
        self._file, self._target, self._local = file, target, local
        self._digest = hashlib.sha256()
        self._size = 0

    def write(self, chunk: bytes | bytearray) -> None:
        self._digest.update(chunk)
        self._size += len(chunk)
        with _as_storage_error():
            self._target.write(chunk)

    def finish(self) -> None:
        with _as_storage_error():
            if self._local:  # the bytes must be on disk before a row promises them
                self._target.flush()
                os.fsync(self._target.fileno())
            self._target.close()
        self._file.size, self._file.sha256 = self._size, self._digest.hexdigest()

    def close(self) -> None:
        with suppress(StorageError), _as_storage_error():
            self._target.close()


class FileStore:
    def __init__(self, settings: Settings) -> None:
        url = settings.storage_url or str(settings.data_dir.resolve() / "files")
        try:
            self._fs, self._root = url_to_fs(url)
        except (ImportError, ValueError) as error:
            raise SetupError(f"UNDRIFT_STORAGE_URL cannot be used: {error}") from None
        self.is_local = getattr(self._fs, "local_file", False) is True

    def writer(self, file: File) -> FileWriter:
        with _as_storage_error():
            if self.is_local:
                self._fs.makedirs(self._root, exist_ok=True)
            return FileWriter(file, self._fs.open(self._path(file.id), "wb"), self.is_local)

    def open(self, file_id: str) -> IO[bytes]:
        with _as_storage_error():
            source: IO[bytes] = self._fs.open(self._path(file_id), "rb")
        return source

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
