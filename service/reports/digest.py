"""A stream's record, read a segment at a time and thinned to what a plot can show."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from sqlalchemy import func, select

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.columns import runs
from da_engine.plan import Plan
from da_engine.plan.screening import Verdict, is_analysed, is_rejected
from da_engine.results.estimates import report_sd
from da_engine.results.outcomes import Fits
from da_engine.results.sketches import Thinned, evenly
from da_engine.results.sketches.innovations import Innovations, standardised
from service.store.tables import File, Segment
from service.streams.archive import History, unpack_ledger
from service.streams.ledger import Ledger
from service.streams.stream import OpenStream

MOST_SEGMENTS, MOST_BYTES = 2500, 2**29
"""What one report reads, from the newest back."""
_COMPONENTS = 64


@dataclass
class SensorDigest:
    """The thinned record of one sensor."""

    number: int
    variable: int | None
    """The variable that it reads, if it reads just one and has no bias of its own."""
    weight: float
    values: Thinned = field(default_factory=lambda: Thinned("value", "analysis", "sd"))
    innovations: Thinned = field(default_factory=lambda: Thinned("innovation"))
    rejected: Thinned = field(default_factory=lambda: Thinned("value"))
    shape: Innovations = field(default_factory=Innovations)
    has_offsets: bool = False

    @property
    def plain_variable(self) -> int | None:
        """The variable, if the sensor's values are that variable's as they stand."""
        return self.variable if self.weight == 1 and not self.has_offsets else None


def _sensor_digest(plan: Plan, number: int) -> SensorDigest:
    row = plan.sensors.weights[[number]]
    is_biased = any(bias.spec.enters == "sensor" for bias in plan.biases)
    if row.nnz != 1 or plan.sensors.formula[number] >= 0 or is_biased:
        return SensorDigest(number, None, np.nan)
    return SensorDigest(number, int(row.indices[0]), float(row.data[0]))


class Digest:
    """The thinned record of some sensors, some columns of the history, and some fields."""

    def __init__(
        self, plan: Plan, sensors: Sequence[int], columns: Sequence[int], fields: dict[str, slice]
    ) -> None:
        self._plan = plan
        self.sensors = [_sensor_digest(plan, number) for number in sensors]
        self.columns = {column: Thinned("mean", "sd") for column in columns}
        self.fields = {
            name: (part.start + evenly(part.stop - part.start, _COMPONENTS), Thinned("largest"))
            for name, part in fields.items()
        }
        self.steps = Thinned("mean", "rms")
        """The mean and RMS of all standardised innovations at each step."""
        self.shape = Innovations()
        self.rejections = Counter[Verdict]()
        self.first, self.last = np.inf, -np.inf
        """The instants between which it has observations or analyses."""
        self.is_cut = False
        """Whether an earlier part was too much to read."""

    def read(self, stream: OpenStream, since: float, until: float) -> None:
        for ledger, fits, history in self._segments(stream, since, until):
            if history:
                sd = report_sd(self._plan, history.variance)
                self._add_history(history, sd, (history.time >= since) & (history.time <= until))
            inside = (ledger.time >= since) & (ledger.time <= until)
            self._add_steps(ledger, fits, inside & is_analysed(fits.verdict))
            refused = fits.verdict[inside & is_rejected(fits.verdict)]
            for verdict, count in zip(*np.unique(refused, return_counts=True), strict=True):
                self.rejections[Verdict(verdict)] += int(count)
            for sensor in self.sensors:
                own = np.flatnonzero(inside & (ledger.sensor == sensor.number))
                self._add_sensor(sensor, ledger[own], fits[own], history)

    def _segments(
        self, stream: OpenStream, since: float, until: float
    ) -> Iterator[tuple[Ledger, Fits, History | None]]:
        first, last = self._reach(stream, since, until)
        archive = stream.archive
        histories = archive.onward("history", first)
        upcoming = next(histories, None)
        for segment in archive.onward("ledger", first):
            if segment.last_cycle > last:
                return
            history = None
            while upcoming and upcoming.last_cycle <= segment.last_cycle:
                history = History.unpack(archive.arrays(upcoming), "")
                upcoming = next(histories, None)
            yield *unpack_ledger(archive.arrays(segment)), history

    def _reach(self, stream: OpenStream, since: float, until: float) -> tuple[int, int]:
        """Find the last cycles of the first and of the last segment to read."""
        own = (Segment.stream_id == stream.id, Segment.aspect.in_(("ledger", "history")))
        size = func.sum(func.coalesce(File.size, func.length(Segment.content)))
        query = (
            select(Segment.last_cycle, func.max(Segment.time), size)
            .outerjoin(File, File.id == Segment.file_id)
            .where(*own)
            .group_by(Segment.last_cycle)
            .order_by(Segment.last_cycle.desc())
        )
        with stream.store.reading() as session:
            if np.isfinite(until):
                beyond = select(func.min(Segment.last_cycle)).where(*own, Segment.time > until)
                if (last := session.scalar(beyond)) is not None:
                    query = query.where(Segment.last_cycle <= last)
            listed = session.execute(query.limit(MOST_SEGMENTS + 1)).all()
        cycles, total = list[int](), 0
        for cycle, time, size_in_bytes in listed:
            if cycles and time is not None and time < since:
                break
            total += size_in_bytes or 0
            if cycles and (total > MOST_BYTES or len(cycles) == MOST_SEGMENTS):
                self.is_cut = True
                break
            cycles.append(cycle)
        return (cycles[-1], cycles[0]) if cycles else (0, -1)

    def _cover(self, times: Floats) -> None:
        self.first, self.last = times.min(initial=self.first), times.max(initial=self.last)

    def _add_history(self, history: History, sd: Floats, inside: Mask) -> None:
        self._cover(x := history.time[inside])
        for column, series in self.columns.items():
            series.add(x=x, mean=history.mean[inside, column], sd=sd[inside, column])
        for columns, series in self.fields.values():
            values = history.mean[:, columns][inside].astype(np.float32)
            series.add(x=x, values=values, largest=abs(values).max(axis=1))

    def _add_steps(self, ledger: Ledger, fits: Fits, used: Mask) -> None:
        if used.any():
            z, steps = standardised(fits)[used], ledger.step[used]
            self._cover(ledger.time[used])
            starts, counts = (bounds := runs(steps))[:-1], np.diff(bounds)
            mean, square = (np.add.reduceat(terms, starts) / counts for terms in (z, z * z))
            self.steps.add(x=ledger.time[used][starts], mean=mean, rms=np.sqrt(square))
            self.shape.add(steps, z)

    def _add_sensor(
        self, sensor: SensorDigest, rows: Ledger, fits: Fits, history: History | None
    ) -> None:
        refused = is_rejected(fits.verdict)
        sensor.rejected.add(
            x=rows.time[refused], value=rows.value[refused], innovation=fits.innovation[refused]
        )
        used = is_analysed(fits.verdict)
        rows, fits = rows[used], fits[used]
        is_log = self._plan.sensors.is_log[sensor.number]
        sensor.has_offsets |= bool(rows.offset.any())
        sensor.values.add(
            x=rows.time,
            value=rows.value,
            offset=rows.offset,
            analysis=rows.value * np.exp(-fits.residual) if is_log else rows.value - fits.residual,
            sd=_sd_at(sensor, rows.step, history),
        )
        expected = np.sqrt(fits.background_variance + fits.error_variance)
        sensor.innovations.add(x=rows.time, innovation=fits.innovation, expected=expected)
        sensor.shape.add(rows.step, standardised(fits))


def _sd_at(sensor: SensorDigest, steps: Ints, history: History | None) -> Floats:
    """Give the analysis sd of a sensor of one variable. The history has no covariances."""
    if sensor.variable is None or not history:
        return np.full(len(steps), np.nan)
    found = np.searchsorted(history.step, steps).clip(max=len(history) - 1)
    sd = abs(sensor.weight) * np.sqrt(history.variance[found, sensor.variable])
    return np.where(history.step[found] == steps, sd, np.nan)
