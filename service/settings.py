"""The settings, each read from an `UNDRIFT_*` environment variable."""

import logging
import os
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from service.errors import SetupError


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # unlike cpu_count, this respects a container's CPU set
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Settings(BaseSettings):
    """Described one by one in docs/operations.md."""

    model_config = SettingsConfigDict(env_prefix="UNDRIFT_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path("undrift-data")
    database_url: str | None = None
    broker_url: str | None = None
    storage_url: str | None = None
    workers: int = Field(default_factory=lambda: min(_cores(), 4), ge=1)
    threads: int = Field(1, ge=1)
    lease_seconds: float = Field(30, ge=1, le=86400)
    max_attempts: int = Field(5, ge=1)
    max_json_bytes: int = Field(64 * 2**20, ge=1)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    extension: str | None = None

    @field_validator("broker_url")
    @classmethod
    def _is_redis(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url

    @field_validator("database_url")
    @classmethod
    def _is_supported_database(cls, url: str | None) -> str | None:
        schemes = ("postgresql://", "postgres://", "postgresql+psycopg://", "sqlite:///")
        if url and not url.startswith(schemes):
            raise ValueError("must start with postgresql:// or sqlite:///")
        return url


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        # The values are left out, because a URL may hold a password.
        faults = (
            f"UNDRIFT_{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}"
            for fault in error.errors()
        )
        raise SetupError("; ".join(faults)) from None


def start_logging(settings: Settings) -> None:
    """Log to standard error. Libraries speak only when something is wrong."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for name in ("service", "worker", "uvicorn.access"):
        logging.getLogger(name).setLevel(settings.log_level.upper())
