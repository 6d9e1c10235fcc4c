"""Parquet files."""

import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from da_engine.core.errors import InputError
from service.formats.observations.children import run_child
from service.formats.observations.frame import Column, Frame, Rows, check_size
from service.schemas.reading import HowRead


def open_parquet(path: Path, how: HowRead, max_bytes: int) -> Frame:
    seconds = 20 + max_bytes // 10**7
    with TemporaryDirectory() as folder:
        target = Path(folder, "answer.json")
        run_child("Parquet", path, target, max_bytes, seconds)
        answer = json.loads(target.read_bytes())
    if "refused" in answer:
        raise InputError("file", answer["refused"])
    check_size(answer["size"], max_bytes)
    cells = answer["cells"]
    count = len(cells[0]) if cells else 0
    if answer["left_out"]:
        how.notes.append(f"Columns of lists were left out: {', '.join(answer['left_out'][:20])}.")
    how.decimal = "."

    def load(wanted: Sequence[int]) -> Rows:
        return Rows(np.arange(1, count + 1), {i: np.array(cells[i], dtype=object) for i in wanted})

    columns = [Column(n, sample=each[:50]) for n, each in zip(answer["names"], cells, strict=True)]
    return Frame(columns, load, how, is_empty=not count)
