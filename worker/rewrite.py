"""A stream's new segments, held back until its job commits."""

import io
from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import insert

from da_engine.core.arrays import Floats
from da_engine.plan import Plan
from da_engine.results.checkpoint import Arrays
from da_engine.results.findings import Finding
from da_engine.results.outcomes import Fits, Track
from da_engine.results.sketches import Trace
from da_engine.results.windows import WindowReport, summarise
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
from service.streams.stream import OpenStream
from worker.attempt import Attempt

_INLINE_BYTES = 2**18
_BEFORE_ALL = -(2**62)
_INSERT = insert(Segment)


class Rewrite:
    """Replaces the segments that end at the cycle `since` or later."""

    def __init__(self, attempt: Attempt, stream: OpenStream, since: int) -> None:
        archive, self._cycle_of = stream.archive, stream.spec.method.cycle_of
        self._attempt, self._stream, self._archive = attempt, stream, archive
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
        plan: Plan | None = None,
    ) -> None:
        """Add a segment, with the tally as it now stands. `analyses` come with their instants.

        They also come with the `plan`, which an external stream lacks until its first is stored.
        """
        self._last_cycle = last_cycle
        if analyses and len(analyses[0]):
            history = History(**vars(analyses[0]), time=analyses[1])
            self._written, self.time = history[-1:], float(history.time[-1])
            self.put("history", history.pack(""))
        counts = self.tally.counts.plus(fits.verdict)
        sums = self.tally.sums.plus(ledger, fits, self._cycle_of, plan)
        self.tally = replace(self.tally, counts=counts, sums=sums)
        self.put("tally", self.tally.pack())
        self.put("ledger", pack_ledger(ledger, fits))

    def add_to_tally(
        self,
        log_likelihood: float,
        windows: Sequence[WindowReport],
        events: list[Finding],
        findings: list[Finding],
        curves: list[Trace],
    ) -> None:
        """Add what the next segment's analyses brought, besides their means and variances."""
        by_code = {event.code: event for event in (*self.tally.events, *events)}
        self.tally = replace(
            self.tally,
            log_likelihood=self.tally.log_likelihood + log_likelihood,
            events=list(by_code.values()),
            findings=findings,
            curves=curves,
            windows=summarise([self.tally.windows, *windows]),
        )

    def put(self, aspect: Aspect, arrays: Arrays) -> None:
        """Add an aspect to the segment that was added last."""
        assert self._last_cycle is not None
        if aspect == "checkpoint":
            self._checkpoints.append(self._last_cycle)
        content, file_id = None, None
        if sum(array.nbytes for array in arrays.values()) <= _INLINE_BYTES:
            write_arrays(arrays, buffer := io.BytesIO())
            content = buffer.getvalue()
        else:
            self._files.append(file := self._attempt.save_arrays(arrays, aspect))
            file_id = file.id
        self._segments.append(
            {
                "stream_id": self._stream.id,
                "aspect": aspect,
                "last_cycle": self._last_cycle,
                "time": self.time,
                "content": content,
                "file_id": file_id,
            }
        )

    def apply(self, session: Transaction) -> None:
        if not self.only_appends:
            drop_segments(session, self._stream.id, self.since)
        session.add_all(self._files)
        if self._segments:
            session.connection().execute(_INSERT, self._segments)
        keep = self._attempt.settings.keep_checkpoints
        if spare := self._stream.spare_checkpoints(self._checkpoints, keep):
            drop_checkpoints(session, self._stream.id, spare)
