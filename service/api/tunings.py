"""Fitting a stream's settings to its record."""

from fastapi import APIRouter, Response

from da_engine.fitting.tunable import check_length, knobs_of
from da_engine.spec.tuning import TuningSpec
from service.api.call import Poster
from service.api.jobs import SUBMISSION, Wait, submit
from service.api.streams import TheStream
from service.streams.state import diagnostics_of
from service.streams.tuning import check_size

router = APIRouter(prefix="/v1/streams/{stream_id}", tags=["streams"])


@router.post("/tunings", **SUBMISSION)
async def submit_tuning(
    post: Poster, stream: TheStream, spec: TuningSpec, wait: Wait = 0
) -> Response:
    """Fit settings by maximum likelihood, after the batches that came before. The stream stays."""

    def check() -> None:
        knobs = knobs_of(stream.spec, spec)
        is_busy = stream.is_busy()
        counts = diagnostics_of(stream).counts
        check_size(post.limits, stream.plan, counts.assimilated)
        # Batches that are under way will lengthen the record, and the fit may readmit the rejected.
        if not is_busy:
            check_length(counts.assimilated + counts.rejected, knobs)

    await post.check(check)
    return await submit(post, "tuning", spec, wait=wait, stream_id=stream.id)
