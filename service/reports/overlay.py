"""The series of a job, such as a forecast, to be drawn over its stream's record."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import select

from da_engine.core.arrays import Floats
from da_engine.plan import Plan
from da_engine.results.sketches import peaks
from service.reports.canvas import Plot
from service.reports.colours import ORANGE
from service.store import Store
from service.store.tables import File, Job, Json

_LARGEST_FILE = 2**28


class Overlay:
    """A job's series, from its result or, a column at a time, from its files."""

    def __init__(self, store: Store, job: Job, plan: Plan, scratch: Path) -> None:
        assert job.result
        self.job, self._result, self._plan = job, job.result, plan
        self._store, self._scratch = store, scratch
        self._label = job.kind.capitalize()
        self.is_whole = True
        """False once an array has turned out to be too large to read."""
        self.x = self._instants()

    def draw_column(self, plot: Plot, column: int, since: float, until: float) -> None:
        """Draw one of the history's columns: a variable, or a number of an estimate."""
        prefix, spread = "", self._result
        for name, part in self._plan.estimate_slices.items():
            if part.start <= column < part.stop:
                prefix, spread = f"estimates.{name}.", spread.get("estimates", {}).get(name)
                column -= part.start
                break
        if spread:
            self._draw(plot, prefix, spread, column, since, until)

    def draw_sensor(self, plot: Plot, number: int, since: float, until: float) -> None:
        if inline := self._result.get("sensors"):
            self._draw(plot, "", inline[self._plan.sensors.names[number]], None, since, until)
        elif "sensors.mean" in self._result["files"]:
            spread = {
                "mean": None,
                "sd": None,
                "quantiles": dict.fromkeys(self._result["quantiles"]),
            }
            self._draw(plot, "sensors.", spread, number, since, until)

    def _draw(
        self, plot: Plot, prefix: str, spread: Json, column: int | None, since: float, until: float
    ) -> None:
        """Draw a mean with its sd or quantiles. Null ones are in files under `prefix`."""

        def series(name: str, inline: Any) -> Floats:
            if inline is not None:
                values = inline if column is None else [row[column] for row in inline]
                return np.array(values, dtype=float)
            array = self._file(prefix + name)
            if array is None or len(array) != len(self.x):
                return np.full(len(self.x), np.nan)
            return np.array(array[:, column])

        mean = series("mean", spread["mean"])
        if len(levels := sorted(spread.get("quantiles", ()), key=float)) > 1:
            ends = levels[0], levels[-1]
            low, high = (series(f"quantiles.{end}", spread["quantiles"][end]) for end in ends)
            extent = " to ".join(f"{100 * float(end):g}%" for end in ends)
        else:
            sd, extent = series("sd", spread["sd"]), "± 2 sd"
            low, high = mean - 2 * sd, mean + 2 * sd
        rows = np.flatnonzero((self.x >= since) & (self.x <= until))
        rows = rows[peaks(self.x[rows], [mean[rows], low[rows], high[rows]])]
        plot.line(self.x[rows], mean[rows], ORANGE, self._label, zorder=3.5)
        plot.band(self.x[rows], low[rows], high[rows], ORANGE, f"{self._label}, {extent}")

    def _instants(self) -> Floats:
        if (times := self._result["times"]) is not None:
            stamps = (
                datetime.fromisoformat(t).timestamp() if isinstance(t, str) else t for t in times
            )
            return np.fromiter(stamps, float)
        array = self._file("times")
        if array is None:
            return np.empty(0)
        if array.dtype.kind == "M":
            return np.asarray(array.astype("datetime64[us]").astype(np.int64) / 1e6)
        return np.array(array)

    def _file(self, name: str) -> np.ndarray | None:
        file_id = self._result["files"].get(name, {}).get("id")
        with self._store.reading() as session:
            size = session.scalar(select(File.size).where(File.id == file_id))
        if size is None or size > _LARGEST_FILE:
            self.is_whole = False
            return None
        if not (path := self._scratch / file_id).exists():
            path = self._store.files.local_path(file_id, self._scratch)
        array: np.ndarray = np.load(path, mmap_mode="r", allow_pickle=False)
        return array
