"""The plots of a stream, from its thinned record."""

from dataclasses import dataclass

import numpy as np

from da_engine.sketches import BINS, peaks
from service.reports import charts
from service.reports.canvas import BLUE, GREY, INK, ORANGE, Plot
from service.reports.digest import Digest, SensorDigest
from service.reports.innovations import Innovations
from service.reports.overlay import Overlay
from service.reports.page import Picture, Section, Size
from service.streams.archive import History
from service.streams.stream import OpenStream

_FEWEST_FOR_A_SHAPE = 10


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
            if sensor.has_offsets:
                label = f"Offset: {table.offset}" if table and table.offset else "Offset"
                plot.line(x, values["offset"], GREY, label, linewidth=1, zorder=1.5)
        if self.overlay and sensor.has_offsets and self._lacks_offsets(name):
            caption = "The forecast is left out here, since it was given no offsets."
        elif self.overlay:
            self.overlay.draw_sensor(plot, sensor.number, *self.span)
        if rejected:
            plot.rejected(rejected["x"], rejected["value"])
            caption += f" {sensor.rejected.count:,} rejected; any off the scale are at its edge."
        limits = plot.axes.get_xlim() if not rejected else None
        pictures = [plot.picture("Observations and analysis", caption)]
        if innovations := sensor.innovations.table():
            is_log = plan.sensors.is_log[sensor.number]
            plot = self._plot("O - B of logarithms" if is_log else "O - B")
            x, expected = innovations["x"], 2 * innovations["expected"]
            plot.level(0)
            plot.dots(x, innovations["innovation"], INK, "Observed - background")
            plot.band(x, -expected, expected, BLUE, "Expected, ± 2 sd")
            if rejected:
                plot.rejected(rejected["x"], rejected["innovation"])
            plot.axes.set_xlim(limits)
            pictures.append(plot.picture("Innovations"))
        return Section(f"Sensor {name}", [*pictures, *_shape(sensor.shape)])

    def all_sensors(self) -> Section:
        pictures = []
        if steps := self.digest.steps.table():
            plot = self._plot("Innovation / expected sd")
            plot.level(0)
            plot.level(1)
            plot.line(steps["x"], steps["rms"], BLUE, "RMS, near 1 if all is well")
            plot.line(steps["x"], steps["mean"], ORANGE, "Mean, near 0")
            pictures = [plot.picture("Innovations at each analysis"), *_shape(self.digest.shape)]
        return Section("All observations", pictures)

    def column(self, column: int, name: str, size: Size = "wide") -> Picture:
        plot = self._plot(name, size)
        if series := self.digest.columns[column].table():
            plot.estimate(series["x"], series["mean"], series["sd"], "Analysis")
        if self.overlay:
            self.overlay.draw_column(plot, column, *self.span)
        return plot.picture(name)

    def field(
        self, key: str, name: str, part: slice, latest: History, sd: np.ndarray
    ) -> list[Picture]:
        columns, thinned = self.digest.fields[key]
        pictures, what = [], "Component" if key else "Variable"
        if len((series := thinned.table(BINS // 2)).get("x", ())) > 1:
            plot = self._plot(what)
            charts.through_time(plot, series["x"], columns - part.start, series["values"], name)
            count = part.stop - part.start
            caption = f"{len(columns)} of the {count:,} are shown." if count > len(columns) else ""
            pictures.append(plot.picture(f"{name} through time", caption))
        x, mean = np.arange(part.stop - part.start), latest.mean[0, part]
        rows = peaks(x, [mean])
        table = {"x": rows, "mean": mean[rows], "sd": sd[part][rows]}
        return [*pictures, charts.profile(f"{name} at the latest analysis", what, name, table)]

    def _plot(self, y_label: str, size: Size = "wide") -> Plot:
        is_dated = self.stream.spec.clock.timestamps
        return Plot("Time (UTC)" if is_dated else "Time", y_label, size, is_dated)

    def _lacks_offsets(self, name: str) -> bool:
        assert self.overlay
        job = self.overlay.job
        return job.kind == "forecast" and name not in job.request.get("offsets", {})


def _shape(shape: Innovations) -> list[Picture]:
    if shape.counts.sum() < _FEWEST_FOR_A_SHAPE:
        return []
    pictures = [charts.innovation_histogram(shape.counts)]
    if len(correlations := shape.autocorrelation()) > 1:
        pictures.append(charts.autocorrelation(correlations, shape.steps))
    return pictures
