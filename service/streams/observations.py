"""A stream's observations, as clients see them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from da_engine.core.arrays import Ints, Number, listed
from da_engine.core.document import Document
from da_engine.core.named import matrix_of, named, names_in
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict
from da_engine.results.outcomes import Fits
from da_engine.spec.clock import Time
from service.intake.observations import VarianceFrom
from service.schemas.results import Counts
from service.streams.ledger import Ledger
from service.streams.stream import OpenStream

if TYPE_CHECKING:
    Status = str
else:
    Status = Literal[*(name for name in Counts.model_fields if name != "unreadable")]

_ROWS_AT_ONCE = 5000


class ReadObservation(Document):
    """A row as it was understood. It has a `sensor`, an `index`, or a `location` and `field`."""

    time: Time
    sensor: str | None
    index: int | None
    location: list[float] | None
    field: str | None
    value: Number
    offset: Number
    variance: Number
    predictors: dict[str, float]
    """Those that came with it and are not missing."""


class HeldObservation(ReadObservation):
    """A row that a stream holds, and what became of it."""

    status: Status
    reason: str | None
    """Why it has this status, where there is more to say."""
    innovation: Number
    """O-B: the value minus what the forecast gave; for a log sensor, their logarithms."""
    residual: Number
    """O-A: the value minus what the analysis gives."""
    batch: str | None
    """The job that brought it."""
    line: int
    """In that batch's file, from 1; or in its JSON list, from 0."""
    platform: str | None
    variance_from: Literal["given", "sensor", "default_sd", "unknown"] | None
    """`given` with the row, or else the default that it took. `unknown` for a row that release
    0.1.0 stored, which did not record it. Null without a variance."""


@dataclass(frozen=True)
class Stretch:
    ledger: Ledger
    fits: Fits
    ranks: Ints
    """Each row's place among the stream's rows of the same step."""


def stretches(
    stream: OpenStream, after: tuple[int, int] | None, status: Status | None, sensor: int | None
) -> Iterator[Stretch]:
    """Read the rows that follow the (step, rank) `after`, in order of time."""
    wanted = [verdict for verdict in Verdict if status in (None, verdict.status)]
    for ledger, fits in stream.archive.ledgers(after and stream.spec.method.cycle_of(after[0])):
        ranks = np.arange(len(ledger)) - np.searchsorted(ledger.step, ledger.step)
        chosen = np.isin(fits.verdict, wanted)
        if sensor is not None:
            chosen &= ledger.sensor == sensor
        if after:
            chosen &= (ledger.step > after[0]) | ((ledger.step == after[0]) & (ranks > after[1]))
        found = np.flatnonzero(chosen)
        for start in range(0, len(found), _ROWS_AT_ONCE):
            rows = found[start : start + _ROWS_AT_ONCE]
            yield Stretch(ledger[rows], fits[rows], ranks[rows])


def observations_page(
    stream: OpenStream, source: Iterator[Stretch], limit: int
) -> tuple[list[dict[str, Any]], str | None]:
    items: list[dict[str, Any]] = []
    cursor = None
    for stretch in source:
        if len(items) == limit:
            return items, cursor
        rows = slice(count := min(limit - len(items), len(stretch.ranks)))
        items += records(held_columns(stream, stretch.ledger[rows], stretch.fits[rows]))
        cursor = f"{stretch.ledger.step[count - 1]}_{stretch.ranks[count - 1]}"
        if count < len(stretch.ranks):
            return items, cursor
    return items, None


def read_columns(plan: Plan, rows: Observations) -> dict[str, list[Any]]:
    """List the fields of `ReadObservation`, column by column."""
    sensors, fields = [*plan.row_names, None], [*(f.name for f in plan.layout.fields), None]
    names = names_in(rows.predictors)
    return {
        "time": [plan.spec.clock.time(instant) for instant in rows.time.tolist()],
        "sensor": [sensors[number] for number in rows.sensor.tolist()],
        "index": [None if index < 0 else index for index in rows.index.tolist()],
        "location": [
            [x for x in place if x is not None] or None for place in listed(rows.location)
        ],
        "field": [fields[number] for number in rows.field.tolist()],
        **{name: listed(getattr(rows, name)) for name in ("value", "offset", "variance")},
        "predictors": [
            {name: x for name, x in zip(names, values, strict=True) if x is not None}
            for values in listed(matrix_of(rows.predictors, names))
        ],
    }


def held_columns(stream: OpenStream, ledger: Ledger, fits: Fits) -> dict[str, list[Any]]:
    """List the fields of `HeldObservation`, column by column."""
    verdicts = [Verdict(verdict) for verdict in fits.verdict.tolist()]
    jobs = stream.archive.batch_ids(np.unique(ledger.batch).tolist())
    origins = [origin.name.lower() for origin in VarianceFrom]
    return read_columns(stream.plan, ledger) | {
        "status": [verdict.status for verdict in verdicts],
        "reason": [
            f"{verdict.reason}: {flag.decode()}" if verdict is Verdict.FLAGGED else verdict.reason
            for verdict, flag in zip(verdicts, ledger.flag.tolist(), strict=True)
        ],
        "innovation": listed(fits.innovation),
        "residual": listed(fits.residual),
        "batch": [jobs.get(number) for number in ledger.batch.tolist()],
        "line": ledger.line.tolist(),
        "platform": [name.decode() or None for name in ledger.platform.tolist()],
        "variance_from": [
            None if lacks else origins[number]
            for number, lacks in zip(
                ledger.variance_from.tolist(), np.isnan(ledger.variance).tolist(), strict=True
            )
        ],
    }


def held_table(
    stream: OpenStream, source: Iterator[Stretch]
) -> tuple[list[str], Iterator[Iterable[Sequence[Any]]]]:
    """Give a header and blocks of rows, which end with a column for each predictor."""
    names = sorted({n for rows, _ in stream.archive.ledgers() for n in names_in(rows.predictors)})
    fields = [name for name in HeldObservation.model_fields if name != "predictors"]

    def block(stretch: Stretch) -> Iterable[Sequence[Any]]:
        rows = replace(stretch.ledger, predictors=named({}, len(stretch.ledger)))
        columns = held_columns(stream, rows, stretch.fits)
        predictors = listed(matrix_of(stretch.ledger.predictors, names).T)
        return zip(*(columns[name] for name in fields), *predictors, strict=True)

    return [*fields, *(f"predictors.{name}" for name in names)], map(block, source)


def records(columns: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
