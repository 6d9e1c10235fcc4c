"""SQLite, set up to behave as PostgreSQL does."""

import sqlite3
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event

_JOURNAL_BYTES = 2**23


def engines(url: URL, **options: Any) -> tuple[Engine, Engine, Engine]:
    """Those of `database.Engines`."""
    engine = create_engine(url, connect_args={"timeout": 30}, max_overflow=-1, **options)
    event.listen(engine, "connect", _configure)
    event.listen(engine, "begin", _begin)
    return engine, engine.execution_options(begin="BEGIN"), engine.execution_options(begin=None)


def wal_is_safe(version: tuple[int, int, int]) -> bool:
    """Whether this SQLite has the fix for the bug by which WAL mode can lose a commit."""
    backports = {(3, 44): 6, (3, 50): 7}
    return version >= (3, 51, 3) or version[2] >= backports.get(version[:2], 10**6)


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # the driver must leave BEGIN to _begin
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")  # some builds default to less under WAL
    # A journal that keeps its size is quicker to sync than one that is emptied at each commit.
    journal = "WAL" if wal_is_safe(sqlite3.sqlite_version_info) else "PERSIST"
    connection.execute(f"PRAGMA journal_mode = {journal}")
    connection.execute(f"PRAGMA journal_size_limit = {_JOURNAL_BYTES}")


def _begin(connection: Connection) -> None:
    # A writer that began as a reader would fail at once, not wait, on meeting another writer.
    if begin := connection.get_execution_options().get("begin", "BEGIN IMMEDIATE"):
        connection.exec_driver_sql(begin)
