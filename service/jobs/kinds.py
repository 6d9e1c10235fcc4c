"""The table of job kinds. The routes, schemas, pages, metrics and workers all read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel

from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.improvement import ImprovementSpec
from da_engine.spec.reanalysis import ReanalysisSpec
from da_engine.spec.tuning import TuningSpec
from service.jobs import checks, hindcast, improvement, reanalysis
from service.jobs.checker import Checker
from service.schemas import requests, results


@dataclass(frozen=True, kw_only=True)
class JobKind:
    """One kind of job. Its handler and report are named, since only later layers may load them."""

    name: str
    request: type[BaseModel]
    result: type[results.Result]
    stream: Literal["changes", "reads_state", "reads_record"] | None = None
    """What it does with its stream, if it has one. A job that reads is given a snapshot."""
    check: Callable[[Checker, Any], object] | None = None
    """Refuses a request at submission."""
    handler: str
    report: str = "service.reports.jobs:fill_result"
    route: str | None = None
    """The last part of the path to which it is posted. None if its route is written by hand."""
    description: str = ""
    """What the OpenAPI document says of that route."""
    is_urgent: bool = False
    """Whether a pipeline waits for it, so that jobs of the other kinds give way to it."""
    brings_observations: bool = False
    """Whether the metrics count the rows in its result's `counts`."""


_TABLE = (
    JobKind(
        name="batch",
        request=requests.BatchRequest,
        result=results.BatchResult,
        stream="changes",
        check=checks.check_batch,
        handler="worker.batches:run_batch",
        report="service.reports.jobs:fill_batch",
        is_urgent=True,
        brings_observations=True,
    ),
    JobKind(
        name="retraction",
        request=requests.RetractionRequest,
        result=results.RetractionResult,
        stream="changes",
        check=checks.check_retraction,
        handler="worker.batches:run_retraction",
        report="service.reports.jobs:fill_retraction",
        is_urgent=True,
    ),
    JobKind(
        name="forecast",
        request=ForecastSpec,
        result=results.ForecastResult,
        stream="reads_state",
        check=checks.check_forecast,
        handler="worker.forecasts:run_forecast",
        report="service.reports.jobs:fill_forecast",
        route="forecasts",
        description="Run on from the latest analysis, after the batches that came before. "
        "The stream stays.",
        is_urgent=True,
    ),
    JobKind(
        name="reanalysis",
        request=ReanalysisSpec,
        result=results.ReanalysisResult,
        stream="reads_record",
        check=reanalysis.check_reanalysis,
        handler="worker.reanalyses:run_reanalysis",
        report="service.reports.jobs:fill_reanalysis",
        route="reanalyses",
        description="Smooth the record, after the batches that came before. "
        "The stream stays as it is.",
    ),
    JobKind(
        name="hindcast",
        request=HindcastSpec,
        result=results.HindcastResult,
        stream="reads_record",
        check=hindcast.check_hindcast,
        handler="worker.hindcasts:run_hindcast",
        report="service.reports.jobs:fill_hindcast",
        route="hindcasts",
        description="Forecast the record from each past analysis, and score the forecasts by lead "
        "beside simple baselines. The stream stays as it is.",
    ),
    JobKind(
        name="analysis",
        request=requests.AnalysisRequest,
        result=results.AnalysisResult,
        check=checks.check_analysis,
        handler="worker.analyses:run_analysis",
        route="analyses",
        description="Analyse one forecast ensemble, and hand it back in the form in which it came.",
        is_urgent=True,
        brings_observations=True,
        report="service.reports.jobs:fill_analysis",
    ),
    JobKind(
        name="tuning",
        request=TuningSpec,
        result=results.TuningResult,
        stream="reads_record",
        check=checks.check_tuning,
        handler="worker.tunings:run_tuning",
        report="service.reports.jobs:fill_tuning",
        route="tunings",
        description="Fit settings by maximum likelihood, after the batches that came before. "
        "The stream stays.",
    ),
    JobKind(
        name="improvement",
        request=ImprovementSpec,
        result=results.ImprovementResult,
        stream="reads_record",
        check=improvement.check_improvement,
        handler="worker.improvements:run_improvement",
        report="service.reports.improvements:fill_improvement",
        route="improvements",
        description="Search for changes that forecast the record better, and test them on its last "
        "part. The stream stays as it is.",
    ),
    JobKind(
        name="experiment",
        request=requests.ExperimentRequest,
        result=results.ExperimentResult,
        check=checks.check_experiment,
        handler="worker.experiments:EXPERIMENT",
        report="service.reports.jobs:fill_experiment",
        route="experiments",
        description="Compare methods, on a twin or on given observations. "
        "Partial results show while it runs.",
    ),
)
KINDS = {kind.name: kind for kind in _TABLE}
URGENT_KINDS = tuple(kind.name for kind in _TABLE if kind.is_urgent)
