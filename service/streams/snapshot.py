"""What a job that only reads a stream needs of it, taken once at the job's start."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import is_rerun
from da_engine.results.checkpoint import Arrays, Checkpoint
from service.schemas.results import Counts
from service.store.tables import SEGMENT_FORMAT, SPEC_FORMAT
from service.streams.archive import pack_checkpoint, unpack_checkpoint
from service.streams.ledger import Ledger
from service.streams.stream import OpenStream, plan_of


@dataclass(frozen=True)
class Snapshot:
    """A stream's spec, with its latest state or with its record."""

    spec_json: bytes
    checkpoint: Checkpoint | None = None
    """The state at the latest analysis; None before the first."""
    rows: Observations = field(default_factory=lambda: Observations.of(0, 0))
    """The record: the rows that a new run through it takes."""
    left_out: Counts = field(default_factory=Counts)
    """The record's other rows."""

    @property
    def plan(self) -> Plan:
        return plan_of(self.spec_json)

    @classmethod
    def of_state(cls, stream: OpenStream) -> Self:
        return cls(stream.spec_json, stream.archive.checkpoint())

    @classmethod
    def of_record(cls, stream: OpenStream, on_rows: Callable[[int], None]) -> Self:
        """Gather the record. `on_rows` hears how many rows there are so far, and may refuse."""
        parts, count, left_out = [], 0, Counts(unreadable=stream.row.unreadable)
        for ledger, fits in stream.archive.ledgers():
            parts.append(ledger[taken := is_rerun(fits.verdict)])
            left_out = left_out.plus(fits.verdict[~taken])
            on_rows(count := count + len(parts[-1]))
        rows = Ledger.join(parts) if parts else Observations.of(0, 0)
        return cls(stream.spec_json, rows=rows, left_out=left_out)

    def pack(self) -> Arrays:
        return {
            "versions": np.array([SPEC_FORMAT.version, SEGMENT_FORMAT.version]),
            "spec": np.frombuffer(self.spec_json, dtype=np.uint8),
            "left_out": np.frombuffer(self.left_out.model_dump_json().encode(), dtype=np.uint8),
            **self.rows.pack("rows."),
            **(pack_checkpoint(self.checkpoint) if self.checkpoint else {}),
        }

    @classmethod
    def unpack(cls, arrays: Arrays) -> Self:
        for stored, version in zip((SPEC_FORMAT, SEGMENT_FORMAT), arrays["versions"], strict=True):
            stored.require_readable(version, "The job's snapshot")
        return cls(
            arrays["spec"].tobytes(),
            unpack_checkpoint(arrays) if "step" in arrays else None,
            Observations.unpack(arrays, "rows."),
            Counts.model_validate_json(arrays["left_out"].tobytes()),
        )
