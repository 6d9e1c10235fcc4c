"""The jobs that read a stream, after the batches that came before, and leave it as it is."""

from fastapi import APIRouter, Response

from da_engine.core.errors import InputError
from da_engine.plan.horizon import Horizon
from da_engine.plan.tunable import check_length, knobs_of
from da_engine.spec.forecast import ForecastSpec
from da_engine.spec.reanalysis import ReanalysisSpec
from da_engine.spec.tuning import TuningSpec
from service.api.call import Poster
from service.api.jobs import SUBMISSION, Wait, submit
from service.api.streams import TheStream
from service.intake.limits import check_tuning
from service.streams.reanalysis import NOTHING_TO_SMOOTH, check_totals, plan_for

router = APIRouter(prefix="/v1/streams/{stream_id}", tags=["streams"])


@router.post("/forecasts", **SUBMISSION)
async def submit_forecast(
    post: Poster, stream: TheStream, spec: ForecastSpec, wait: Wait = 0
) -> Response:
    """Run on from the latest analysis, after the batches that came before. The stream stays."""

    def check() -> None:
        if stream.is_external:
            raise InputError("", "the service cannot run an external model; forecast with your own")
        # Batches that are under way will move the start, and so the number of steps to `until`.
        if spec.until is None or not stream.is_busy():
            Horizon(stream.plan, spec, stream.latest_step())

    await post.check(check)
    return await submit(post, "forecast", spec, wait=wait, stream_id=stream.id)


@router.post("/reanalyses", **SUBMISSION)
async def submit_reanalysis(
    post: Poster, stream: TheStream, spec: ReanalysisSpec, wait: Wait = 0
) -> Response:
    """Smooth the record, after the batches that came before. The stream stays as it is."""

    def check() -> None:
        plan = plan_for(post.limits, stream, spec)
        if not stream.is_busy() and stream.archive.last("history") is None:
            raise InputError("", NOTHING_TO_SMOOTH)
        check_totals(post.limits, stream, plan, spec)

    await post.check(check)
    return await submit(post, "reanalysis", spec, wait=wait, stream_id=stream.id)


@router.post("/tunings", **SUBMISSION)
async def submit_tuning(
    post: Poster, stream: TheStream, spec: TuningSpec, wait: Wait = 0
) -> Response:
    """Fit settings by maximum likelihood, after the batches that came before. The stream stays."""

    def check() -> None:
        knobs = knobs_of(stream.spec, spec)
        is_busy = stream.is_busy()
        counts = stream.archive.latest_tally().counts
        check_tuning(post.limits, stream.plan, counts.assimilated)
        # Batches that are under way will lengthen the record, and the fit may readmit the rejected.
        if not is_busy:
            check_length(counts.assimilated + counts.rejected, knobs)

    await post.check(check)
    return await submit(post, "tuning", spec, wait=wait, stream_id=stream.id)
