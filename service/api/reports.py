"""Reports: pages that hold their own plots."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse

from service.api.call import Caller
from service.api.streams import TheStream
from service.reports.overview import name_of
from service.reports.page import Report, respond
from service.reports.status import job_outline
from service.reports.view import View
from service.store.tables import Job

router = APIRouter(prefix="/v1")

_PAGE: dict[str, Any] = {"response_class": HTMLResponse, "response_description": "The page."}
# matplotlib is not safe in two threads. Those who wait here hold neither a thread nor memory.
_DRAWING = asyncio.Lock()


@router.get("/jobs/{job_id}/report", tags=["jobs"], **_PAGE)
async def get_job_report(call: Caller, job_id: str) -> Response:
    """The job as one HTML page. Until it has succeeded, that shows its progress or its error."""
    job = await call.find(Job, job_id)
    outline = job_outline(job, await call.read(lambda session: name_of(session, job)))
    if job.status != "succeeded":
        return await run_in_threadpool(respond, call.request, "report.html", report=outline)

    def draw() -> Report:
        from service.reports.jobs import fill_job

        return fill_job(outline, call.store, job)

    return await _drawn(call.request, draw)


@router.get("/streams/{stream_id}/report", tags=["streams"], **_PAGE)
async def get_stream_report(
    request: Request, stream: TheStream, view: Annotated[View, Query()]
) -> Response:
    """The stream as one HTML page, with its findings and its latest forecast."""

    def draw() -> Report:
        from service.reports.streams import stream_report

        return stream_report(stream, view)

    return await _drawn(request, draw)


async def _drawn(request: Request, draw: Callable[[], Report]) -> Response:
    def page() -> Response:
        with np.errstate(all="ignore"):
            return respond(request, "report.html", report=draw())

    async with _DRAWING:
        return await run_in_threadpool(page)
