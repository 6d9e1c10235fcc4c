"""What each kind of job gives back. An array of over 10,000 values is null, and is in `files`."""

from typing import Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, JsonValue, field_serializer

from da_engine.core.arrays import Number
from da_engine.core.document import Document
from da_engine.plan.screening import Verdict, Verdicts
from da_engine.results.departures import Departures
from da_engine.results.estimates import Equation
from da_engine.results.experiment import Comparison
from da_engine.results.findings import Finding
from da_engine.results.improved import Improved
from da_engine.results.skill import LeadSkill
from da_engine.results.tuned import Tuned
from da_engine.spec.clock import Time
from service.schemas.reading import HowRead, UnreadableRow
from service.schemas.requests import StreamSpec

MAX_INLINE_VALUES = 10_000

Vector: TypeAlias = list[Number] | None
Rows: TypeAlias = list[list[Number]] | None


class FileLink(Document):
    """Where to download a file."""

    id: str
    url: str
    """A path on this service."""

    @classmethod
    def to(cls, file_id: str) -> "FileLink":
        return cls(id=file_id, url=f"/v1/files/{file_id}/content")


class Counts(Document):
    """How many rows ended with each status. Each row is counted once."""

    assimilated: int = 0
    missing: int = 0
    rejected: int = 0
    duplicate: int = 0
    superseded: int = 0
    late: int = 0
    unreadable: int = 0

    def plus(self, verdicts: Verdicts) -> Self:
        counts = dict(self)
        for verdict, count in enumerate(np.bincount(verdicts).tolist()):
            counts[Verdict(verdict).status] += count
        return type(self)(**counts)


class FileReport(HowRead):
    """How a file of observations was read."""

    ignored_columns: list[str]
    unreadable_rows: list[UnreadableRow]
    """The first hundred."""


class AnalysisMoments(Document):
    """By component, at one analysis. Null if they are in `files`."""

    mean: Vector
    sd: Vector
    equation: Equation = None


class Result(Document):
    """The base of every result. A subclass narrows `kind` to a literal."""

    kind: str
    files: dict[str, FileLink] = Field(default_factory=dict)
    """What the job stored. An array that is null for its size is here, under its dotted name."""


class _Analysed(Result):
    counts: Counts
    """Of this job's own observations."""
    mean: Vector = None
    """Of the analysis, for each variable."""
    sd: Vector = None
    estimates: dict[str, AnalysisMoments] = Field(default_factory=dict)
    analysis: Rows = None
    """The members to restart from, where the forecast came inline."""
    by_field: dict[str, Departures] = Field(default_factory=dict)
    """Beside a forecast: O-B and O-A of each observed field. Rows that are no plain value of a
    field go by their entry of the sensors, as in `sensors.0`, or else under `predicted`."""
    reading: FileReport | None = None
    """Null unless the observations came in a file."""
    findings: list[Finding] = Field(default_factory=list)


class AnalysisResult(_Analysed):
    """`files.analysis` has the members, in the form in which they came."""

    kind: Literal["analysis"] = "analysis"
    log_likelihood: Number


class BatchResult(_Analysed):
    """`time`, `mean`, `sd` and `estimates` are those of the stream's latest analysis."""

    kind: Literal["batch"] = "batch"
    time: Time | None = None
    parameters: dict[str, list[float]] = Field(default_factory=dict)
    """For an external model: the value that each member should run with next."""
    revised: int = 0
    """How many observations of earlier batches this one superseded."""
    replayed: int = 0
    """How many rows of earlier batches were gone through again."""


class RetractionResult(Result):
    """The stream, without the batch."""

    kind: Literal["retraction"] = "retraction"
    batch: str
    """The id of its job."""
    time: Time | None
    """Of the stream's latest analysis, now."""
    counts: Counts
    """Of the whole stream, now."""


class SensorForecast(Document):
    """A value for each time."""

    mean: list[Number]
    sd: list[Number]
    quantiles: dict[str, list[Number]]
    """By probability."""


class ForecastSeries(Document):
    """Times by components."""

    mean: Rows
    sd: Rows
    quantiles: dict[str, Rows]
    """By probability."""


class ForecastResult(Result, ForecastSeries):
    """`mean`, `sd` and each of `quantiles` are times by variables."""

    kind: Literal["forecast"] = "forecast"
    times: list[Time] | None
    variables: list[str] | None
    """Null if there are more than 10,000."""
    estimates: dict[str, ForecastSeries]
    sensors: dict[str, SensorForecast]
    """What each will read, with its offset, bias and error. Empty if they are in `files`."""
    findings: list[Finding] = Field(default_factory=list)


class ReanalysisSeries(Document):
    """Times by components."""

    mean: Rows
    sd: Rows


class ReanalysisResult(Result, ReanalysisSeries):
    """`mean` and `sd` are times by variables."""

    kind: Literal["reanalysis"] = "reanalysis"
    times: list[Time] | None
    variables: list[str] | None
    """Null if there are more than 10,000."""
    estimates: dict[str, ReanalysisSeries]
    counts: Counts
    """Of the whole stream, with the background check made by this method."""
    log_likelihood: Number
    findings: list[Finding]


class HindcastResult(Result):
    """How forecasts from past analyses fared. `files.forecasts` has every one of them, as CSV."""

    kind: Literal["hindcast"] = "hindcast"
    leads: list[LeadSkill]
    findings: list[Finding]


class TuningResult(Result, Tuned):
    """The settings under which the record is likeliest."""

    kind: Literal["tuning"] = "tuning"
    spec: StreamSpec
    """The stream's own, with the fitted values: a body for `POST /v1/streams`."""

    @field_serializer("spec")
    def _as_posted(self, spec: StreamSpec) -> dict[str, JsonValue]:
        return spec.model_dump(mode="json", exclude_unset=True)


class ImprovementResult(Result, Improved):
    """The changes that forecast the record better, and their test on time that had no say."""

    kind: Literal["improvement"] = "improvement"
    spec: StreamSpec
    """The stream's own, with the accepted changes: a body for `POST /v1/streams`."""

    @field_serializer("spec")
    def _as_posted(self, spec: StreamSpec) -> dict[str, JsonValue]:
        return spec.model_dump(mode="json", exclude_unset=True)


class ExperimentResult(Result, Comparison):
    """Until the job has succeeded, the scores are of the trials that are done."""

    kind: Literal["experiment"] = "experiment"
    trials: int
    """Points times replicates."""
    trials_done: int
    reading: FileReport | None = None
    """Null unless the observations came in a file."""
