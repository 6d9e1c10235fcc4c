"""Connections to either kind of database."""

from collections import Counter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import URL, Engine, make_url
from sqlalchemy.exc import ArgumentError
from sqlalchemy.orm import Session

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
