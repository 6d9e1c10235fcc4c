"""Time the observation reader against pandas on a CSV file of a million rows.

The baseline is `pandas.read_csv` of the clean file with default options, followed by
`pandas.to_datetime(format="ISO8601", utc=True)` of its time column. The reader is timed on that
file and on the same record spelled awkwardly. Runs alternate; the least CPU time of each counts.

    python benchmarks/read_csv.py [rows]
"""

import gzip
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from service.formats.observations.read import read_observations
from service.schemas.reading import Reading
from service.schemas.table import Table

SENSORS = [f"gauge{i}" for i in range(10)]
REPEATS = 5
TARGET = 3


def write_files(folder: Path, rows: int) -> dict[str, Path]:
    """One record in several spellings. Every row has its own time, so no cache helps."""
    generator = np.random.default_rng(0)
    times = pd.date_range("2020-01-01", periods=rows, freq="min")
    record = pd.DataFrame(
        {
            "time": times.strftime("%Y-%m-%dT%H:%M:%SZ"),
            "sensor": generator.choice(SENSORS, rows),
            "value": generator.normal(10, 5, rows).round(4),
        }
    )
    clean = record.to_csv(index=False)
    awkward = record.assign(
        time=times.strftime('"%d.%m.%Y %H:%M"'), value=record["value"].mask(record.index % 50 == 0)
    ).to_csv(index=False, sep=";", decimal=",", na_rep="-", quotechar="'", lineterminator="\r\n")
    contents = {
        "clean": clean.encode(),
        "gzipped": gzip.compress(clean.encode(), 6),
        "spaces": clean.replace(",", "  ").encode(),
        "awkward": f"Gewässer:;Isar\r\n\r\n{awkward}".encode("cp1252"),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return {name: folder / name for name in contents}


def with_pandas(path: Path) -> object:
    frame = pd.read_csv(path)
    return pd.to_datetime(frame["time"], format="ISO8601", utc=True)


def with_reader(path: Path) -> Reading:
    return read_observations(path, Table(), sensors=SENSORS, timestamps=True, max_bytes=2**31)


def main(rows: int) -> None:
    with TemporaryDirectory() as folder:
        files = write_files(Path(folder), rows)
        expected = with_reader(files["clean"]).time
        for name, path in files.items():
            if len(expected) != rows or not np.array_equal(with_reader(path).time, expected):
                sys.exit(f"The {name} file was misread.")
        runs: dict[str, Callable[[], object]] = {
            "pandas, clean": partial(with_pandas, files["clean"]),
            **{f"reader, {name}": partial(with_reader, path) for name, path in files.items()},
        }
        best = dict.fromkeys(runs, np.inf)
        for _ in range(REPEATS):
            for name, run in runs.items():
                start = time.process_time()
                run()
                best[name] = min(best[name], time.process_time() - start)
    print(f"{rows:,} rows, pandas {pd.__version__}")
    for name, seconds in best.items():
        ratio = seconds / best["pandas, clean"]
        print(f"{name:16} {seconds:5.2f} s {ratio:4.1f}x{'  over target' * bool(ratio > TARGET)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
