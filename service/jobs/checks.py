"""The checks that refuse a request before it becomes a job."""

from da_engine.core.errors import InputError
from da_engine.plan import Plan, experiment
from da_engine.plan.compatibility import check_compatibility
from da_engine.plan.horizon import Horizon
from da_engine.plan.tunable import check_length, tunables_of
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.tuning import TuningSpec
from service.core.errors import Refusal, TooLarge
from service.intake import limits
from service.intake.analysis import Submission, read_submission, system_of
from service.intake.observations import check_reach, take_in
from service.jobs.checker import Checker
from service.schemas.requests import (
    AnalysisRequest,
    BatchRequest,
    ExperimentRequest,
    RetractionRequest,
)
from service.store.resources import look_up
from service.store.tables import UNFINISHED, Job
from service.streams.stream import ObservationBatch


def check_batch(checker: Checker, request: BatchRequest) -> ObservationBatch | Submission:
    """Check a batch by reading it, and give what was read."""
    checker.stream.check_fields(request)
    checker.require_small_files(checker.stream.spec, request)
    return checker.stream.read_batch(request, checker.uploads)


def check_retraction(checker: Checker, request: RetractionRequest) -> None:
    stream, job = checker.stream, look_up(checker.store, Job, checker.owner, request.batch)
    batch = stream.archive.batch(job.id)
    if (job.kind, job.stream_id) != ("batch", stream.id):
        raise Refusal(404, f"{job.id} is not a batch of this stream.")
    if batch is None and job.status not in UNFINISHED:
        fate = "was retracted" if job.status == "succeeded" else f"ended as {job.status}"
        raise Refusal(409, f"The stream does not hold {job.id}, which {fate}.")
    if batch and not stream.is_busy():
        stream.check_retractable(batch)


def check_forecast(checker: Checker, spec: ForecastSpec) -> None:
    stream = checker.stream
    stream.require_model("the service cannot run an external model; forecast with your own")
    # Batches that are under way will move the start, and so the number of steps to `until`.
    if spec.until is None or not stream.is_busy():
        Horizon(stream.plan, spec, stream.latest_step())


def check_tuning(checker: Checker, spec: TuningSpec) -> None:
    stream = checker.stream
    tunables, is_busy = tunables_of(stream.spec, spec), stream.is_busy()
    counts = stream.archive.latest_tally().counts
    limits.check_tuning(checker.limits, stream.plan, counts.assimilated)
    # Batches that are under way will lengthen the record, and the fit may readmit the rejected.
    if not is_busy:
        check_length(counts.assimilated + counts.rejected, tunables)


def check_analysis(checker: Checker, request: AnalysisRequest) -> None:
    if not request.has_observations:
        raise InputError("observations", "is required, or else observations_file")
    check_compatibility(system := system_of(request))
    checker.require_small_files(system, request)
    read_submission(system, request, checker.uploads)


def check_experiment(checker: Checker, request: ExperimentRequest) -> None:
    count, fix = experiment.count_points(request), "divide them among experiments"
    limits.require(checker.limits, "max_sweep_points", count, "sweep", "makes {} points", fix)
    points = experiment.check_experiment(request, request.has_observations)
    try:
        for point in points:
            limits.check_point(checker.limits, point, request.forecast_steps)
        checker.require_small(observations_file=request.observations_file)
        # One point of each run stands for the rest: a sweep seldom changes how rows are read.
        for point in {point.name: point for point in points if not point.truth}.values():
            plan = Plan(point.system)
            check_reach(plan, intake := take_in(plan, request, checker.uploads), lambda: 0)
            experiment.check_leads(request, plan, intake.rows)
    except TooLarge:
        raise
    except InputError as error:
        raise experiment.located(request, point, error) from None
