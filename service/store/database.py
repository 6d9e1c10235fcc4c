"""Connections to either kind of database."""

from collections import Counter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import JSON, URL, ColumnElement, Engine, Text, cast, func, make_url
from sqlalchemy.exc import ArgumentError
from sqlalchemy.orm import InstrumentedAttribute, Session

from service.core.errors import SetupError
from service.core.settings import Settings
from service.store import sqlite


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


def connect(settings: Settings) -> Engines:
    url = _url(settings)
    common: dict[str, Any] = {
        # SQLite would store NaN and PostgreSQL would refuse it.
        "json_serializer": lambda value: to_json(value, inf_nan_mode="null").decode(),
        "json_deserializer": from_json,
        "hide_parameters": True,  # or a logged error would quote users' data
    }
    if url.get_backend_name() == "sqlite":
        return Engines(*sqlite.engines(url, **common))
    from service.store import postgres  # its driver is slow to load

    return Engines(*postgres.engines(url, settings, **common))


def text_at(column: InstrumentedAttribute[Any], *path: str) -> ColumnElement[str]:
    """A string from within a JSON column, in which a NUL reads as U+FFFD.

    PostgreSQL stores a document with a NUL anywhere in it, but then refuses to look inside.
    """
    # Escaped backslashes are respelt first, or the letters after one could pass for an escape.
    plain = func.replace(cast(column, Text), r"\\", r"\u005c")
    plain = func.replace(plain, r"\u0000", r"\ufffd")
    found: ColumnElement[str] = cast(plain, JSON().with_variant(Text, "sqlite"))[path].as_string()
    return found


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
