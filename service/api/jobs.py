"""Submitting jobs, and the routes that follow, stop and remove them."""

import asyncio
import logging
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from da_engine.core.document import Document
from service.api.call import Call, Caller, Post, Poster
from service.api.paging import Page, Paging
from service.core import logs
from service.core.errors import JobError
from service.jobs.kinds import KINDS
from service.schemas.results import Result
from service.store import OUTAGES, Transaction, jobs
from service.store.resources import ID_PATTERN, owned
from service.store.tables import UNFINISHED, Job, Json, Status, Stream

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

if TYPE_CHECKING:
    Kind = str
    JobResult = Result
else:
    Kind = Literal[*sorted(KINDS, key=lambda name: KINDS[name].stream is None)]
    JobResult = Annotated[
        Union[*(kind.result for kind in KINDS.values())], Field(discriminator="kind")
    ]


class JobView(Document):
    """Work that a worker does in the background."""

    model_config = ConfigDict(title="Job")

    id: str
    kind: Kind
    status: Status
    progress: float
    """From 0 to 1."""
    stream_id: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    result: JobResult | None
    """Partial unless the job has succeeded."""
    error: JobError | None
    """Null unless the job has failed."""


Wait = Annotated[
    float,
    Query(ge=0, le=3600, description="Hold the answer until the job ends, or this many seconds."),
]

# The arguments to `router.post` for a route that returns `submit(...)`.
SUBMISSION: dict[str, Any] = {
    "status_code": 202,
    "response_model": JobView,
    "response_description": "The job is accepted. `Location` is where to poll it.",
    "responses": {200: {"model": JobView, "description": "The job ended within `wait`."}},
}


async def submit(
    post: Post,
    kind: str,
    request: BaseModel | Json,
    *,
    wait: float = 0,
    stream_id: str | None = None,
) -> Response:
    """Accept a job. A body that was spooled is kept as a file of the job."""
    if isinstance(request, BaseModel):
        request = await post.process(partial(request.model_dump, mode="json", exclude_unset=True))
    new = Job(owner=post.owner, kind=kind, request=request, stream_id=stream_id)

    def insert(session: Transaction) -> Job:
        jobs.enqueue(session, new, post.limits)
        if post.upload is not None:
            post.upload.job_id = new.id
            session.add(post.upload)
        return new

    # Watched from before it exists, a new job needs no look at its row until it has ended.
    with post.endings.watch(new.id) as woken:
        job = await post.once(Job, new.id, insert)
        with logs.about(job_id=job.id):
            log.info("Accepted the %s%s", kind, "" if job is new else ", as before")
        with suppress(*OUTAGES):  # the job is accepted, and a 503 would say that it is not
            if wait and job is new:
                job = await _when_ended(post, job.id, woken, wait)
            elif wait:
                job = await _wait_for(post, job.id, wait)
    status = 200 if wait and job.status not in UNFINISHED else 202
    return _answer(_view(job), status, {"Location": f"{router.prefix}/{job.id}"})


@router.get("", response_model=Page[JobView])
async def list_jobs(
    call: Caller,
    page: Paging,
    kind: Kind | None = None,
    status: Status | None = None,
    stream: Annotated[str | None, Query(pattern=ID_PATTERN, description="A stream's id.")] = None,
) -> Response:
    """Jobs, newest first."""
    if stream is not None:
        await call.find(Stream, stream)
    query = owned(Job, call.owner)
    for column, wanted in ((Job.kind, kind), (Job.status, status), (Job.stream_id, stream)):
        if wanted is not None:
            query = query.where(column == wanted)
    rows, cursor = await call.read(
        lambda session: page.fetch(session, query, Job.arrival, Job.result)
    )
    return _answer({"items": [_view(job) for job in rows], "next": cursor})


@router.get("/{job_id}", response_model=JobView)
async def get_job(call: Caller, job_id: str, wait: Wait = 0) -> Response:
    """The job as it stands, or as it stands after `wait`."""
    return _answer(_view(await _wait_for(call, job_id, wait)))


@router.post("/{job_id}/cancel", response_model=JobView)
async def cancel_job(post: Poster, job_id: str) -> Response:
    """Stop a job, so that it has no effect. One that has already ended is returned unchanged."""
    await post.find(Job, job_id)
    job = await post.once(Job, job_id, lambda session: jobs.cancel(session, post.owner, job_id))
    return _answer(_view(job))


@router.delete("/{job_id}", status_code=204)
async def delete_job(call: Caller, job_id: str) -> None:
    """Remove a job and its files, stopping it if need be. A batch must be retracted first."""
    await call.write(lambda session: jobs.remove(session, call.owner, job_id))


async def _wait_for(call: Call, job_id: str, seconds: float) -> Job:
    # Watching starts before the first look, or an ending between the two would be missed.
    with call.endings.watch(job_id) as woken:
        job = await call.find(Job, job_id)
        if not seconds or job.status not in UNFINISHED:
            return job
        return await _when_ended(call, job_id, woken, seconds)


async def _when_ended(call: Call, job_id: str, woken: asyncio.Event, seconds: float) -> Job:
    """Wait until the job ends, the time is up or the server stops, and give the job."""
    deadline = asyncio.get_running_loop().time() + seconds
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline):
                await woken.wait()
        is_last_look = not woken.is_set() or call.endings.is_closed
        woken.clear()
        job = await call.find(Job, job_id)
        if is_last_look or job.status not in UNFINISHED:
            return job


def _view(job: Job) -> Json:
    # A result was typed when the worker stored it. Checking it again on each poll would be slow.
    return {name: getattr(job, name) for name in JobView.model_fields}


def _answer(content: Json, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")
