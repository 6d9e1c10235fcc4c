"""The plots of a stream, from its thinned record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from da_engine.results.estimates import report_sd
from da_engine.results.sketches import BINS, peaks
from da_engine.results.sketches.innovations import Innovations
from da_engine.results.sketches.maps import map_traces
from service.reports import charts
from service.reports.canvas import Plot, count_vague
from service.reports.colours import BLUE, GREY, INK, ORANGE
from service.reports.digest import Digest, SensorDigest
from service.reports.maps import estimate_maps
from service.reports.overlay import Overlay
from service.reports.page import Picture, Section, Size
from service.reports.words import moment
from service.streams.archive import History
from service.streams.stream import OpenStream

STATE = ""
"""Stands for the state among the names of estimates, none of which is empty."""


@dataclass
class StreamPlots:
    stream: OpenStream
    digest: Digest
    overlay: Overlay | None
    span: tuple[float, float]

    def sensor(self, sensor: SensorDigest) -> Section:
        plan, table = self.stream.plan, self.stream.spec.table
        name, rejected = plan.sensors.names[sensor.number], sensor.rejected.table()
        # The column's heading usually has the unit.
        heading = table.value if table and table.value and table.value != "value" else name
        plot, caption = self._plot(heading), ""
        if values := sensor.values.table():
            x = values["x"]
            plot.dots(x, values["value"], INK, "Observed", zorder=2.5)
            plot.estimate(x, values["analysis"], values["sd"], "Analysis")
            caption = self._extremes(x, values["value"])
            if sensor.has_offsets:
                label = f"Offset: {table.offset}" if table and table.offset else "Offset"
                plot.line(x, values["offset"], GREY, label, linewidth=1, zorder=1.5)
        if self.overlay and sensor.has_offsets and self._lacks_offsets(name):
            caption += " The forecast is left out here, since it was given no offsets."
        elif self.overlay and self.overlay.job.kind == "forecast":
            self.overlay.draw_sensor(plot, sensor.number, *self.span)
        elif self.overlay and sensor.plain_variable is not None:
            self.overlay.draw_column(plot, sensor.plain_variable, *self.span)
        if rejected:
            plot.rejected(rejected["x"], rejected["value"])
            caption += f" {sensor.rejected.count:,} rejected; any off the scale are at its edge."
        pictures = [plot.picture("Observations and analysis", caption)]
        if innovations := sensor.innovations.table():
            is_log = plan.sensors.is_log[sensor.number]
            plot = self._plot("O - B of logarithms" if is_log else "O - B")
            x, expected = innovations["x"], 2 * innovations["expected"]
            plot.level(0)
            vague = count_vague(expected)
            plot.dots(x, innovations["innovation"], INK, "Observed - background", skip=vague)
            plot.band(x, -expected, expected, BLUE, "Expected, ± 2 sd")
            if rejected:
                plot.rejected(rejected["x"], rejected["innovation"])
            caption = "The scale leaves out the start, where the prior was vague." if vague else ""
            pictures.append(plot.picture("Innovations", caption))
        return Section(f"Sensor: {name}", [*pictures, *self._shape(sensor.shape)])

    def all_sensors(self) -> Section:
        pictures = []
        if steps := self.digest.steps.table():
            plot = self._plot("Innovation / expected sd")
            plot.level(0)
            plot.level(1)
            plot.line(steps["x"], steps["rms"], BLUE, "RMS, near 1 if all is well")
            plot.line(steps["x"], steps["mean"], ORANGE, "Mean, near 0")
            pictures = [
                plot.picture("Innovations at each analysis"),
                *self._shape(self.digest.shape),
            ]
        return Section("All observations", pictures)

    def moves(self, column: int) -> bool:
        """Say whether a column is worth a plot. A table is better than a level line."""
        means = self.digest.columns[column].table().get("mean", np.empty(0))
        return bool(self.overlay or (means[1:] != means[:-1]).any())

    def column(self, column: int, name: str, size: Size = "wide") -> Picture:
        plot = self._plot(name, size)
        if series := self.digest.columns[column].table():
            plot.estimate(series["x"], series["mean"], series["sd"], "Analysis")
        if self.overlay:
            self.overlay.draw_column(plot, column, *self.span)
        return plot.picture(name)

    def field(self, name: str, part: slice, latest: History) -> list[Picture]:
        """Draw the state or an estimate, whose columns of the history are `part`."""
        plan = self.stream.plan
        mean, sd = latest.mean[0, part], report_sd(plan, latest.variance[0])[part]
        if traces := map_traces(plan, name, {"mean": mean, "sd": sd}):
            return [picture for trace in traces for picture in estimate_maps(trace)]
        label, axis = ("State", "Variable") if name == STATE else (name, "Component")
        columns, thinned = self.digest.fields[name]
        pictures, names = [], self._names(name)
        if len((series := thinned.table(BINS // 2)).get("x", ())) > 1:
            plot = self._plot(axis)
            charts.through_time(plot, series["x"], columns - part.start, series["values"], label)
            charts.whole_ticks(plot, names, is_vertical=True)
            is_whole = len(columns) == len(mean)
            caption = "" if is_whole else f"{len(columns)} of the {len(mean):,} are shown."
            pictures.append(plot.picture(f"{label} through time", caption))
        rows = peaks(np.arange(len(mean)), [mean])
        table = {"x": rows, "mean": mean[rows], "sd": sd[rows]}
        title = f"{label} at the latest analysis"
        return [*pictures, charts.profile(title, axis, label, table, "wide", names)]

    def _plot(self, y_label: str, size: Size = "wide") -> Plot:
        is_dated = self.stream.spec.clock.timestamps
        plot = Plot("Time (UTC)" if is_dated else "Time", y_label, size, is_dated)
        ahead = self.overlay.x if self.overlay else np.empty(0)
        ahead = ahead[(ahead >= self.span[0]) & (ahead <= self.span[1])]
        first, last = ahead.min(initial=self.digest.first), ahead.max(initial=self.digest.last)
        if first < last:
            margin = (last - first) / 100
            plot.axes.set_xlim(*np.nan_to_num(plot.x([first - margin, last + margin])))
        return plot

    def _extremes(self, x: np.ndarray, values: np.ndarray) -> str:
        highest, lowest = (
            f"{values[row]:g} at {moment(self.stream.spec.clock.time(x[row]))}"
            for row in (values.argmax(), values.argmin())
        )
        return f"Highest {highest}; lowest {lowest}."

    def _names(self, name: str) -> Sequence[str]:
        """Give the names of a field's components, if they have any."""
        plan = self.stream.plan
        bias = next((bias for bias in plan.biases if bias.name == name), None)
        if bias and bias.spec.shape != "per_variable":
            return ()
        if bias and bias.targets is not None:
            return [plan.sensors.names[number] for number in bias.targets.tolist()]
        return plan.spec.model.variable_names or ()

    def _lacks_offsets(self, name: str) -> bool:
        assert self.overlay
        job = self.overlay.job
        return job.kind == "forecast" and name not in job.request.get("offsets", {})

    def _shape(self, shape: Innovations) -> list[Picture]:
        if shape.counts.sum() < charts.FEWEST_FOR_A_HISTOGRAM:
            return []
        pictures = [charts.innovation_histogram(shape.counts)]
        if len(correlations := shape.autocorrelation()) > 1:
            cycle_of = self.stream.spec.method.cycle_of
            has_windows = cycle_of(1) == cycle_of(2)
            pictures.append(charts.autocorrelation(correlations, shape.steps, has_windows))
        return pictures
