"""The jobs that change a stream: taking a batch in, and taking it out again."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool

from da_engine.core.document import Document
from da_engine.plan import Plan
from da_engine.results.findings import Finding
from service.api.call import Post, Poster
from service.api.faults import InvalidRequest
from service.api.files import BYTES
from service.api.jobs import SUBMISSION, JobView, Wait
from service.api.streams import TheStream
from service.api.submissions import check_and_submit
from service.core.bodies import START_BYTES, is_batch, is_rows
from service.core.errors import Refusal
from service.intake.observations import Intake
from service.jobs.checker import Checker
from service.jobs.checks import check_batch
from service.jobs.kinds import KINDS
from service.schemas.requests import BatchRequest, RetractionRequest
from service.schemas.results import FileReport
from service.streams.observations import ReadObservation, read_columns, records
from service.streams.stream import OpenStream

router = APIRouter(prefix="/v1/streams/{stream_id}", tags=["streams"])

_ROWS_SHOWN = 20
_BATCH = {"application/json": {"schema": {"$ref": "#/components/schemas/BatchRequest"}}} | BYTES


class DryRun(Document):
    """How a batch would be read. With `unreadable`, `observations` makes up all its rows."""

    observations: int
    missing: int
    """How many of the observations have no value."""
    unreadable: int
    first: list[ReadObservation]
    last: list[ReadObservation]
    reading: FileReport | None
    findings: list[Finding]
    """Doubts about the file itself, such as a value that may mark a gap."""


_BATCH_SUBMISSION: dict[str, Any] = SUBMISSION | {
    "openapi_extra": {"requestBody": {"required": True, "content": _BATCH}},
    "responses": {200: {"model": JobView | DryRun, "description": "The job ended, or a dry run."}},
}


@router.post("/batches", **_BATCH_SUBMISSION)
async def submit_batch(
    post: Poster,
    stream: TheStream,
    wait: Wait = 0,
    dry_run: Annotated[bool, Query(description="Show how it is read, and store nothing.")] = False,
) -> Response:
    """Assimilate observations: a batch in JSON, or the bytes of a file of observations."""
    request = await _request(post, stream)

    def show() -> str:
        with Checker(post.store, post.owner, stream, post.upload, dry_run=True) as checker:
            batch = check_batch(checker, request)
            return _dry_run(batch.plan, batch.intake).model_dump_json()

    if dry_run:
        return Response(await run_in_threadpool(show), media_type="application/json")
    return await check_and_submit(post, KINDS["batch"], request, wait, stream)


@router.delete("/batches/{job_id}", **SUBMISSION)
async def retract_batch(post: Poster, stream: TheStream, job_id: str, wait: Wait = 0) -> Response:
    """Take a batch out, and replay the stream as if it had never come."""
    request = RetractionRequest(batch=job_id)
    return await check_and_submit(post, KINDS["retraction"], request, wait, stream)


def _dry_run(plan: Plan, intake: Intake) -> DryRun:
    rows = intake.rows
    first, last = (
        [ReadObservation(**row) for row in records(read_columns(plan, part))]
        for part in (rows[:_ROWS_SHOWN], rows[-_ROWS_SHOWN:])
    )
    return DryRun(
        observations=len(rows),
        missing=int(rows.is_missing.sum()),
        unreadable=intake.unreadable,
        first=first,
        last=last,
        reading=intake.report,
        findings=list(intake.findings),
    )


async def _request(post: Post, stream: OpenStream) -> BatchRequest:
    """Parse the body as a batch, or else store it as a file, which may be JSON too."""
    path = stream.spec.table.records if stream.spec.table else None
    # Some providers call their list "observations", as a batch does.
    may_look_alike = (path or "").startswith("observations")
    if post.media_type == "application/json":
        start = (await post.request.body())[:START_BYTES]
        try:
            return await post.parse(BatchRequest)
        except (InvalidRequest, Refusal):
            if not (is_rows(start) or may_look_alike or (path and not is_batch(start))):
                raise
    file = await post.spool()

    def is_mislabelled() -> bool:
        with post.store.files.open(file.id) as content:
            return is_batch(content.read(START_BYTES))

    if not may_look_alike and await run_in_threadpool(is_mislabelled):
        raise Refusal(415, "This looks like a batch in JSON: send Content-Type: application/json.")
    return BatchRequest(observations_file=file.id)
