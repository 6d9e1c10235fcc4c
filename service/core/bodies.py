"""Telling the JSON of a batch from a file of observations that happens to be JSON."""

import re

START_BYTES = 2**16

_FIRST_FIELD = re.compile(
    rb'(?:\xef\xbb\xbf)?\s*\{\s*(?:\}|"(?:(?:observations|forecast)(?:_file)?|time|table|grid|fields'
    rb'|member_dimension)")'
)
_CONTENT = re.compile(rb'"(?:observations|forecast)(?:_file"|"\s*:\s*\[)|\A\s*\{\s*\}')
_LINES = re.compile(rb"(?:\xef\xbb\xbf)?\s*\{.*\}[ \t\r]*\n\s*\{")


def is_batch(start: bytes) -> bool:
    """Tell whether a body that begins so has the fields of a batch."""
    return bool(_FIRST_FIELD.match(start) and _CONTENT.search(start))


def is_rows(start: bytes) -> bool:
    """Tell whether JSON that begins so is a list, or JSON Lines, which no request is."""
    return start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"[") or bool(
        _LINES.match(start)
    )
