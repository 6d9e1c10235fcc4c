"""Conditional and partial requests for bytes that never change (RFC 9110, sections 13 and 14).

Starlette has these only for a file on a local disk. No `Last-Modified` is sent, so no date counts.
"""

import re

from starlette.datastructures import Headers

from service.core.errors import Refusal

_TAG = re.compile(r'(?:W/)?"[^"]*"')
_RANGE = re.compile(r"([0-9]+)-([0-9]*)|-([0-9]+)")
_MOST_DIGITS = 20


def is_held_already(headers: Headers, etag: str) -> bool:
    """Whether the answer is a 304. A failed `If-Match` comes before that, and is a 412."""
    if "if-match" in headers and not _lists(headers, "if-match", etag):
        raise Refusal(412, f"If-Match does not have this file's ETag, which is {etag}.")
    return _lists(headers, "if-none-match", etag, f"W/{etag}")


def wanted_part(headers: Headers, etag: str, size: int) -> range | None:
    """The bytes of a 206, or None for the whole, which a server may always send.

    It is sent for several ranges, for a header that is not valid, and when the file is empty.
    """
    unit, _, listed = headers.get("range", "").partition("=")
    if unit.lower() != "bytes" or headers.get("if-range", etag) != etag or not size:
        return None
    asked = [_span(text, size) for item in listed.split(",") if (text := item.strip(" \t"))]
    if not asked or None in asked:
        return None
    if not (parts := [part for part in asked if part]):
        raise Refusal(
            416,
            f"Range asks for none of the file's bytes, which are 0-{size - 1}.",
            {"Content-Range": f"bytes */{size}"},
        )
    return parts[0] if len(parts) == 1 else None


def _lists(headers: Headers, name: str, *tags: str) -> bool:
    value = ",".join(headers.getlist(name))
    return value == "*" or any(tag in tags for tag in _TAG.findall(value))


def _span(text: str, size: int) -> range | None:
    """None if it is not valid, and empty if it lies beyond the file."""
    if not (match := _RANGE.fullmatch(text)):
        return None
    first, last, suffix = match.groups()
    if suffix:
        return range(max(size - _number(suffix), 0), size)
    if last and _number(last) < _number(first):
        return None
    return range(_number(first), min(_number(last) + 1, size) if last else size)


def _number(digits: str) -> int:
    """`int` refuses thousands of digits, and the first few are already beyond any file."""
    return int(digits.lstrip("0")[:_MOST_DIGITS] or 0)
