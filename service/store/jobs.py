"""How a job begins and ends.

Whoever changes a job locks its stream first, then its parent, then the job itself. The one order
rules out deadlocks, and the stream's lock makes the order of `arrival` the order of commits.
"""

from sqlalchemy import bindparam, exists, func, select
from sqlalchemy.orm import Session

from service.core.errors import JobError, Refusal
from service.core.settings import Limits
from service.store.counters import count_ending
from service.store.database import Transaction
from service.store.resources import delete_files, delete_jobs, find, not_found
from service.store.tables import UNFINISHED, Batch, File, Job, Json, Status, Stream, now

# What every job runs is built once: building a statement takes longer than running it.
_IS_QUEUED, _IS_WHOLE = Job.status == "queued", Job.parent_id.is_(None)
_HEAD = select(func.min(Job.turn)).where(_IS_QUEUED, Job.part == 0, _IS_WHOLE)
_TURNS = select(
    func.count(), func.max(Job.turn).filter(_IS_QUEUED), _HEAD.scalar_subquery().correlate(None)
).where(Job.owner == bindparam("owner"), Job.status.in_(UNFINISHED), _IS_WHOLE)
_LOCK_STREAM = (
    select(Stream.id)
    .where(Stream.id == bindparam("id"), Stream.owner == bindparam("owner"))
    .with_for_update(key_share=True)
)
_LOCK_JOB = (
    select(Job)
    .where(Job.id == bindparam("id"))
    .with_for_update(key_share=True)
    .execution_options(populate_existing=True)
)
_HAS_PARTS_AND_QUEUE = select(
    exists().where(Job.parent_id == bindparam("id")),
    exists().where(Job.stream_id == bindparam("stream"), _IS_QUEUED),
)


def enqueue(session: Transaction, job: Job, limits: Limits) -> None:
    """Add a job to the queue, in which the owners alternate.

    An owner's next turn follows its last, but is no earlier than the head of the queue. So one that
    has been idle has saved nothing up.
    """
    count, last, first = session.connection().execute(_TURNS, {"owner": job.owner}).one()
    if count >= limits.max_queued_jobs:
        raise Refusal(
            429,
            f"You have {count:,} jobs that have not ended, and the limit is "
            f"{limits.max_queued_jobs:,} (UNDRIFT_MAX_QUEUED_JOBS). Wait for some, or cancel them.",
            {"Retry-After": "5"},
        )
    job.turn = max(0 if last is None else last + 1, first or 0)
    if job.stream_id is not None and not _lock_stream(session, job):
        raise not_found(Stream, job.stream_id)
    session.add(job)
    session.flush()
    session.wake_ups += 1


def lock(session: Session, job: Job) -> Job | None:
    """Lock a job, with its stream or parent, and read it afresh. None if it is gone."""
    if job.parent_id is not None:
        parent = session.scalar(select(Job).where(Job.id == job.parent_id))
        if parent is None or lock(session, parent) is None:
            return None
    elif job.stream_id is not None:
        _lock_stream(session, job)
    return session.scalar(_LOCK_JOB, {"id": job.id})


def root_of(session: Session, job: Job) -> Job:
    """Find the job that the client sees: this one, or the one of which it is a part."""
    if job.parent_id is None:
        return job
    return session.scalars(select(Job).where(Job.id == job.parent_id)).one()


def succeed(session: Transaction, job: Job, result: Json) -> None:
    job.progress, job.result = 1.0, result
    _end(session, job, "succeeded")


def fail(session: Transaction, job: Job, error: JobError) -> None:
    """Fail a locked job. A part takes the whole job with it."""
    root = root_of(session, job)
    root.error = error.model_dump(mode="json")
    _end(session, root, "failed")


def out_of_time(limits: Limits) -> JobError:
    detail = (
        f"The job computed for more than {limits.max_job_seconds:,} s (UNDRIFT_MAX_JOB_SECONDS). "
        "Divide it into smaller ones."
    )
    return JobError(code="over_limit", status=422, title="The job took too long", detail=detail)


def cancel(session: Transaction, owner: str, job_id: str) -> Job:
    """Cancel a job. Its status stops the attempt under way, and bars that from committing."""
    job = _find_locked(session, owner, job_id)
    if job.status in UNFINISHED:
        _end(session, job, "cancelled")
    return job


def remove(session: Transaction, owner: str, job_id: str) -> None:
    job = cancel(session, owner, job_id)
    if session.scalar(select(exists().where(Batch.job_id == job.id))):
        raise Refusal(
            409,
            f"Job {job.id} is a batch that its stream holds. Retract it first, with "
            f"DELETE /v1/streams/{job.stream_id}/batches/{job.id}, or delete the stream.",
        )
    delete_jobs(session, Job.id == job.id)


def _lock_stream(session: Session, job: Job) -> bool:
    """Lock the job's stream. False if its owner has no such stream."""
    wanted = {"id": job.stream_id, "owner": job.owner}
    return session.connection().scalar(_LOCK_STREAM, wanted) is not None


def _find_locked(session: Session, owner: str, job_id: str) -> Job:
    job = find(session, Job, owner, job_id)
    # If it went while we waited for the lock, the second look raises the 404.
    return lock(session, job) or find(session, Job, owner, job_id)


def _end(session: Transaction, job: Job, status: Status) -> None:
    job.status, job.finished_at, job.holder, job.lease_until = status, now(), None, None
    count_ending(session, job, job.finished_at)
    session.ended_jobs.append(job.id)
    ids = {"id": job.id, "stream": job.stream_id}
    has_parts, has_queue = session.execute(_HAS_PARTS_AND_QUEUE, ids).one()
    if has_parts:
        delete_jobs(session, Job.parent_id == job.id)
    if job.snapshot_id:
        delete_files(session, File.id == job.snapshot_id)
    if has_queue:
        session.wake_ups += 1
