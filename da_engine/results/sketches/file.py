"""A job's sketches as one .npz file, whose entry `index` is JSON that names the rest."""

import io
import json
from collections.abc import Mapping
from typing import IO

import numpy as np

from da_engine.core.versions import Format
from da_engine.results.sketches import Trace

SKETCH = "sketch"
"""The file's name among a result's `files`."""
SKETCH_FORMAT = Format("sketch", 1)


def pack(sketches: Mapping[int, list[Trace]]) -> bytes:
    """Write sketches. An experiment's are numbered by point; an analysis has only number 0."""
    traces = [(number, trace) for number, sketch in sketches.items() for trace in sketch]
    listed = [[number, trace.kind, trace.name, list(trace.columns)] for number, trace in traces]
    index = json.dumps({"version": SKETCH_FORMAT.version, "traces": listed}).encode()
    arrays = {
        f"{place}.{name}": column
        for place, (_, trace) in enumerate(traces)
        for name, column in trace.columns.items()
    }
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, index=np.frombuffer(index, dtype=np.uint8), **arrays)
    return buffer.getvalue()


def unpack(source: IO[bytes]) -> dict[int, list[Trace]]:
    """Read what `pack` wrote, and close the source."""
    sketches: dict[int, list[Trace]] = {}
    with source, np.load(source, allow_pickle=False) as archive:
        index = json.loads(archive["index"].tobytes())
        SKETCH_FORMAT.require_readable(index["version"], "The data of the job's plots")
        for place, (number, kind, name, columns) in enumerate(index["traces"]):
            arrays = {column: archive[f"{place}.{column}"] for column in columns}
            sketches.setdefault(number, []).append(Trace(kind, name, arrays))
    return sketches
