"""What a handler is given, and what it gives back."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from service.intake.observations import Uploads
from service.schemas.results import Result
from service.store import Store, Transaction
from service.store.files import CHUNK_BYTES
from service.store.resources import look_up
from service.store.tables import File, Json
from service.streams.stream import OpenStream


class Interrupted(Exception):
    """The job was cancelled, deleted or given to another attempt. Let this propagate."""


class Attempt:
    """One try at a job. It may be repeated or abandoned, so it writes SQL only by its `Outcome`."""

    def __init__(
        self,
        store: Store,
        job_id: str,
        owner: str,
        stream_id: str | None,
        arrival: int,
        request: Json,
    ) -> None:
        self.job_id, self.owner, self.stream_id = job_id, owner, stream_id
        self.arrival, self.request = arrival, request
        self.fraction = 0.0
        self.interrupted = False
        self.pause: Callable[[], None] | None = None
        """Set when other jobs are to run at the next call of `progress`."""
        self.settings, self.uploads = store.settings, Uploads(self.path, store.settings)
        self.saved: list[File] = []
        self.has_read_files = False
        self._store = store
        self._folder: TemporaryDirectory[str] | None = None

    def progress(self, fraction: float) -> None:
        """Note how far the work is, from 0 to 1. Cheap enough to call at every step.

        A job that is not urgent may stand still in here, while urgent ones run in its process.
        """
        if pause := self.pause:
            pause()
            self.pause = None
        if self.interrupted:
            raise Interrupted
        self.fraction = fraction

    def stream(self) -> OpenStream:
        """The job's stream, which no other job changes while this one runs."""
        assert self.stream_id is not None
        return OpenStream(self._store, self.owner, self.stream_id)

    def path(self, file_id: str) -> Path:
        """One of the owner's files or of this attempt's, as a local path for reading only."""
        self.has_read_files = True
        if all(file.id != file_id for file in self.saved):
            look_up(self._store, File, self.owner, file_id)
        return self._store.files.local_path(file_id, self.scratch)

    @cached_property
    def scratch(self) -> Path:
        """A folder that lasts as long as the attempt."""
        self._folder = TemporaryDirectory(prefix="undrift-job-")
        return Path(self._folder.name)

    def save(
        self, content: bytes | Path, name: str, media_type: str = "application/octet-stream"
    ) -> File:
        """Store a new file. It is kept if it is in `Outcome.files`, or `apply` adds its row."""
        file = File(owner=self.owner, name=name, media_type=media_type)
        self.saved.append(file)
        source = content.open("rb") if isinstance(content, Path) else io.BytesIO(content)
        with source, closing(self._store.files.writer(file)) as writer:
            while chunk := source.read(CHUNK_BYTES):
                writer.write(chunk)
            writer.finish()
        return file

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()


@dataclass(frozen=True)
class Outcome:
    result: Result
    files: Mapping[str, File] = field(default_factory=dict)
    """Linked from `result.files` under these names, and deleted with the job."""
    apply: Callable[[Transaction], None] | None = None
    """Runs in the transaction that marks the job succeeded, with its stream locked."""


Handler: TypeAlias = Callable[[Attempt], Outcome]


@dataclass(frozen=True)
class FanOut:
    """A handler that spreads its job over all workers. `attempt` always describes the whole job."""

    split: Callable[[Attempt], Sequence[Json] | Outcome]
    """The parts' requests, or the outcome of a job too small to be worth splitting."""
    run: Callable[[Attempt, Json], Any]
    """One part's output, as JSON. Files that it saves last until the whole job ends."""
    gather: Callable[[Attempt, list[Any], bool], Outcome]
    """From the finished parts' outputs, in order, and whether they are all of them. Until they
    are, only the outcome's `result` is used."""
