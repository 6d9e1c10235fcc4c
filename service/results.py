"""What each kind of job gives back. An array of over 10,000 values is null, and is in `files`."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, JsonValue, field_serializer

from da_engine.arrays import Number
from da_engine.diagnostics.findings import Finding
from da_engine.experiments.results import Comparison
from da_engine.fitting.tuned import Tuned
from da_engine.observing.screening import Verdict, Verdicts
from da_engine.spec.clock import Time
from service.readers import HowRead, UnreadableRow
from service.requests import StreamSpec

MAX_INLINE_VALUES = 10_000

Vector: TypeAlias = list[Number] | None
Rows: TypeAlias = list[list[Number]] | None


class Document(BaseModel):
    """Something that the service says."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class FileLink(Document):
    """Where to download a file."""

    id: str
    url: str

    @classmethod
    def to(cls, file_id: str) -> "FileLink":
        return cls(id=file_id, url=f"/v1/files/{file_id}/content")


class Counts(Document):
    """Each observation is counted once."""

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


class Estimated(Document):
    mean: Vector
    sd: Vector


class Result(Document):
    """The base of every result. A subclass narrows `kind` to a literal."""

    kind: str
    files: dict[str, FileLink] = Field(default_factory=dict)


class _Analysed(Result):
    counts: Counts
    """Of this job's own observations."""
    mean: Vector = None
    sd: Vector = None
    analysis: Rows = None
    """The members to restart from, where the forecast came inline."""
    reading: FileReport | None = None
    findings: list[Finding] = Field(default_factory=list)


class AnalysisResult(_Analysed):
    kind: Literal["analysis"] = "analysis"
    log_likelihood: Number


class BatchResult(_Analysed):
    """`time`, `mean`, `sd` and `estimates` are those of the stream's latest analysis."""

    kind: Literal["batch"] = "batch"
    time: Time | None = None
    estimates: dict[str, Estimated] = Field(default_factory=dict)
    parameters: dict[str, list[float]] = Field(default_factory=dict)
    """For an external model: the value that each member should run with next."""
    revised: int = 0
    """How many observations of earlier batches this one superseded."""
    replayed: int = 0
    """How many rows of earlier batches were gone through again."""


class RetractionResult(Result):
    kind: Literal["retraction"] = "retraction"
    batch: str
    time: Time | None
    """Of the stream's latest analysis, now."""
    counts: Counts
    """Of the whole stream, now."""


class Series(Document):
    """A value for each time."""

    mean: list[Number]
    sd: list[Number]
    quantiles: dict[str, list[Number]]


class Spread(Document):
    """Times by components."""

    mean: Rows
    sd: Rows
    quantiles: dict[str, Rows]
    """By probability."""


class ForecastResult(Result, Spread):
    kind: Literal["forecast"] = "forecast"
    times: list[Time] | None
    variables: list[str] | None
    estimates: dict[str, Spread]
    sensors: dict[str, Series]
    """What each will read, with its offset, bias and error. Empty if they are in `files`."""


class Course(Document):
    """Times by components."""

    mean: Rows
    sd: Rows


class ReanalysisResult(Result, Course):
    kind: Literal["reanalysis"] = "reanalysis"
    times: list[Time] | None
    variables: list[str] | None
    estimates: dict[str, Course]
    counts: Counts
    """Of the whole stream, with the background check made by this method."""
    log_likelihood: Number
    findings: list[Finding]


class TuningResult(Result, Tuned):
    kind: Literal["tuning"] = "tuning"
    spec: StreamSpec
    """The stream's own, with the fitted values: a body for `POST /v1/streams`."""

    @field_serializer("spec")
    def _as_posted(self, spec: StreamSpec) -> dict[str, JsonValue]:
        return spec.model_dump(mode="json", exclude_unset=True)


class ExperimentResult(Result, Comparison):
    kind: Literal["experiment"] = "experiment"
    trials: int
    """Points times replicates."""
    trials_done: int
    reading: FileReport | None = None


JobResult: TypeAlias = Annotated[
    BatchResult
    | RetractionResult
    | ForecastResult
    | ReanalysisResult
    | AnalysisResult
    | TuningResult
    | ExperimentResult,
    Field(discriminator="kind"),
]
