"""PostgreSQL, set up so that neither side waits for ever when the other freezes."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import psycopg
from sqlalchemy import URL, Engine, create_engine, event, text
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import OperationalError

from service.core.errors import SetupError
from service.core.settings import Settings

log = logging.getLogger(__name__)

T = TypeVar("T")

# So that a server that has dropped off the network is given up in seconds.
_PATIENCE = {"connect_timeout": "5", "keepalives_idle": "10", "tcp_user_timeout": "15000"}
_SILENT_SECONDS = 5
_LEAST_IDLE_SECONDS = 5
_OUR_NAME = "undrift"
# With the one that `_Pulse` opens, these are the 15 connections that the manual promises.
_POOL = {"pool_size": 10, "max_overflow": 4}
_END_STALLED = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = :name AND datname = current_database() AND usename = current_user "
    "AND xact_start IS NOT NULL AND wait_event = 'ClientRead' "
    "AND state_change < now() - make_interval(secs => :seconds)"
)


def engines(url: URL, settings: Settings, **options: Any) -> tuple[Engine, Engine, Engine]:
    """Those of `database.Engines`."""
    fixed = {"application_name": _OUR_NAME, "client_encoding": "UTF8"}
    url = url.set(
        drivername="postgresql+psycopg",
        query=_PATIENCE | dict(url.query) | fixed,
    )
    engine, pulse = create_engine(url, pool_pre_ping=True, **_POOL, **options), _Pulse()

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, arguments: Any, keywords: Any) -> _Connection:
        connection = _Connection.connect(*arguments, **keywords)
        _require_utf8(connection)
        connection.is_frozen = partial(
            pulse.is_absent, partial(psycopg.connect, *arguments, **keywords)
        )
        # A process that freezes in the middle of a commit would keep its locks for ever.
        milliseconds = round(_idle_seconds(settings) * 1000)
        connection.execute(f"SET idle_in_transaction_session_timeout = {milliseconds}")
        connection.commit()
        return connection

    event.listen(engine, "handle_error", _as_outage)
    return (
        engine,
        engine.execution_options(isolation_level="REPEATABLE READ"),
        engine.execution_options(isolation_level="AUTOCOMMIT"),
    )


def end_stalled(engine: Engine, settings: Settings) -> int:
    """End our transactions whose process has been silent for a lease, and count them.

    PostgreSQL's own timer does not run after a pipeline of statements, nor in the middle of one.
    """
    with engine.connect() as connection:
        terms = {"name": _OUR_NAME, "seconds": _idle_seconds(settings)}
        return len(connection.execute(_END_STALLED, terms).all())


class _Connection(psycopg.Connection[Any]):
    """Hangs up on a frozen server, whose kernel would keep the connection alive.

    A time limit would also end a long migration, or a wait for a lock. So a silent server is asked
    for a second connection, and is given up only if it does not answer that either.
    """

    is_frozen: Callable[[], bool]

    def wait(self, gen: Generator[Any, Any, T], *arguments: Any, **keywords: Any) -> T:
        return super().wait(self._watched(gen), *arguments, **keywords)

    def _watched(self, exchange: Generator[Any, Any, T]) -> Generator[Any, Any, T]:
        """The driver resumes an exchange when its socket is ready, and several times a second."""
        ready, heard_at = None, time.monotonic()
        try:
            while True:
                ready = yield exchange.send(ready)
                if ready:
                    heard_at = time.monotonic()
                elif time.monotonic() > heard_at + _SILENT_SECONDS:
                    self._hang_up_if_frozen()
                    heard_at = time.monotonic()
        except StopIteration as end:
            result: T = end.value
            return result

    def _hang_up_if_frozen(self) -> None:
        if self.is_frozen():
            log.warning("The database does not answer, so a connection to it is given up")
            with socket.socket(fileno=os.dup(self.fileno())) as line:
                line.shutdown(socket.SHUT_RDWR)


class _Pulse:
    """Asks for one spare connection at a time. All who ask meanwhile share the outcome."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._is_absent, self._taken = False, 0

    def is_absent(self, connect: Callable[[], psycopg.Connection[Any]]) -> bool:
        taken_before = self._taken
        with self._lock:
            if self._taken == taken_before:
                try:
                    connect().close()
                    self._is_absent = False
                except psycopg.OperationalError as error:  # a refusal is an answer
                    self._is_absent = isinstance(error, psycopg.errors.ConnectionTimeout)
                self._taken += 1
            return self._is_absent


def _require_utf8(connection: _Connection) -> None:
    """No other encoding both holds every name that a user may choose, and knows its letters."""
    name, encoding = connection.info.dbname, connection.info.parameter_status("server_encoding")
    if encoding != "UTF8":
        connection.close()
        raise SetupError(
            f"The database {name} has the encoding {encoding}, and Undrift needs UTF8. Make one by "
            "`createdb --encoding UTF8 --locale C --template template0 NAME`, move any data to it "
            "with pg_dump, and name it in UNDRIFT_DATABASE_URL."
        )


def _idle_seconds(settings: Settings) -> float:
    return max(settings.lease_seconds, _LEAST_IDLE_SECONDS)


def _as_outage(context: ExceptionContext) -> Exception | None:
    """The driver has several classes of error for a connection that the server has ended."""
    if context.is_disconnect and not context.is_pre_ping:
        return OperationalError(None, None, context.original_exception, connection_invalidated=True)
    return None
