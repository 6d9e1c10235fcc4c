"""The tables. A change here needs a matching one in migrations/."""

import secrets
import time
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal, TypeAlias

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    String,
    TypeDecorator,
    text,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from da_engine.core.versions import Format

Json: TypeAlias = dict[str, Any]
Status: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")
SPEC_FORMAT = Format("spec", 2)
SEGMENT_FORMAT = Format("segment", 2)


def now() -> datetime:
    return datetime.now(UTC)


class UtcDateTime(TypeDecorator[datetime]):
    """An aware time. SQLite would drop the offset without converting."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is not None and value.tzinfo is None:
            raise ValueError("a stored time needs a time zone")
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is not None and value.tzinfo is None:
            return value.replace(tzinfo=UTC)
        return value and value.astimezone(UTC)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar = {
        datetime: UtcDateTime,
        float: Double,
        Json: JSON(none_as_null=True),
        Status: String,
    }


def id_at(noun: str, microseconds: int) -> str:
    """Say how the ids begin that were made at this Unix time."""
    return f"{noun}_{microseconds:014x}"


class Resource(Base):
    """Something that a client owns, and names by its id."""

    __abstract__ = True
    noun: ClassVar[str]

    id: Mapped[str] = mapped_column(primary_key=True, sort_order=-1)
    owner: Mapped[str] = mapped_column(sort_order=-1)
    created_at: Mapped[datetime] = mapped_column(default=now, sort_order=-1)

    def __init__(self, **columns: Any) -> None:
        # Ids sort by age, so they serve as cursors, and they are known before the row is stored.
        columns.setdefault("id", id_at(self.noun, time.time_ns() // 1000) + secrets.token_hex(8))
        super().__init__(**columns)


class Stream(Resource):
    __tablename__ = "streams"
    __table_args__ = (Index(None, "owner", "id"),)
    noun = "stream"

    name: Mapped[str | None]
    spec_version: Mapped[int] = mapped_column(default=SPEC_FORMAT.version)
    unreadable: Mapped[int] = mapped_column(BigInteger, default=0)
    """How many rows of its batches could not be read."""
    spec: Mapped[Json]


_HOLDS_ITS_STREAM = text("status = 'running' AND snapshot_id IS NULL")


class Job(Resource):
    __tablename__ = "jobs"
    __table_args__ = (
        Index(None, "owner", "arrival"),
        Index(None, "owner", "status"),
        Index(None, "status", "part", "turn", "arrival"),
        Index(None, "trimmed", "finished_at"),
        Index(None, "stream_id", "status", "arrival", "snapshot_id"),
        Index(None, "parent_id", "status"),
        Index(
            "uq_jobs_one_running_per_stream",
            "stream_id",
            unique=True,
            sqlite_where=_HOLDS_ITS_STREAM,
            postgresql_where=_HOLDS_ITS_STREAM,
        ),
    )
    noun = "job"

    # SQLite numbers rows only in a primary key that is declared INTEGER.
    arrival: Mapped[int] = mapped_column(
        BigInteger().with_variant(Integer, "sqlite"), primary_key=True
    )
    id: Mapped[str] = mapped_column(unique=True, sort_order=-1)
    kind: Mapped[str]
    status: Mapped[Status] = mapped_column(default="queued")
    progress: Mapped[float] = mapped_column(default=0.0)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    stream_id: Mapped[str | None] = mapped_column(ForeignKey("streams.id", ondelete="CASCADE"))

    # A split job's children: its parts, numbered from 1, and those that gather them, numbered 0.
    parent_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"))
    part: Mapped[int] = mapped_column(default=0)

    turn: Mapped[int] = mapped_column(BigInteger, default=0)
    """Its place in the queue, in which the owners alternate."""
    attempt: Mapped[int] = mapped_column(default=0)
    attempts_lost: Mapped[int] = mapped_column(default=0)
    holder: Mapped[str | None]
    lease_until: Mapped[datetime | None]
    deadline: Mapped[datetime | None]
    """When the attempt will have run too long. None while it stands still for other jobs."""
    seconds: Mapped[float] = mapped_column(default=0.0)
    """The time that its finished parts took."""
    snapshot_id: Mapped[str | None]
    """The file with what it needs of its stream. With one, it holds up no later job."""
    trimmed: Mapped[bool] = mapped_column(default=False)
    """An old batch that its stream still holds has lost its request and its files."""

    # The large columns come last, where SQLite need not read past them to reach the others.
    error: Mapped[Json | None]
    result: Mapped[Json | None]
    request: Mapped[Json] = mapped_column(deferred=True)


class File(Resource):
    """Bytes in the file store. A file that names a job or a stream is deleted with it."""

    __tablename__ = "files"
    __table_args__ = (Index(None, "owner", "id"),)
    noun = "file"

    name: Mapped[str | None]
    media_type: Mapped[str]
    size: Mapped[int] = mapped_column(BigInteger)
    sha256: Mapped[str]
    # No cascade: it would forget the row and leave the bytes.
    job_id: Mapped[str | None] = mapped_column(ForeignKey("jobs.id"), index=True)
    stream_id: Mapped[str | None] = mapped_column(ForeignKey("streams.id"), index=True)


class Batch(Base):
    """A batch that its stream holds: its job succeeded, and it has not been retracted."""

    __tablename__ = "batches"

    number: Mapped[int] = mapped_column(BigInteger, primary_key=True, autoincrement=False)
    """Its job's arrival, by which the ledger knows it."""
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), unique=True)
    first_cycle: Mapped[int] = mapped_column(BigInteger)
    unreadable: Mapped[int] = mapped_column(BigInteger)


class Segment(Base):
    """One aspect of a stream over a run of whole cycles, as packed arrays."""

    __tablename__ = "segments"

    stream_id: Mapped[str] = mapped_column(
        ForeignKey("streams.id", ondelete="CASCADE"), primary_key=True
    )
    aspect: Mapped[str] = mapped_column(primary_key=True)
    last_cycle: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    version: Mapped[int] = mapped_column(default=SEGMENT_FORMAT.version)
    time: Mapped[float | None]
    """The instant of the latest analysis by the end of the segment."""
    file_id: Mapped[str | None]
    """Where the arrays are, if they are too large to be `content`."""
    content: Mapped[bytes | None]


class IdempotencyKey(Base):
    __tablename__ = "idempotency_keys"

    owner: Mapped[str] = mapped_column(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    resource_id: Mapped[str]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)


class Key(Resource):
    __tablename__ = "api_keys"
    noun = "key"

    sha256: Mapped[str] = mapped_column(unique=True)
    note: Mapped[str | None]
    revoked_at: Mapped[datetime | None]


class Total(Base):
    """A count for the metrics, which only ever grows."""

    __tablename__ = "totals"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[int] = mapped_column(BigInteger)


class Installation(Base):
    """One row, made with the tables."""

    __tablename__ = "installation"

    id: Mapped[str] = mapped_column(primary_key=True)
    """Random. It marks the file store as this database's."""
    tidied_at: Mapped[datetime | None]
