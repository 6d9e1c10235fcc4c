"""The settings, each read from an `UNDRIFT_*` environment variable."""

import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from service.core.errors import SetupError


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # unlike cpu_count, this respects a container's CPU set
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Limits(BaseSettings):
    """Described one by one in docs/limits.md."""

    model_config = SettingsConfigDict(env_prefix="UNDRIFT_", env_ignore_empty=True, frozen=True)

    max_json_bytes: int = Field(64 * 2**20, ge=1)
    max_json_depth: int = Field(32, ge=1, le=100)
    max_json_containers: int = Field(2_000_000, ge=1)
    max_file_bytes: int = Field(16 * 2**30, ge=1)
    max_unpacked_bytes: int = Field(2 * 2**30, ge=1)
    max_rows: int = Field(10_000_000, ge=1)
    max_members: int = Field(20_000, ge=2)
    max_sweep_points: int = Field(1000, ge=1)
    max_queued_jobs: int = Field(10_000, ge=1)
    max_requests_per_minute: int = Field(60_000, ge=1)
    max_job_seconds: int = Field(86_400, ge=1, le=10**7)
    max_job_bytes: int = Field(16 * 2**30, ge=1)


class Settings(Limits):
    """Described one by one in docs/operations.md."""

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    root_path: str = ""
    no_auth: bool = False
    data_dir: Path = Path("undrift-data")
    database_url: str | None = None
    broker_url: str | None = None
    storage_url: str | None = None
    storage_options: dict[str, Any] = Field(default_factory=dict)
    workers: int = Field(default_factory=lambda: min(_cores(), 4), ge=1)
    threads: int = Field(1, ge=1)
    lease_seconds: float = Field(30, ge=1, le=86400)
    max_attempts: int = Field(5, ge=1)
    keep_jobs_days: float = Field(30, gt=0, le=36_500)
    keep_uploads_days: float | None = Field(None, gt=0, le=36_500)
    keep_checkpoints: int = Field(100, ge=1)
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    extension: str | None = None
    """For the tests alone: a module with a `router` and `HANDLERS` to add."""

    @field_validator("port", mode="before")
    @classmethod
    def _is_not_a_link(cls, port: object) -> object:
        """Kubernetes and Docker set UNDRIFT_PORT=tcp://... to point to a service of that name."""
        is_link = isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://"))
        return cls.model_fields["port"].default if is_link else port

    @field_validator("root_path")
    @classmethod
    def _is_plain_path(cls, path: str) -> str:
        """One that needs no escaping in a URL, a header, a cookie or a page."""
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*/?", path, re.ASCII):
            raise ValueError("must be a path such as /undrift, of letters, digits and ._~-")
        return path.removesuffix("/")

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
    except SettingsError:
        raise SetupError("UNDRIFT_STORAGE_OPTIONS: must be a JSON object") from None
