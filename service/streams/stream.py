"""A stored stream, opened: its spec, its plan and its archive.

Whatever depends on who runs the model is a method of `OpenStream`, so that no caller need ask.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from pydantic_core import to_json
from sqlalchemy import exists, select

from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.spec.clock import Time
from da_engine.spec.models import External
from service.core.errors import Refusal
from service.intake.analysis import Submission, Template, read_submission
from service.intake.observations import Intake, Uploads, check_reach, take_in
from service.schemas.requests import BatchRequest, StreamSpec, WithForecast, WithObservations
from service.schemas.results import Counts
from service.store import Store
from service.store.resources import look_up
from service.store.tables import SPEC_FORMAT, UNFINISHED, Batch, Job, Stream
from service.streams.archive import Archive, Tally
from service.streams.ledger import Ledger
from service.streams.pruning import spare_checkpoints

_FOR_EXTERNAL = [*sorted(WithForecast.model_fields.keys() - WithObservations.model_fields), "time"]


@dataclass(frozen=True)
class ObservationBatch:
    """A batch that brings observations alone. One that brings a forecast is a `Submission`."""

    plan: Plan
    intake: Intake


class OpenStream(ABC):
    """What all streams offer. `open_stream` gives one of the right class."""

    has_batch_maps = False
    """Whether each batch leaves maps of the state, which a report shows in place of its own."""

    def __init__(self, store: Store, row: Stream, spec_json: bytes) -> None:
        self.store, self.row, self.id, self.archive = store, row, row.id, Archive(store, row.id)
        self.spec_json, self.spec = spec_json, _spec_of(spec_json)

    @property
    def has_plan(self) -> bool:
        return True

    @cached_property
    def plan(self) -> Plan:
        return plan_of(self.spec_json)

    @abstractmethod
    def require_model(self, refusal: str) -> None:
        """Refuse, in these words, unless the service can run the model."""

    @abstractmethod
    def check_fields(self, request: BatchRequest) -> None:
        """Refuse a batch that lacks a field which this stream needs, or has one that it ignores."""

    @abstractmethod
    def read_batch(self, request: BatchRequest, uploads: Uploads) -> ObservationBatch | Submission:
        """Read a batch whose fields have been checked."""

    @abstractmethod
    def check_retractable(self, batch: Batch) -> None:
        """Refuse to retract a batch if the stream could not go on without it."""

    @abstractmethod
    def rows_to_replay_without(self, batch: Batch) -> list[Ledger]:
        """Read what must be assimilated again when this batch is retracted."""

    @abstractmethod
    def spare_checkpoints(self, cycles: list[int], keep: int) -> list[int]:
        """Choose which of the checkpoints at these rising cycles may go. The last `keep` stay."""

    def counts(self, tally: Tally) -> Counts:
        """Count all the stream's rows, with the unreadable ones, which no ledger holds."""
        return tally.counts.model_copy(update={"unreadable": self.row.unreadable})

    def is_busy(self) -> bool:
        """Say whether jobs are under way, which may change the record before a new one runs."""
        unfinished = exists().where(Job.stream_id == self.id, Job.status.in_(UNFINISHED))
        return bool(self.store.rows(select(unfinished))[0][0])

    def time(self, instant: float | None) -> Time | None:
        return None if instant is None else self.spec.clock.time(instant)

    def latest_step(self) -> int:
        """Find the model step of the latest analysis; 0 before the first."""
        segment = self.archive.last("tally")
        if segment is None or segment.time is None:
            return 0
        return int(self.spec.clock.steps(np.array([segment.time]), self.spec.model.dt)[0])


class ReplayableStream(OpenStream):
    """A stream whose model the service runs, and so can run again when the past changes."""

    def require_model(self, refusal: str) -> None:
        pass

    def check_fields(self, request: BatchRequest) -> None:
        for name in _FOR_EXTERNAL:
            if getattr(request, name) is not None:
                raise InputError(name, "is only for a stream whose model is external")
        if not request.has_observations:
            raise InputError("observations", "is required, or else observations_file")

    def read_batch(self, request: BatchRequest, uploads: Uploads) -> ObservationBatch:
        intake = take_in(self.plan, request, uploads, self.spec.table)
        check_reach(self.plan, intake, self.latest_step)
        return ObservationBatch(self.plan, intake)

    def check_retractable(self, batch: Batch) -> None:
        pass

    def rows_to_replay_without(self, batch: Batch) -> list[Ledger]:
        ledgers = self.archive.ledgers(batch.first_cycle)
        return [rows[rows.batch != batch.number] for rows, _ in ledgers]

    def spare_checkpoints(self, cycles: list[int], keep: int) -> list[int]:
        return spare_checkpoints(cycles, keep)


class ExternalStream(OpenStream):
    """A stream whose model runs elsewhere. Each batch is one cycle, which cannot be replayed."""

    has_batch_maps = True

    @cached_property
    def _template(self) -> Template | None:
        segment = self.archive.last("template")
        return Template.unpack(self.archive.arrays(segment)) if segment else None

    @property
    def has_plan(self) -> bool:
        """The size of the state is known only from the first batch on."""
        return self._template is not None

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.spec, self._template.layout) if self._template else plan_of(self.spec_json)

    def require_model(self, refusal: str) -> None:
        raise InputError("", refusal)

    def check_fields(self, request: BatchRequest) -> None:
        if request.time is None:
            raise InputError("time", "is required: when the forecast is valid")
        self.spec.clock.instant(request.time)

    def read_batch(self, request: BatchRequest, uploads: Uploads) -> Submission:
        assert request.time is not None
        spec, instant = self.spec, self.spec.clock.instant(request.time)
        return read_submission(spec, request, uploads, instant, spec.table, self._template)

    def check_retractable(self, batch: Batch) -> None:
        latest = self.archive.last("tally")
        if latest and latest.last_cycle > batch.first_cycle:
            raise Refusal(
                409,
                "The service cannot rerun an external model. Retract the "
                f"{latest.last_cycle - batch.first_cycle} later batch(es) first, newest first.",
            )
        analysis = self.archive.last("history", before=batch.first_cycle)
        if analysis and analysis.last_cycle not in self.archive.checkpoint_cycles():
            raise Refusal(
                409,
                "The stream no longer has the checkpoint before this batch "
                "(UNDRIFT_KEEP_CHECKPOINTS), so it cannot go further back. Start a new stream.",
            )

    def rows_to_replay_without(self, batch: Batch) -> list[Ledger]:
        return []

    def spare_checkpoints(self, cycles: list[int], keep: int) -> list[int]:
        return cycles[:-keep]


def open_stream(store: Store, owner: str, stream_id: str) -> OpenStream:
    row = look_up(store, Stream, owner, stream_id)
    SPEC_FORMAT.require_readable(row.spec_version, f"The spec of {stream_id}")
    spec_json = to_json(row.spec)
    is_external = isinstance(_spec_of(spec_json).model, External)
    return (ExternalStream if is_external else ReplayableStream)(store, row, spec_json)


@lru_cache(maxsize=32)
def _spec_of(spec_json: bytes) -> StreamSpec:
    return StreamSpec.model_validate_json(spec_json)


@lru_cache(maxsize=8)
def plan_of(spec_json: bytes) -> Plan:
    return Plan(_spec_of(spec_json))
