"""Claim a job, run its handler, commit the outcome."""

import logging
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from functools import partial
from pkgutil import resolve_name
from typing import TypeAlias

from sqlalchemy import bindparam, select

from da_engine.core.errors import BlowUp, InputError
from da_engine.core.versions import NewerFormat
from service.core import logs
from service.core.errors import Fault, JobError, Refusal, StorageError
from service.intake.limits import OverLimit
from service.jobs.kinds import KINDS, URGENT_KINDS
from service.schemas.results import FileLink
from service.store import DATABASE_OUTAGES, OUTAGES, Store, Transaction, jobs, leases, parts
from service.store.counters import count_observations
from service.store.leases import Lease
from service.store.tables import Job, Json
from worker.attempt import Attempt, FanOut, Handler, Interrupted, Outcome
from worker.watch import Watch

log = logging.getLogger(__name__)

Handlers: TypeAlias = Mapping[str, Handler | FanOut]
# What is left to do once the computing is over, given the locked job.
Commit: TypeAlias = Callable[[Transaction, Job], None]

_JOB = select(
    Job.id, Job.owner, Job.kind, Job.stream_id, Job.arrival, Job.snapshot_id, Job.request
).where(Job.id == bindparam("id"))

HANDLERS = {name: resolve_name(kind.handler) for name, kind in KINDS.items()}


def run_next(store: Store, handlers: Handlers, holder: str, kinds: leases.Kinds = None) -> bool:
    """Run the first job in the queue. False if there was none, or an outage stopped it."""
    job = None
    try:
        with store.writing() as session:
            job = leases.claim(session, holder, store.settings, kinds)
        if job is not None:
            with logs.about(job_id=job.parent_id or job.id, owner=job.owner, attempt=job.attempt):
                _run(store, handlers, job, holder)
    except OUTAGES as error:
        # Otherwise the lease runs out and counts as a lost attempt, which bounds a job that fails
        # in this way on a healthy store.
        if job and isinstance(error, StorageError) and not store.files.is_up():
            with suppress(*OUTAGES), store.writing() as session:
                leases.postpone(session, Lease(job), store.settings.lease_seconds / 6)
        with logs.about(job_id=job and (job.parent_id or job.id)):
            cause = getattr(error, "orig", error)
            log.warning("An outage stopped a job, which will be tried again: %s", cause)
        return False
    return job is not None


def _run(store: Store, handlers: Handlers, job: Job, holder: str) -> None:
    lease, found = Lease(job), store.rows(_JOB, id=job.parent_id or job.id)
    if not found:
        return
    attempt = Attempt(store, Job(**found[0]._asdict()))
    watch = Watch(store, job, attempt, partial(run_next, store, handlers, holder, URGENT_KINDS))
    try:
        with closing(attempt), watch.running():
            commit = _compute(store, handlers[job.kind], attempt, job, watch)
        if _commit(store, lease, commit) and job.parent_id is None:
            with logs.about(seconds=round(watch.seconds, 4)):
                log.info("Ran %s %s", job.kind, job.id)
    except Interrupted:
        log.info("Stopped %s %s", job.kind, attempt.job_id)
    except DATABASE_OUTAGES:
        attempt.saved.clear()  # the commit may yet take effect, so the files are left to retention
        raise
    except StorageError:
        raise
    except Exception as error:
        # A reader that is given a path takes a store that fails under it for a damaged file.
        if attempt.has_read_files and not store.files.is_up():
            raise StorageError(str(error)) from error
        _fail(store, lease, attempt, error)
    finally:
        store.discard_unrecorded([file.id for file in attempt.saved])


def _compute(
    store: Store, handler: Handler | FanOut, attempt: Attempt, job: Job, watch: Watch
) -> Commit:
    if not isinstance(handler, FanOut):
        return _succeeding(handler(attempt))

    if job.parent_id is None:
        requests = handler.split(attempt)
        if isinstance(requests, Outcome):
            return _succeeding(requests)
        return lambda session, job: parts.split(session, job, requests)

    if job.part > 0:
        if not (found := store.rows(_JOB, id=job.id)):
            raise Interrupted
        output = handler.run(attempt, found[0].request)

        def finish_part(session: Transaction, part: Job) -> None:
            for file in attempt.saved:
                file.job_id = part.id
                session.add(file)
            whole = jobs.root_of(session, part)
            whole.seconds += watch.seconds
            parts.finish(session, part, whole, output)
            if whole.seconds > attempt.settings.max_job_seconds:
                jobs.fail(session, part, jobs.out_of_time(attempt.settings))

        return finish_part

    with store.reading() as session:
        outputs, complete = parts.outputs(session, job.parent_id)
    outcome = handler.gather(attempt, outputs, complete)
    if complete:
        return _succeeding(outcome)
    so_far = outcome.result.model_dump(mode="json")
    return lambda session, job: parts.show_partial(session, job, jobs.root_of(session, job), so_far)


def _succeeding(outcome: Outcome) -> Commit:
    links = {name: FileLink.to(file.id) for name, file in outcome.files.items()}
    linked = outcome.result.model_copy(update={"files": outcome.result.files | links})
    result: Json = linked.model_dump(mode="json")

    def commit(session: Transaction, job: Job) -> None:
        root = jobs.root_of(session, job)
        for file in outcome.files.values():
            file.job_id = root.id
            session.add(file)
        if outcome.apply:
            outcome.apply(session)
        if root.kind in KINDS and KINDS[root.kind].brings_observations:
            count_observations(session, result["counts"])
        jobs.succeed(session, root, result)

    return commit


def _commit(store: Store, lease: Lease, commit: Commit) -> bool:
    with store.writing() as session:
        job = lease.lock(session)
        if job is not None:
            commit(session, job)
    return job is not None


def _fail(store: Store, lease: Lease, attempt: Attempt, error: Exception) -> None:
    problem = _describe(error, attempt.job_id)
    # A handler may well stumble when its stream is deleted under it, and that is not worth a log.
    if _commit(store, lease, lambda session, job: jobs.fail(session, job, problem)):
        if problem.code == "internal":
            log.error("%s failed", attempt.job_id, exc_info=error)
        else:
            log.info("%s failed: %r", attempt.job_id, problem.detail)


def _describe(error: Exception, job_id: str) -> JobError:
    if isinstance(error, BlowUp):
        return JobError(code="blow_up", status=422, title="The model blew up", detail=str(error))
    if isinstance(error, NewerFormat):
        title = "The data is from a newer release"
        return JobError(code="internal", status=409, title=title, detail=str(error))
    if isinstance(error, InputError | Refusal):
        faults = []
        if isinstance(error, InputError):
            faults.append(Fault(field=error.field, reason=error.reason))
        return JobError(
            code="over_limit" if isinstance(error, OverLimit) else "invalid_input",
            status=422,
            title="The input cannot be used",
            detail=str(error),
            errors=faults,
        )
    detail = f"The job met an unexpected error. The workers' log has the cause, under {job_id}."
    return JobError(code="internal", status=500, title="Internal error", detail=detail)
