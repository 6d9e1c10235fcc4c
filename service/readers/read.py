"""From a file to a reading."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from da_engine.errors import InputError
from service.readers.reading import HowRead, Reading, UnreadableRow
from service.readers.table import Table


def read_observations(
    path: Path,
    table: Table,
    *,
    sensors: Sequence[str],
    inputs: Sequence[str] = (),
    timestamps: bool | None,
    max_bytes: int = 2**30,
) -> Reading:
    """Read a plain CSV file."""
    names = {name: i for i, name in enumerate([*sensors, *inputs])}
    try:
        df = pd.read_csv(
            path, dtype=str, comment="#", skipinitialspace=True, na_values="-", compression=None
        ).rename(columns=str.lower)
        n = len(df)
        time = np.full(n, np.nan)
        if timestamps is not None:
            first, *rest = [df[c.lower()] for c in table.time_columns or [df.columns[0]]]
            for part in rest:
                first = first + " " + part
            if timestamps:
                since = pd.to_datetime(first, utc=True) - pd.Timestamp(0, tz="UTC")
                time = since.dt.total_seconds().to_numpy()
            else:
                time = first.to_numpy(float)
        if (column := (table.value or "value").lower()) in df or table.value:
            by = (table.sensor or "sensor").lower()
            sensor = df[by].map(names).to_numpy(float) if by in df else np.zeros(n)
            value, row = df[column].to_numpy(float), np.arange(n)
        else:
            wide = [name for name in names if name.lower() in df]
            value = df[[name.lower() for name in wide]].to_numpy(float).ravel()
            sensor = np.tile([names[name] for name in wide], n)
            row = np.arange(n).repeat(len(wide))
        offset = df[table.offset.lower()].to_numpy(float) if table.offset else np.zeros(n)
    except (KeyError, ValueError) as error:
        raise InputError("table", f"the file cannot be read: {error}") from error
    good = ~np.isnan(sensor) & (~np.isnan(time[row]) | (timestamps is None))
    bad, row = row[~good], row[good]
    if not len(row):
        raise InputError("table", "no row of the file is usable")
    return Reading(
        line=row + 2,
        time=time[row],
        sensor=sensor[good].astype(np.int64),
        index=np.full(len(row), -1),
        location=np.broadcast_to(np.nan, (len(row), 3)),
        field=np.full(len(row), -1),
        value=value[good],
        variance=np.full(len(row), np.nan),
        offset=offset[row],
        fields=(),
        unreadable_count=len(bad),
        unreadable=tuple(UnreadableRow(line=i + 2, reason="no time or sensor") for i in bad[:100]),
        ignored_columns=(),
        how=HowRead(),
    )
