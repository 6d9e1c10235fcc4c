"""The jobs that change a stream: taking a batch in, and taking it out again."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool

from da_engine.core.document import Document
from da_engine.plan import Plan
from service.api.call import Post, Poster
from service.api.checks import Checker, checking
from service.api.files import BYTES
from service.api.jobs import SUBMISSION, JobView, Wait, submit
from service.api.streams import TheStream
from service.core.errors import Refusal
from service.intake.observations import Intake
from service.schemas.requests import BatchRequest
from service.schemas.results import FileReport
from service.store.resources import look_up
from service.store.tables import UNFINISHED, Job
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
    """Assimilate observations: JSON, or the bytes of a file under any other content type."""
    if post.media_type == "application/json":
        request = await post.parse(BatchRequest)
    else:
        request = BatchRequest(observations_file=(await post.spool()).id)

    def show() -> str:
        with checking(post, dry_run=True) as checker:
            return _dry_run(*_read(post, checker, stream, request)).model_dump_json()

    def check() -> None:
        with checking(post) as checker:
            _read(post, checker, stream, request)

    if dry_run:
        return Response(await run_in_threadpool(show), media_type="application/json")
    await post.check(check)
    return await submit(post, "batch", request, wait=wait, stream_id=stream.id)


@router.delete("/batches/{job_id}", **SUBMISSION)
async def retract_batch(post: Poster, stream: TheStream, job_id: str, wait: Wait = 0) -> Response:
    """Take a batch out, and replay the stream as if it had never come."""

    def check() -> None:
        job = look_up(post.store, Job, post.owner, job_id)
        batch = stream.archive.batch(job_id)
        if (job.kind, job.stream_id) != ("batch", stream.id):
            raise Refusal(404, f"{job_id} is not a batch of this stream.")
        if batch is None and job.status not in UNFINISHED:
            fate = "was retracted" if job.status == "succeeded" else f"ended as {job.status}"
            raise Refusal(409, f"The stream does not hold {job_id}, which {fate}.")
        if batch and stream.is_external and not stream.is_busy():
            stream.check_is_latest(batch)

    await post.check(check)
    return await submit(post, "retraction", {"batch": job_id}, wait=wait, stream_id=stream.id)


def _read(
    post: Post, checker: Checker, stream: OpenStream, request: BatchRequest
) -> tuple[Plan, Intake]:
    _refuse_mislabelled_json(post)
    stream.check_fields(request)
    if request.time is None:
        checker.require_small(observations_file=request.observations_file)
        return stream.plan, stream.take_in(request, checker.uploads)
    instant = stream.spec.clock.instant(request.time)
    submission = checker.submission(
        stream.spec, request, instant, stream.spec.table, stream.template
    )
    return submission.plan, submission.intake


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
    )


def _refuse_mislabelled_json(post: Post) -> None:
    if post.upload:
        with post.store.files.open(post.upload.id) as file:
            if file.read(100).lstrip().startswith(b"{"):
                raise Refusal(415, "This looks like JSON: send Content-Type: application/json.")
