"""A job's sketches as one .npz file, whose entry `index` is JSON that names the rest."""

import io
import json
from collections.abc import Mapping
from typing import IO

import numpy as np

from da_engine.results.sketches import Trace

SKETCH = "sketch"
"""The file's name among a result's `files`."""
_VERSION = 1


def pack(sketches: Mapping[int, list[Trace]]) -> bytes:
    """An experiment's sketches are numbered by point; an analysis has only number 0."""
    traces = [(number, trace) for number, sketch in sketches.items() for trace in sketch]
    listed = [[number, trace.kind, trace.name, list(trace.columns)] for number, trace in traces]
    index = json.dumps({"version": _VERSION, "traces": listed}).encode()
    arrays = {
        f"{place}.{name}": column
        for place, (_, trace) in enumerate(traces)
        for name, column in trace.columns.items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, index=np.frombuffer(index, dtype=np.uint8), **arrays)
    return buffer.getvalue()


def unpack(source: IO[bytes]) -> dict[int, list[Trace]]:
    """Empty for a file of another version, whose report then goes without these plots."""
    sketches: dict[int, list[Trace]] = {}
    with source, np.load(source, allow_pickle=False) as archive:
        index = json.loads(archive["index"].tobytes())
        listed = index["traces"] if index["version"] == _VERSION else []
        for place, (number, kind, name, columns) in enumerate(listed):
            arrays = {column: archive[f"{place}.{column}"] for column in columns}
            sketches.setdefault(number, []).append(Trace(kind, name, arrays))
    return sketches
