"""The lists of the home page, without loading any spec, request or result."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Row, case, func, select
from sqlalchemy.orm import Session

from service.store.database import text_at
from service.store.tables import Job, Segment, Stream

PAGE = 12
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OWN_NAME = func.coalesce(text_at(Job.request, "name"), text_at(Job.request, "model", "kind"))
_NAME = case((Job.kind == "experiment", _OWN_NAME), else_=Stream.name)


@dataclass(frozen=True)
class StreamLine:
    id: str
    name: str | None
    model: str
    method: str
    time: float | datetime | None


def stream_lines(session: Session, owner: str, before: str | None) -> list[StreamLine]:
    """One more than a page, if there are more."""
    latest = (
        select(Segment.time)
        .where(Segment.stream_id == Stream.id, Segment.aspect == "tally")
        .order_by(Segment.last_cycle.desc())
        .limit(1)
    )
    paths = (("model", "kind"), ("method", "kind"), ("clock", "unit"))
    kind_of_model, kind_of_method, its_unit = (text_at(Stream.spec, *path) for path in paths)
    query = select(
        Stream.id, Stream.name, kind_of_model, kind_of_method, its_unit, latest.scalar_subquery()
    )
    query = query.where(Stream.owner == owner)
    query = query.where(Stream.id < before) if before else query
    lines = []
    for id, name, model, method, unit, time in session.execute(
        query.order_by(Stream.id.desc()).limit(PAGE + 1)
    ):
        when = _EPOCH + timedelta(seconds=time) if unit and time is not None else time
        lines.append(StreamLine(id, name, model, method, when))
    return lines


def job_lines(session: Session, owner: str, before: int | None) -> list[Row[Any]]:
    """One more than a page, if there are more."""
    columns = (Job.id, Job.arrival, Job.kind, Job.status, Job.progress, Job.created_at)
    query = select(*columns, _NAME.label("name")).outerjoin(Stream, Stream.id == Job.stream_id)
    query = query.where(Job.owner == owner, Job.parent_id.is_(None))
    query = query.where(Job.arrival < before) if before else query
    return list(session.execute(query.order_by(Job.arrival.desc()).limit(PAGE + 1)))


def name_of(session: Session, job: Job) -> str | None:
    """An experiment's own name or else its model's, or the name of the job's stream."""
    query = select(_NAME).select_from(Job).outerjoin(Stream, Stream.id == Job.stream_id)
    name: str | None = session.scalar(query.where(Job.id == job.id))
    return name
