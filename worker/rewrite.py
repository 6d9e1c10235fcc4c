"""A stream's new segments, held back until its job commits."""

import io
from dataclasses import replace

from sqlalchemy import insert

from da_engine.core.arrays import Floats
from da_engine.methods.record import Record
from da_engine.results.checkpoint import Arrays
from da_engine.results.findings import Finding
from da_engine.results.outcomes import Fits, Track
from da_engine.results.windows import summarise
from service.store import Transaction
from service.store.tables import File, Segment
from service.streams.archive import (
    Aspect,
    History,
    Stored,
    drop_checkpoints,
    drop_segments,
    pack_ledger,
)
from service.streams.ledger import Ledger
from service.streams.packing import write_arrays
from service.streams.pruning import spare_checkpoints
from service.streams.stream import OpenStream
from worker.attempt import Attempt

_INLINE_BYTES = 2**18
_BEFORE_ALL = -(2**62)
_INSERT = insert(Segment)


class Rewrite:
    """Replaces the segments that end at the cycle `since` or later."""

    def __init__(self, attempt: Attempt, stream: OpenStream, since: int) -> None:
        archive, self._cycle_of = stream.archive, stream.spec.method.cycle_of
        self._attempt, self._archive, self._can_replay = attempt, archive, not stream.is_external
        self._segments: list[dict[str, object]] = []
        self._files: list[File] = []
        self._written: History | None = None
        self._checkpoints = archive.checkpoint_cycles()
        self.reopened = 0
        """How many rows `reopen` gave."""
        last = archive.last("tally")
        self.only_appends = last is None or last.last_cycle < since
        """Whether every stored segment stays."""
        self._start_after(last if self.only_appends else archive.last("tally", since), since)

    def _start_after(self, kept: Stored | None, since: int) -> None:
        self.since, self._last_cycle = since, kept.last_cycle if kept else None
        self.tally, self.time = self._archive.tally(kept), kept.time if kept else None
        self._checkpoints = [cycle for cycle in self._checkpoints if cycle < since]

    def reopen(self) -> list[Ledger]:
        """Move `since` back to just after a checkpoint. Gives the rows that must be redone too."""
        checkpoint = max(self._checkpoints, default=None)
        if checkpoint == self._last_cycle:
            return []
        since = _BEFORE_ALL if checkpoint is None else checkpoint + 1
        ledgers = [rows for rows, _ in self._archive.ledgers(since, before=self.since)]
        self.reopened = sum(map(len, ledgers))
        self.only_appends = False
        self._start_after(self._archive.last("tally", since), since)
        return ledgers

    @property
    def latest_analysis(self) -> History | None:
        return self._written or self._archive.latest_analysis(self.since)

    def add_segment(
        self,
        last_cycle: int,
        ledger: Ledger,
        fits: Fits,
        analyses: tuple[Track, Floats] | None = None,
    ) -> None:
        """`analyses` come with their instants. Call `note` first, for what else they brought."""
        self._last_cycle = last_cycle
        if analyses and len(analyses[0]):
            history = History(**vars(analyses[0]), time=analyses[1])
            self._written, self.time = history[-1:], float(history.time[-1])
            self.put("history", history.pack(""))
        counts = self.tally.counts.plus(fits.verdict)
        sums = self.tally.sums.plus(ledger, fits, self._cycle_of)
        self.tally = replace(self.tally, counts=counts, sums=sums)
        self.put("tally", self.tally.pack())
        self.put("ledger", pack_ledger(ledger, fits))

    def note(self, record: Record, events: list[Finding], findings: list[Finding]) -> None:
        by_code = {event.code: event for event in (*self.tally.events, *events)}
        self.tally = replace(
            self.tally,
            log_likelihood=self.tally.log_likelihood + record.log_likelihood,
            events=list(by_code.values()),
            findings=findings,
            windows=summarise([self.tally.windows, *record.windows]),
        )

    def put(self, aspect: Aspect, arrays: Arrays) -> None:
        """An aspect of the segment that was added last."""
        assert self._last_cycle is not None
        if aspect == "checkpoint":
            self._checkpoints.append(self._last_cycle)
        stream_id, content, file_id = self._archive.stream_id, None, None
        if sum(array.nbytes for array in arrays.values()) <= _INLINE_BYTES:
            write_arrays(arrays, buffer := io.BytesIO())
            content = buffer.getvalue()
        else:
            with (path := self._attempt.scratch / "segment").open("wb") as target:
                write_arrays(arrays, target)
            self._files.append(file := self._attempt.save(path, aspect))
            file_id, file.stream_id = file.id, stream_id
        self._segments.append(
            {
                "stream_id": stream_id,
                "aspect": aspect,
                "last_cycle": self._last_cycle,
                "time": self.time,
                "content": content,
                "file_id": file_id,
            }
        )

    def apply(self, session: Transaction) -> None:
        if not self.only_appends:
            drop_segments(session, self._archive.stream_id, self.since)
        session.add_all(self._files)
        if self._segments:
            session.connection().execute(_INSERT, self._segments)
        keep = self._attempt.settings.keep_checkpoints
        if spare := spare_checkpoints(self._checkpoints, keep, self._can_replay):
            drop_checkpoints(session, self._archive.stream_id, spare)
