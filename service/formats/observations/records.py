"""JSON and JSON Lines: finding the rows, and laying them out as columns."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from da_engine.core.errors import InputError
from service.formats.observations.frame import BYTES_PER_VALUE, Column, Frame, Rows, check_size
from service.formats.observations.headings import is_unit, is_zone
from service.formats.observations.names import Names, fold, quote
from service.formats.observations.spellings import looks_like_date
from service.schemas.reading import HowRead
from service.schemas.table import Table

Record = dict[str, str]

# Numbers stay as they were written, so that a station's 0042 or a long decimal loses nothing.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_COMMENT = re.compile(r"^ *+(?://|#|```).*", re.MULTILINE)
_STRING_OR_LAST_COMMA = re.compile(r'("(?:[^"\\]|\\.)*+"?)|,(?=\s*+(?:[}\]]|\Z))')
_DEEPEST = 12
_LONGEST_LIST = 8  # within a row, as for coordinates
_HEADINGS = ("columns", "columnNames", "fields")
_BYTES_PER_CONTAINER = 200


def is_json(text: bytes) -> bool:
    start = _COMMENT.sub("", text[:4000].decode(errors="replace"))
    return re.match(r'\s*(?:\{\s*["}]|\[\s*[{\[\]])', start) is not None


def open_json(text: bytes, table: Table, names: Names, how: HowRead, max_bytes: int) -> Frame:
    """A row's line is its line in JSON Lines, and else its place in the list, from 1."""
    containers = text.count(b"{") + text.count(b"[")
    check_size(containers * _BYTES_PER_CONTAINER + text.count(b",") * BYTES_PER_VALUE, max_bytes)
    documents, broken = _documents(_COMMENT.sub("", text.decode()))
    is_lines = len(documents) + len(broken) > 1
    how.records = table.records or _only_list(next(iter(documents.values())), table, names)
    path = how.records.split(".") if how.records else []
    lines: list[int] = []
    records: list[Record] = []
    cells = 0
    for line, document in documents.items():
        for record in _records(document, path, "", names, varies=is_lines):
            check_size((cells := cells + len(record)) * BYTES_PER_VALUE, max_bytes)
            lines.append(line if is_lines else len(lines) + 1)
            records.append(record)
    headings = list(dict.fromkeys(key for record in records for key in record))
    check_size(len(headings) * 50 * BYTES_PER_VALUE, max_bytes)
    order = np.argsort(numbers := np.array(lines + broken, dtype=np.int64), kind="stable")
    records += [{}] * len(broken)

    def load(wanted: Sequence[int]) -> Rows:
        check_size(len(records) * len(wanted) * BYTES_PER_VALUE, max_bytes)
        cells = {i: [record.get(headings[i], "") for record in records] for i in wanted}
        rows = Rows(numbers[order], {i: np.array(c, dtype=object)[order] for i, c in cells.items()})
        rows.drop(order >= len(lines), "file", lambda _: "the line is not JSON")
        return rows

    columns = [Column(key, sample=[each.get(key, "") for each in records[:50]]) for key in headings]
    return Frame(columns, load, how, is_empty=not records)


def _documents(text: str) -> tuple[dict[int, Any], list[int]]:
    """By line: the one document, or that of each line; and the lines that hold none."""
    try:
        return {1: _decoded(text)}, []
    except (ValueError, RecursionError) as error:
        complaint = InputError("file", f"its JSON is damaged or cut short: {str(error)[:100]}")
    documents, broken = {}, []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if line.strip():
                documents[number] = _decoded(line)
        except (ValueError, RecursionError):
            if not documents:
                raise complaint from None
            broken.append(number)
    return documents, broken


def _decoded(text: str) -> Any:
    """Forgive a comma after the last item, which has only one meaning."""
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        if text[error.pos :][:1] not in ",}]":
            raise
    return _DECODER.decode(_STRING_OR_LAST_COMMA.sub(lambda found: found[1] or "", text))


def _is_list_of_rows(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(item, dict | list) for item in node)


def _as_rows(node: Any) -> list[Any] | None:
    """Find the rows of a list of them, or of an object that is a table in another order."""
    if not isinstance(node, dict):
        return node if _is_list_of_rows(node) else None
    parts = list(node.values())
    if len(parts) > 1 and all(isinstance(part, list) for part in parts):
        plain = not any(isinstance(cell, dict | list) for part in parts for cell in part[:1])
        if plain and len(set(map(len, parts))) == 1:
            return [dict(zip(node, cells, strict=True)) for cells in zip(*parts, strict=True)]
    if not parts or not all(isinstance(part, dict) and part for part in parts):
        return None
    if looks_like_date(next(iter(node))):
        return [{"key": key} | part for key, part in node.items()]
    first, cell = next(iter(parts[0].items()))
    if isinstance(cell, dict | list):
        return None
    if (first.isdigit() or looks_like_date(first)) and all(
        p.keys() == parts[0].keys() for p in parts
    ):
        return [{"key": key} | {name: part[key] for name, part in node.items()} for key in parts[0]]
    return None


def _lists(node: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    """The paths at which rows may be."""
    if len(path) > _DEEPEST:
        return
    if (rows := _as_rows(node)) is not None:
        yield ".".join(path)
        node = rows[0] if rows else None
    for key, child in node.items() if isinstance(node, dict) else ():
        yield from _lists(child, (*path, key))


def _only_list(document: Any, table: Table, names: Names) -> str | None:
    """None if the document itself is the rows, or a row."""
    first = document[0] if isinstance(document, list) and document else document
    if isinstance(first, dict) and any(
        (names.code(key) >= 0 or fold(key) == fold(table.value or "value"))
        and not _is_list_of_rows(cell)
        and not isinstance(cell, dict)
        for key, cell in first.items()
    ):
        return None
    paths = list(dict.fromkeys(_lists(document)))
    if len(paths) > 1:
        listed = ", ".join(quote(path) for path in paths[:12] if path)
        raise InputError("table.records", f"name the list that holds the rows; there are {listed}")
    return _clean(paths[0]) or None if paths else None


def _records(
    node: Any, path: Sequence[str], above: str, names: Names, *, varies: bool
) -> Iterator[Record]:
    """The rows at `path`. Each also has the fields of the objects that it lies in.

    A field that is the same for the whole file, such as the time of the download, says nothing of
    a row and is left out, unless it is a zone or a unit or is asked for.
    """
    if not path:
        yield from _rows(node)
    elif isinstance(node, list):
        if path[0].isascii() and path[0].isdigit() and int(path[0]) < len(node):
            yield from _records(node[int(path[0])], path[1:], above, names, varies=varies)
            return
        for item in node:
            yield from _records(
                item if isinstance(item, dict) else 0, path, above, names, varies=True
            )
    elif isinstance(node, dict) and path[0] in node:
        beside = {key: child for key, child in node.items() if key != path[0]}
        # A list of units is one for each column, and goes into their headings.
        fields = {key: child for key, child in beside.items() if key != "columnUnits"}
        asked = {fold(name) for name in names.wanted}
        shared = {
            key: cell
            for key, cell in _flat(fields, above).items()
            if varies or is_zone(key) or is_unit(key) or fold(key) in asked
        }
        inner = _with_headings(node[path[0]], beside) if len(path) == 1 else node[path[0]]
        for record in _records(inner, path[1:], f"{above}{path[0]}.", names, varies=varies):
            yield shared | record
    else:
        known = ", ".join(map(quote, list(node)[:12])) if isinstance(node, dict) else "no fields"
        place = quote(above[:-1]) if above else "the top level"
        raise InputError("table.records", f"there is no {quote(path[0])}; {place} has {known}")


def _with_headings(rows: Any, beside: Mapping[str, Any]) -> Any:
    """Rows that are lists may have their names, and their units, in lists beside them."""
    headings = next((beside[key] for key in _HEADINGS if isinstance(beside.get(key), list)), None)
    if not headings or not isinstance(rows, list) or not all(isinstance(h, str) for h in headings):
        return rows
    units = beside.get("columnUnits")
    if isinstance(units, list) and len(units) == len(headings):
        headings = [f"{h} ({u})" if u else h for h, u in zip(headings, units, strict=True)]
    return [dict(zip(headings, r, strict=False)) if isinstance(r, list) else r for r in rows]


def _rows(node: Any) -> Iterator[Record]:
    if (rows := _as_rows(node)) is None and isinstance(node, list | str | bool):
        raise InputError("table.records", "it must lead to a list of rows, or an object of columns")
    for row in [node] if rows is None and node else rows or ():
        numbered = isinstance(row, list)
        yield _flat({f"column {i}": cell for i, cell in enumerate(row, 1)} if numbered else row)


def _flat(node: Mapping[str, Any], prefix: str = "", depth: int = 0) -> Record:
    """Fields within fields go by their dotted paths."""
    record = {}
    for key, cell in node.items():
        if isinstance(cell, list) and len(cell) <= _LONGEST_LIST:
            cell = cell[0] if len(cell) == 1 else {str(i): item for i, item in enumerate(cell)}
        name = _clean(prefix + key)
        if isinstance(cell, str):
            record[name] = _clean(cell)
        elif cell is None or isinstance(cell, bool):
            record[name] = "" if cell is None else str(cell).lower()
        elif isinstance(cell, dict) and depth < _DEEPEST:
            record |= _flat(cell, f"{name}.", depth + 1)
    return record


def _clean(text: str) -> str:
    """JSON can spell line ends, NULs and half characters, which no cell of a table holds."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
