"""What a handler is given, and what it gives back."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from da_engine.plan import Plan
from da_engine.results.checkpoint import Arrays
from service.intake.observations import Uploads
from service.jobs.kinds import KINDS
from service.schemas.results import Result
from service.store import Store, Transaction
from service.store.files import CHUNK_BYTES
from service.store.resources import look_up
from service.store.tables import File, Job, Json
from service.streams.packing import read_arrays, write_arrays
from service.streams.snapshot import Snapshot
from service.streams.stream import OpenStream, open_stream


class Interrupted(Exception):
    """The job was cancelled, deleted or given to another attempt. Let this propagate."""


class Attempt:
    """One try at a job. It may be repeated or abandoned, so it writes SQL only by its `Outcome`."""

    def __init__(self, store: Store, job: Job) -> None:
        self.job_id, self.owner, self.arrival = job.id, job.owner, job.arrival
        self.request, self.stream_id = job.request, job.stream_id
        self.taken: Snapshot | None = None
        """The snapshot, if this attempt took one from the stream."""
        self.fraction = 0.0
        self.interrupted = False
        self.pause: Callable[[], None] | None = None
        """Set when other jobs are to run at the next call of `progress`."""
        self.settings, self.uploads = store.settings, Uploads(self.path, store.settings)
        self.saved: list[File] = []
        self.has_read_files = False
        self._store, self._job = store, job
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
        """Open the job's stream, which no other job changes while this one holds it."""
        assert self.stream_id is not None
        assert (self.taken or self._job.snapshot_id) is None, "the stream may have moved on"
        return open_stream(self._store, self.owner, self.stream_id)

    def snapshot(self, check_rows: Callable[[Plan, int], None] | None = None) -> Snapshot:
        """Take what this kind of job reads of its stream, which may then move on. Call it once.

        `check_rows` may refuse the record while it is gathered, by its number of rows so far.
        """
        if self._job.snapshot_id:
            with self._store.files.open(self._job.snapshot_id) as file:
                return Snapshot.unpack(read_arrays(file))
        stream = self.stream()

        def on_rows(count: int) -> None:
            if check_rows:
                check_rows(stream.plan, count)
            self.progress(0)

        if KINDS[self._job.kind].stream == "reads_record":
            self.taken = Snapshot.of_record(stream, on_rows)
        else:
            self.taken = Snapshot.of_state(stream)
        return self.taken

    def path(self, file_id: str) -> Path:
        """Give a local path, for reading only, to one of the owner's files or this attempt's."""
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

    def save_arrays(self, arrays: Arrays, name: str) -> File:
        """Store a new file of the job's stream, which clients do not see."""
        with (path := self.scratch / name).open("wb") as target:
            write_arrays(arrays, target)
        file = self.save(path, name)
        file.stream_id = self.stream_id
        return file

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()


@dataclass(frozen=True)
class Outcome:
    """What a handler gives back, for the runner to commit."""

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
    """Makes the outcome from the finished parts' outputs, in order, and whether they are all of
    them. Until they are, only its `result` is used."""
