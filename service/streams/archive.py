"""A stream's segments, in the store.

A segment covers a run of whole cycles, and is stored as up to five aspects, so that a reader loads
only what it needs:

- `ledger`: the observations, in order, with their fits.
- `history`: the analyses, if there were any.
- `tally`: the totals from the start of the stream to the end of the segment.
- `checkpoint`: what the method needs to go on. The last segment has one; old ones may not.
- `template`: for an external model, the grid and size of its first forecast.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Select, bindparam, delete, func, select
from sqlalchemy.sql.dml import ReturningDelete

from da_engine.core.arrays import Floats
from da_engine.plan import Plan
from da_engine.results.checkpoint import Arrays, Checkpoint, prefixed, within
from da_engine.results.findings import Finding
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.findings.windows import window_findings
from da_engine.results.outcomes import Fits, Track
from da_engine.results.sketches import Trace
from da_engine.results.sketches import file as sketches
from da_engine.results.sums import Sums
from da_engine.results.windows import WindowSummary
from service.schemas.results import Counts
from service.store import Store, Transaction
from service.store.resources import delete_files
from service.store.tables import SEGMENT_FORMAT, Batch, File, Segment
from service.streams.ledger import Ledger
from service.streams.packing import read_arrays

Aspect = Literal["ledger", "history", "tally", "checkpoint", "template"]

_SEGMENTS_AT_ONCE = 100
_NO_BOUND = 2**63 - 1

# Built once, since every batch runs them.
_OF_ASPECT = select(
    Segment.last_cycle, Segment.time, Segment.file_id, Segment.content, Segment.version
).where(Segment.stream_id == bindparam("stream"), Segment.aspect == bindparam("aspect"))
_LAST = (
    _OF_ASPECT.where(Segment.last_cycle < bindparam("before"))
    .order_by(Segment.last_cycle.desc())
    .limit(1)
)
_ONWARD = (
    _OF_ASPECT.where(Segment.last_cycle >= bindparam("since"))
    .order_by(Segment.last_cycle)
    .limit(_SEGMENTS_AT_ONCE)
)
_CYCLES = _OF_ASPECT.with_only_columns(Segment.last_cycle).order_by(Segment.last_cycle)
_DROP = delete(Segment).where(Segment.stream_id == bindparam("stream")).returning(Segment.file_id)
# Naming the aspects lets the primary key find the rows, however old the stream is.
_DROP_SINCE = _DROP.where(
    Segment.aspect.in_(get_args(Aspect)), Segment.last_cycle >= bindparam("since")
)
_DROP_CHECKPOINTS = _DROP.where(
    Segment.aspect == "checkpoint", Segment.last_cycle.in_(bindparam("cycles", expanding=True))
)
_WORDS = TypeAdapter(tuple[Counts, list[Finding], list[Finding], WindowSummary | None])


@dataclass(frozen=True)
class Tally:
    """A stream's totals, from its start to the end of a segment."""

    counts: Counts = field(default_factory=Counts)
    log_likelihood: float = 0.0
    sums: Sums = field(default_factory=Sums.empty)
    events: list[Finding] = field(default_factory=list)
    """What the method has reported on its way: the latest of each code."""
    findings: list[Finding] = field(default_factory=list)
    """The findings on the latest analysis alone."""
    windows: WindowSummary | None = None
    curves: list[Trace] = field(default_factory=list)
    """The learned terms, at the latest analysis."""

    def all_findings(self, plan: Plan) -> list[Finding]:
        of_windows = window_findings(self.windows)
        return [*self.events, *of_windows, *self.findings, *consistency_findings(plan, self.sums)]

    def pack(self) -> Arrays:
        words = _WORDS.dump_json((self.counts, self.events, self.findings, self.windows))
        curves = sketches.pack({0: self.curves}) if self.curves else b""
        return self.sums.pack("sums.") | {
            **({"curves": np.frombuffer(curves, dtype=np.uint8)} if curves else {}),
            "log_likelihood": np.array(self.log_likelihood),
            "words": np.frombuffer(words, dtype=np.uint8),
        }

    @classmethod
    def unpack(cls, arrays: Arrays) -> Self:
        counts, events, findings, windows = _WORDS.validate_json(arrays["words"].tobytes())
        sums = Sums.unpack(arrays, "sums.")
        curves = (
            sketches.unpack(io.BytesIO(arrays["curves"].tobytes()))[0] if "curves" in arrays else []
        )
        return cls(counts, float(arrays["log_likelihood"]), sums, events, findings, windows, curves)


@dataclass(frozen=True, eq=False)
class History(Track):
    """Some of a stream's analyses, with their times."""

    time: Floats
    """The instant of each analysis."""


def pack_ledger(ledger: Ledger, fits: Fits) -> Arrays:
    return ledger.pack("rows.") | fits.pack("fits.")


def unpack_ledger(arrays: Arrays) -> tuple[Ledger, Fits]:
    return Ledger.unpack(arrays, "rows."), Fits.unpack(arrays, "fits.")


def pack_checkpoint(checkpoint: Checkpoint) -> Arrays:
    return prefixed(checkpoint.arrays, "method.") | {"step": np.array(checkpoint.step)}


def unpack_checkpoint(arrays: Arrays) -> Checkpoint:
    return Checkpoint(int(arrays["step"]), within(arrays, "method."))


class Stored(NamedTuple):
    """One aspect of one segment: see the table `Segment`."""

    last_cycle: int
    time: float | None
    file_id: str | None
    content: bytes | None
    version: int


class Archive:
    """Reads one stream's segments. `before` and `since` are cycles."""

    def __init__(self, store: Store, stream_id: str) -> None:
        self._store, self.stream_id = store, stream_id

    def last(
        self, aspect: Aspect, before: int | None = None, *where: ColumnElement[bool]
    ) -> Stored | None:
        query = _LAST.where(*where) if where else _LAST
        bound = _NO_BOUND if before is None else before
        return next(iter(self._segments(query, aspect=aspect, before=bound)), None)

    def onward(self, aspect: Aspect, since: int | None = None) -> Iterator[Stored]:
        """Read the segments that end at `since` or later, in order."""
        bound = -_NO_BOUND if since is None else since
        while True:
            yield from (rows := self._segments(_ONWARD, aspect=aspect, since=bound))
            if len(rows) < _SEGMENTS_AT_ONCE:
                return
            bound = rows[-1].last_cycle + 1

    def require_readable(self) -> None:
        """Refuse now what a later read would, for an answer that cannot fail once it has begun."""
        newest = select(func.max(Segment.version)).where(Segment.stream_id == self.stream_id)
        self._require_version(self._store.rows(newest)[0][0] or 0)

    def _require_version(self, version: int) -> None:
        SEGMENT_FORMAT.require_readable(version, f"A segment of {self.stream_id}")

    def _segments(self, query: Select[*tuple[Any, ...]], **bounds: object) -> list[Stored]:
        rows = self._store.rows(query, stream=self.stream_id, **bounds)
        self._require_version(max((row.version for row in rows), default=0))
        return [Stored(*row) for row in rows]

    def arrays(self, segment: Stored) -> Arrays:
        if segment.file_id is None:
            return read_arrays(io.BytesIO(segment.content or b""))
        with self._store.files.open(segment.file_id) as file:
            return read_arrays(file)

    def tally(self, segment: Stored | None) -> Tally:
        return Tally.unpack(self.arrays(segment)) if segment else Tally()

    def latest_tally(self) -> Tally:
        return self.tally(self.last("tally"))

    def checkpoint(self, before: int | None = None) -> Checkpoint | None:
        segment = self.last("checkpoint", before)
        return unpack_checkpoint(self.arrays(segment)) if segment else None

    def checkpoint_cycles(self) -> list[int]:
        rows = self._store.rows(_CYCLES, stream=self.stream_id, aspect="checkpoint")
        return [cycle for (cycle,) in rows]

    def ledgers(
        self, since: int | None = None, before: int | None = None
    ) -> Iterator[tuple[Ledger, Fits]]:
        for segment in self.onward("ledger", since):
            if before is not None and segment.last_cycle >= before:
                return
            yield unpack_ledger(self.arrays(segment))

    def latest_analysis(self, before: int | None = None) -> History | None:
        segment = self.last("history", before)
        return History.unpack(self.arrays(segment), "")[-1:] if segment else None

    def batch(self, job_id: str) -> Batch | None:
        """Find a batch by its job. None unless the stream holds it."""
        with self._store.reading() as session:
            return session.scalar(select(Batch).where(Batch.job_id == job_id))

    def batch_ids(self, numbers: list[int]) -> dict[int, str]:
        query = select(Batch.number, Batch.job_id).where(Batch.number.in_(numbers))
        return {row.number: row.job_id for row in self._store.rows(query)}


def drop_segments(session: Transaction, stream_id: str, since: int) -> None:
    _drop(session, _DROP_SINCE, stream=stream_id, since=since)


def drop_checkpoints(session: Transaction, stream_id: str, cycles: list[int]) -> None:
    _drop(session, _DROP_CHECKPOINTS, stream=stream_id, cycles=cycles)


def _drop(session: Transaction, statement: ReturningDelete[str | None], **values: object) -> None:
    for file_id in filter(None, session.connection().scalars(statement, values).all()):
        delete_files(session, File.id == file_id)
