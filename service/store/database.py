"""Connections, set up so that SQLite and PostgreSQL behave alike."""

import sqlite3
from collections import Counter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, OperationalError
from sqlalchemy.orm import Session

from service.errors import SetupError
from service.settings import Settings
from service.store.tables import Base

# So that a server that has dropped off the network is given up in seconds.
_PATIENCE = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "15000"}
_LEAST_IDLE_SECONDS = 5
_JOURNAL_BYTES = 2**23
_OUR_NAME = "undrift"
_END_STALLED = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = :name AND datname = current_database() AND usename = current_user "
    "AND xact_start IS NOT NULL AND wait_event = 'ClientRead' "
    "AND state_change < now() - make_interval(secs => :seconds)"
)


class Transaction(Session):
    """A writing session, with notes of what must happen outside SQL once it has committed."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine, expire_on_commit=False)
        self.wake_ups = 0
        self.ended_jobs: list[str] = []
        self.deleted_files: list[str] = []
        self.counted: Counter[str] = Counter()


class Engines(NamedTuple):
    """Three uses of one pool of connections."""

    writer: Engine
    snapshot: Engine
    single: Engine
    """For one statement, which needs no transaction around it."""


def insert_into(session: Session, table: type[Base]) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that takes ON CONFLICT."""
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    return sqlite.insert(table) if is_sqlite else postgresql.insert(table)


def wal_is_safe(version: tuple[int, int, int]) -> bool:
    """Whether this SQLite has the fix for the bug by which WAL mode can lose a commit."""
    backports = {(3, 44): 6, (3, 50): 7}
    return version >= (3, 51, 3) or version[2] >= backports.get(version[:2], 10**6)


def connect(settings: Settings) -> Engines:
    url = _url(settings)
    common: dict[str, Any] = {
        # SQLite would store NaN and PostgreSQL would refuse it.
        "json_serializer": lambda value: to_json(value, inf_nan_mode="null").decode(),
        "json_deserializer": from_json,
        "hide_parameters": True,  # or a logged error would quote users' data
    }
    if url.get_backend_name() == "sqlite":
        engine = create_engine(url, connect_args={"timeout": 30}, max_overflow=-1, **common)
        event.listen(engine, "connect", _configure_sqlite)
        event.listen(engine, "begin", _begin_sqlite)
        return Engines(
            engine, engine.execution_options(begin="BEGIN"), engine.execution_options(begin=None)
        )
    url = url.set(
        drivername="postgresql+psycopg",
        query=_PATIENCE | dict(url.query) | {"application_name": _OUR_NAME},
    )
    engine = create_engine(url, pool_size=10, pool_pre_ping=True, **common)

    @event.listens_for(engine, "connect")
    def limit_idling(connection: Any, _record: object) -> None:
        # A process that freezes in the middle of a commit would keep its locks for ever.
        milliseconds = round(_idle_seconds(settings) * 1000)
        connection.execute(f"SET idle_in_transaction_session_timeout = {milliseconds}")
        connection.commit()

    event.listen(engine, "handle_error", _as_outage)
    return Engines(
        engine,
        engine.execution_options(isolation_level="REPEATABLE READ"),
        engine.execution_options(isolation_level="AUTOCOMMIT"),
    )


def end_stalled(engine: Engine, settings: Settings) -> int:
    """End our transactions whose process has been silent for a lease, and count them.

    PostgreSQL's own timer does not run after a pipeline of statements, nor in the middle of one.
    """
    if engine.dialect.name != "postgresql":
        return 0
    with engine.connect() as connection:
        terms = {"name": _OUR_NAME, "seconds": _idle_seconds(settings)}
        return len(connection.execute(_END_STALLED, terms).all())


def _idle_seconds(settings: Settings) -> float:
    return max(settings.lease_seconds, _LEAST_IDLE_SECONDS)


def _as_outage(context: ExceptionContext) -> Exception | None:
    """The driver has several classes of error for a connection that the server has ended."""
    if context.is_disconnect and not context.is_pre_ping:
        return OperationalError(None, None, context.original_exception, connection_invalidated=True)
    return None


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "undrift.db"))
    try:
        return make_url(settings.database_url)
    except (ArgumentError, ValueError):
        raise SetupError(
            "UNDRIFT_DATABASE_URL is not of the form postgresql://user:password@host:port/name"
        ) from None


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # the driver must leave BEGIN to _begin_sqlite
    connection.execute("PRAGMA foreign_keys = ON")
    # A journal that keeps its size is quicker to sync than one that is emptied at each commit.
    journal = "WAL" if wal_is_safe(sqlite3.sqlite_version_info) else "PERSIST"
    connection.execute(f"PRAGMA journal_mode = {journal}")
    connection.execute(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")


def _begin_sqlite(connection: Connection) -> None:
    # A writer that began as a reader would fail at once, not wait, on meeting another writer.
    if begin := connection.get_execution_options().get("begin", "BEGIN IMMEDIATE"):
        connection.exec_driver_sql(begin)
