"""A stored stream, opened: its spec, its plan and its archive."""

from functools import cached_property, lru_cache

import numpy as np
from pydantic_core import to_json
from sqlalchemy import exists, select

from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.spec.clock import Time
from da_engine.spec.models import External
from service.core.errors import Refusal
from service.intake.analysis import Template
from service.intake.observations import Intake, Uploads, check_reach, take_in
from service.schemas.requests import BatchRequest, StreamSpec, WithForecast, WithObservations
from service.store import Store
from service.store.resources import look_up
from service.store.tables import SPEC_FORMAT, UNFINISHED, Batch, Job, Stream
from service.streams.archive import Archive

_FOR_EXTERNAL = [*sorted(WithForecast.model_fields.keys() - WithObservations.model_fields), "time"]


class OpenStream:
    def __init__(self, store: Store, owner: str, stream_id: str) -> None:
        self.row = look_up(store, Stream, owner, stream_id)
        SPEC_FORMAT.require_readable(self.row.spec_version, f"The spec of {stream_id}")
        self.id, self.archive = stream_id, Archive(store, stream_id)
        self._store = store
        self._text = to_json(self.row.spec)
        self.spec = _spec(self._text)
        self.is_external = isinstance(self.spec.model, External)

    @cached_property
    def template(self) -> Template | None:
        """Of an external model's first forecast."""
        segment = self.archive.last("template")
        return Template.unpack(self.archive.arrays(segment)) if segment else None

    @cached_property
    def plan(self) -> Plan:
        if self.is_external and self.template:
            return Plan(self.spec, self.template.layout)
        return _plan(self._text)

    @property
    def has_plan(self) -> bool:
        """An external model has one only after its first batch."""
        return not self.is_external or self.template is not None

    def is_busy(self) -> bool:
        """Whether jobs are under way, which may change the record before a new one runs."""
        unfinished = exists().where(Job.stream_id == self.id, Job.status.in_(UNFINISHED))
        return bool(self._store.rows(select(unfinished))[0][0])

    def time(self, instant: float | None) -> Time | None:
        return None if instant is None else self.spec.clock.time(instant)

    def latest_step(self) -> int:
        """Of a built-in model's latest analysis; 0 before the first."""
        segment = self.archive.last("tally")
        if segment is None or segment.time is None:
            return 0
        return int(self.spec.clock.steps(np.array([segment.time]), self.spec.model.dt)[0])

    def check_fields(self, request: BatchRequest) -> None:
        if self.is_external:
            if request.time is None:
                raise InputError("time", "is required: when the forecast is valid")
            self.spec.clock.instant(request.time)
            return
        for name in _FOR_EXTERNAL:
            if getattr(request, name) is not None:
                raise InputError(name, "is only for a stream whose model is external")
        if not request.has_observations:
            raise InputError("observations", "is required, or else observations_file")

    def check_is_latest(self, batch: Batch) -> None:
        """Only an external model's latest batch can be retracted, and only to a checkpoint."""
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

    def take_in(self, request: BatchRequest, uploads: Uploads) -> Intake:
        """A batch for a built-in model."""
        intake = take_in(self.plan, request, uploads, self.spec.table)
        check_reach(self.plan, intake, self.latest_step)
        return intake


@lru_cache(maxsize=32)
def _spec(text: bytes) -> StreamSpec:
    return StreamSpec.model_validate_json(text)


@lru_cache(maxsize=8)
def _plan(text: bytes) -> Plan:
    return Plan(_spec(text))
