"""Logs on standard error, one line a record, with the ids of the request or job at hand."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from textwrap import indent
from types import MappingProxyType

from service.core.settings import Settings

_fields: ContextVar[Mapping[str, object]] = ContextVar("fields", default=MappingProxyType({}))


@contextmanager
def about(**fields: object) -> Iterator[None]:
    """Add these fields to every record of the block. None hides a field of an outer block."""
    token = _fields.set({**_fields.get(), **fields})
    try:
        yield
    finally:
        _fields.reset(token)


class Formatter(logging.Formatter):
    """Messages quote what users sent, which must not be able to pass for a record of its own."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {name: value for name, value in _fields.get().items() if value is not None}
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        message = record.getMessage()
        if self._as_json:
            head = {"time": time, "level": record.levelname.lower(), "logger": record.name}
            tail = {"traceback": trace} if trace else {}
            return json.dumps(head | {"message": message} | fields | tail, default=str)
        pairs = "".join(f" {name}={value}" for name, value in fields.items())
        line = _printable(f"{time} {record.levelname} {record.name}: {message}{pairs}")
        return "\n".join([line, *(indent(_printable(row), "    ") for row in trace.splitlines())])


def _printable(text: str) -> str:
    if text.isprintable():
        return text
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def start_logging(settings: Settings) -> None:
    """Libraries speak only when something is wrong."""
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter(as_json=settings.log_format == "json"))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    for name in ("service", "worker"):
        logging.getLogger(name).setLevel(settings.log_level.upper())
