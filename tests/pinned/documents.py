"""Results as plain JSON, less what may differ between two runs, and how two are compared."""

import csv
import io
import json

import numpy as np

_OF_THE_RUN = {"id", "url", "batch", "stream_id", "created_at", "started_at", "finished_at"}
_PROSE = {"message", "reason", "detail", "title", "notes"}


def plain(value):
    """Ids and times of the run are left out. Of prose, it keeps only whether there is any."""
    if hasattr(value, "model_dump"):
        return plain(value.model_dump(mode="json"))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {
            name: bool(part) if name in _PROSE else plain(part)
            for name, part in value.items()
            if name not in _OF_THE_RUN
        }
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value


def numbers(content):
    """What a job's file holds. A sketch's format is internal, so only its floats are taken."""
    if content.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(content))
    if content.startswith(b"PK"):
        with np.load(io.BytesIO(content)) as archive:
            return [array for array in archive.values() if array.dtype.kind == "f"]
    return json.loads(content)


def columns(text):
    """A CSV table by column, with its numbers as numbers."""
    header, *rows = csv.reader(io.StringIO(text))
    return {name: [_cell(row[at]) for row in rows] for at, name in enumerate(header)}


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text


def first_difference(old, new, path=""):
    """In words, or None if `new` has all of `old`, bit for bit. It may have more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        parts = ((name, old[name], new.get(name, ...)) for name in old)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return f"{path}: had {len(old)} entries, and has {len(new)}"
        parts = zip(range(len(old)), old, new, strict=True)
    elif new is ...:
        return f"{path}: is gone"
    else:
        # As text, so that NaN equals NaN, and 0.0 is not -0.0.
        was, now = json.dumps(old), json.dumps(new)
        return None if was == now else f"{path}: was {was[:60]}, and is {now[:60]}"
    found = (first_difference(a, b, f"{path}.{key}".lstrip(".")) for key, a, b in parts)
    return next(filter(None, found), None)
