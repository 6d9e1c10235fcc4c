"""Delimited text: finding its delimiter and its header."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from da_engine.core.errors import InputError
from service.formats.observations.frame import Frame
from service.formats.observations.header import (
    HEAD_ROWS,
    Row,
    TableLayout,
    find_layout,
    is_comment,
    is_datum,
)
from service.formats.observations.names import Names, quote
from service.formats.observations.splitting import split_rows
from service.schemas.reading import HowRead

_DELIMITERS = "\t;,| "
_HEAD_BYTES, _HEAD_LINES = 2**20, 20_000
_MOST_ALIGNED = 1000  # units in a row
# The spaces within 2024-01-31 06:30 PM +01:00, with the parts between them as groups.
_SPACED_TIME = (
    r"(?<=[-/.\d]{6}\d\d) (\d\d?:\d\d[\d:.]*)(?: ([AaPp][Mm])\b)?"
    r"(?: (UTC|GMT|[-+]\d\d:\d\d)(?!\S))?"
)
_JOINED_TIME = r"T\1\2\3"


def open_delimited(text: bytes, names: Names, how: HowRead, max_bytes: int) -> Frame:
    """`text` is UTF-8 with line feeds."""
    if not text or text.isspace():
        raise InputError("file", "it is empty")
    if re.match(rb"\s*<[!?a-zA-Z][^>]*>\s*<", text[:1000]):
        raise InputError("file", "it is XML or a web page, not a table; is it the right file?")
    head = list(_head(text))
    found = [
        (d, _layout(head, d, names)) for d in _DELIMITERS if any(d in line for _, line in head)
    ]
    # A table of one column has no delimiter, and a comma in it is a decimal mark.
    found.append(("\t", _layout(head, "\t", names)))
    usable = [(delimiter, layout) for delimiter, layout in found if layout]
    best = max(usable, key=lambda pair: _merit(*pair), default=None)
    if len(head) == 1 and not (best and (best[1].data or _is_header(best[1], names))):
        raise _lone_line(head[0][1])
    if not best:
        raise InputError(
            "file",
            f"no table of numbers starts in its first {HEAD_ROWS} lines; is it the right file?",
        )
    delimiter, layout = best
    if delimiter == " ":
        # One name may stand over both a date and its time of day.
        joined = [(number, re.sub(_SPACED_TIME, _JOINED_TIME, line)) for number, line in head]
        other = _layout(joined, " ", names) if joined != head else None
        if other and other.header and _merit(" ", other)[:3] > _merit(" ", layout)[:3]:
            layout, text = other, re.sub(_SPACED_TIME.encode(), _JOINED_TIME.encode(), text)
        layout = _with_units_aligned(layout, text)
    how.delimiter = delimiter
    layout.describe(how)
    body = b"".join(text.split(b"\n", layout.first_line - 1)[layout.first_line - 1 :])
    load = partial(split_rows, body, delimiter, layout, names, how, max_bytes)
    preamble = [line for number, line in head if number < layout.first_line]
    return Frame(layout.columns(), load, how, preamble, is_empty=not body or body.isspace())


def _is_header(layout: TableLayout, names: Names) -> bool:
    """Whether a file's only line is a header, and not all its lines run together."""
    cells = layout.header.cells if layout.header else []
    run_together = any(
        re.search(r"\d{4}-\d\d", c) or is_datum(c) for c in cells if not names.mentions(c)
    )
    return layout.known > 0 and not run_together


def _lone_line(line: str) -> InputError:
    """Most often a slip with curl, which then sends something other than the file."""
    if re.fullmatch(r"[\w ./~\\-]{1,250}\.[a-z]{2,4}", line):
        return InputError(
            "file", f"it holds only the name {quote(line)}; with curl, put @ before the name"
        )
    return InputError(
        "file",
        "it has one line, and no rows of observations; with curl, use --data-binary, since -d "
        "drops the line ends",
    )


def _head(text: bytes) -> Iterator[tuple[int, str]]:
    rows = 0
    stream = io.BytesIO(text)
    for number, raw in enumerate(stream, 1):
        if line := raw[:_HEAD_BYTES].decode(errors="replace").strip(" \n"):
            yield number, line
            rows += not line.startswith(("#", "%"))
        if rows >= HEAD_ROWS or number >= _HEAD_LINES or (stream.tell() > _HEAD_BYTES and rows > 2):
            return


def _layout(head: list[tuple[int, str]], delimiter: str, names: Names) -> TableLayout | None:
    comments = [is_comment(line.partition(delimiter)[0], names) for _, line in head]
    rows = []
    for i, (number, line) in enumerate(head):
        if all(comments[i : i + 4]):  # only the end of a block can be the header and its units
            continue
        row = Row(
            number, _cells(line.lstrip("#%/ ") if comments[i] else line, delimiter), comments[i]
        )
        rows.append(_with_units_attached(row) if delimiter == " " else row)
    return find_layout(rows, names)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _with_units_attached(row: Row) -> Row:
    """Between spaces, "Level (m)" is one name."""
    cells: list[str] = []
    for cell in row.cells:
        if cells and re.fullmatch(r"[(\[]\D.*[)\]]", cell) and not cells[-1].endswith((")", "]")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return replace(row, cells=cells)


def _with_units_aligned(layout: TableLayout, text: bytes) -> TableLayout:
    """Between spaces, some columns may have no unit: each is then that of the name above it."""
    if not layout.header or not layout.units:
        return layout
    lines = text.split(b"\n", layout.first_line - 1)

    def spans(row: Row) -> list[tuple[int, int]]:
        line, end, found = lines[row.line - 1].decode(errors="replace").expandtabs(), 0, []
        for cell in row.cells:
            start = max(line.find(cell, end), end)
            found.append((start, end := start + len(cell)))
        return found

    starts, ends = np.array(spans(layout.header)).T

    def aligned(row: Row) -> Row:
        is_laid_out = re.search(rb"^ |  +\S|\t", lines[row.line - 1])
        if len(row.cells) == len(starts) or not is_laid_out or len(row.cells) > _MOST_ALIGNED:
            return row
        cells = [""] * len(starts)
        for cell, (start, end) in zip(row.cells, spans(row), strict=True):
            nearest = int((np.minimum(ends, end) - np.maximum(starts, start)).argmax())
            cells[nearest] = f"{cells[nearest]} {cell}".strip()
        return replace(row, cells=cells)

    return replace(layout, units=[aligned(row) for row in layout.units])


def _merit(delimiter: str, layout: TableLayout) -> tuple[int, bool, bool, bool, float]:
    fitting = sum(row.width <= layout.width <= len(row.cells) for row in layout.data)
    explicit = delimiter != " " and layout.known > 0  # spaces also occur within cells
    # Cut at its spaces, "Date Time, GMT" has known names that head no columns.
    is_miscut = delimiter == " " and not fitting and any("," in r.cells[0] for r in layout.data)
    return (
        0 if is_miscut else layout.known,
        fitting > len(layout.data) / 2,
        layout.width > 1,
        explicit,
        layout.tidiness(),
    )
