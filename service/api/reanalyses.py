"""Smoothing a stream's stored record."""

from fastapi import APIRouter, Response

from da_engine.errors import InputError
from da_engine.spec.reanalysis import ReanalysisSpec
from service.api.call import Poster
from service.api.jobs import SUBMISSION, Wait, submit
from service.api.streams import TheStream
from service.streams.reanalysis import NOTHING_TO_SMOOTH, check_totals, plan_for

router = APIRouter(prefix="/v1/streams/{stream_id}", tags=["streams"])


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
