"""Claim a job, run its handler, commit the outcome."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import TypeAlias

from sqlalchemy import select, update
from sqlalchemy.orm import undefer

from da_engine.errors import BlowUp, InputError
from service.errors import Fault, JobError, Refusal, StorageError
from service.results import FileLink
from service.store import OUTAGES, Store, Transaction, jobs, leases, parts
from service.store.leases import Lease
from service.store.tables import Job, Json
from worker.attempt import Attempt, FanOut, Handler, Interrupted, Outcome

log = logging.getLogger(__name__)

_REPORT_SECONDS = 0.4

# What is left to do once the computing is over, given the locked job.
Commit: TypeAlias = Callable[[Transaction, Job], None]


def run_next(store: Store, handlers: Mapping[str, Handler | FanOut], holder: str) -> None:
    """Run the most urgent job, if there is one."""
    try:
        with store.writing() as session:
            job = leases.claim(session, holder, store.settings.lease_seconds)
        if job is not None:
            _run(store, handlers, job)
    except OUTAGES as error:
        log.warning("An outage stopped a job, which will be tried again: %s", error)
        # Otherwise the lease runs out and counts as a lost attempt, which bounds a job that fails
        # in this way on a healthy store.
        if isinstance(error, StorageError) and not store.files.is_up():
            with suppress(*OUTAGES), store.writing() as session:
                leases.release(session, [holder], delay=store.settings.lease_seconds / 6)


def _run(store: Store, handlers: Mapping[str, Handler | FanOut], job: Job) -> None:
    lease = Lease(job.id, job.attempt)
    with store.reading() as session:
        wanted = Job.id.in_([job.id, job.parent_id or job.id])
        rows = {
            row.id: row
            for row in session.scalars(select(Job).where(wanted).options(undefer(Job.request)))
        }
    if job.id not in rows:
        return
    attempt = Attempt(store, rows[job.parent_id or job.id])
    try:
        with closing(attempt), _reporting(store, lease, attempt, job):
            commit = _compute(handlers[job.kind], attempt, rows[job.id])
        if _commit(store, lease, commit) and job.parent_id is None:
            log.info("Ran %s %s", job.kind, job.id)
    except Interrupted:
        log.info("Stopped %s %s", job.kind, attempt.job_id)
    except OUTAGES:
        raise
    except Exception as error:
        _fail(store, lease, attempt, error)
    finally:
        store.discard_unrecorded([file.id for file in attempt.saved])


def _compute(handler: Handler | FanOut, attempt: Attempt, job: Job) -> Commit:
    if not isinstance(handler, FanOut):
        return _succeeding(handler(attempt))

    if job.parent_id is None:
        requests = handler.split(attempt)
        if isinstance(requests, Outcome):
            return _succeeding(requests)
        return lambda session, job: parts.split(session, job, requests)

    if job.part > 0:
        output = handler.run(attempt, job.request)

        def finish_part(session: Transaction, part: Job) -> None:
            for file in attempt.saved:
                file.job_id = part.id
                session.add(file)
            parts.finish(session, part, jobs.root_of(session, part), output)

        return finish_part

    with attempt.reading() as session:
        outputs, complete = parts.outputs(session, job.parent_id)
    outcome = handler.gather(attempt, outputs, complete)
    if complete:
        return _succeeding(outcome)
    partial = outcome.result.model_dump(mode="json")
    return lambda session, job: parts.show_partial(
        session, job, jobs.root_of(session, job), partial
    )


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
    if isinstance(error, InputError | Refusal):
        named = isinstance(error, InputError) and [Fault(field=error.field, reason=error.reason)]
        return JobError(
            code="invalid_input",
            status=422,
            title="The input cannot be used",
            detail=str(error),
            errors=named or [],
        )
    detail = f"The job met an unexpected error. The workers' log has the cause, under {job_id}."
    return JobError(code="internal", status=500, title="Internal error", detail=detail)


@contextmanager
def _reporting(store: Store, lease: Lease, attempt: Attempt, job: Job) -> Iterator[None]:
    """Carry progress to SQL and cancellation back, in a thread, so that the handler never waits."""
    over = threading.Event()

    def report() -> None:
        reported = 0.0
        while not over.wait(_REPORT_SECONDS) and not attempt.interrupted:
            with suppress(*OUTAGES):
                if (fraction := min(float(attempt.fraction), 1.0)) > reported:
                    _write_progress(store, lease, job, fraction)
                    reported = fraction
                with store.reading() as session:
                    attempt.interrupted = session.scalar(select(Job.id).where(lease.holds)) is None

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _write_progress(store: Store, lease: Lease, job: Job, fraction: float) -> None:
    with store.writing() as session:
        session.execute(update(Job).where(lease.holds).values(progress=fraction))
    if job.parent_id is not None:
        with store.writing() as session:  # apart, as a parent must not be locked after its child
            parts.update_progress(session, job.parent_id)
