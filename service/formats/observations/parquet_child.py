"""A script that copies the columns of a Parquet file into JSON, as text.

A damaged file can make the library abort, so it runs in a process of its own. This imports nothing
of the service, in order to start quickly.
"""

import json
import re
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

from arro3.core import DataType
from arro3.io import read_parquet

_BYTES_PER_VALUE = 32
_CONTROL = re.compile(r"[\x00-\x1f]")


def _copy(source: str, max_bytes: int) -> dict[str, object]:
    """The size of the values and, unless that is too large, the values."""
    with Path(source).open("rb") as file:
        reader = read_parquet(file, batch_size=4096)
        schema = reader.schema
        names = [_CONTROL.sub(" ", name) for name in schema.names]
        nested = {i for i, kind in enumerate(schema.types) if DataType.is_nested(kind)}
        cells: dict[int, list[str]] = {i: [] for i in range(len(names)) if i not in nested}
        size = 0
        for batch in reader:
            for i, column in cells.items():
                # Text has a float32's shortest digits, and a timestamp's offset if it has a zone.
                texts = batch.column(i).cast(DataType.string())
                if (size := size + max(texts.nbytes, _BYTES_PER_VALUE * len(texts))) > max_bytes:
                    return {"size": size}
                column += [_CONTROL.sub(" ", text or "") for text in texts.to_pylist()]
    return {
        "size": size,
        "names": [names[i] for i in cells],
        "cells": list(cells.values()),
        "left_out": [names[i] for i in sorted(nested)],
    }


def main(source: str, target: str, max_bytes: str, seconds: str) -> None:
    signal.setitimer(signal.ITIMER_PROF, float(seconds))
    # One page may unpack to any size before it can be counted. Not every system has this limit.
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (2**30 + 8 * int(max_bytes),) * 2)
    answer: dict[str, object]
    try:
        answer = _copy(source, int(max_bytes))
    except BaseException as error:  # a panic in Rust is no Exception
        answer = {"refused": f"this Parquet file is damaged or cut short ({str(error)[:200]!a})"}
    Path(target).write_text(json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
