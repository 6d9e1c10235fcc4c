"""Who may run a job, and for how long."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import ColumnElement, Select, and_, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from service.errors import JobError
from service.store import Store, Transaction, jobs
from service.store.tables import UNFINISHED, Job, now

log = logging.getLogger(__name__)

# More wake-ups than workers would do nothing, and each job that ends can send another.
MAX_WAKE_UPS = 64


@dataclass(frozen=True)
class Lease:
    """The right of one attempt to commit."""

    job_id: str
    attempt: int

    @property
    def holds(self) -> ColumnElement[bool]:
        return and_(Job.id == self.job_id, Job.attempt == self.attempt, Job.holder.is_not(None))

    def lock(self, session: Session) -> Job | None:
        """The locked job, or None if it was cancelled, deleted or given to another attempt."""
        job = jobs.lock(session, self.job_id)
        return job if job and job.attempt == self.attempt and job.holder else None


def _runnable() -> Select[int]:
    """Queued jobs with none ahead in their stream, most urgent first.

    Whole jobs are part 0, so they go before any part, and several split jobs take turns.
    """
    ahead = aliased(Job)
    blocked = exists().where(
        ahead.stream_id == Job.stream_id, ahead.status.in_(UNFINISHED), ahead.arrival < Job.arrival
    )
    return (
        select(Job.arrival).where(Job.status == "queued", ~blocked).order_by(Job.part, Job.arrival)
    )


def claim(session: Transaction, holder: str, seconds: float) -> Job | None:
    """Take the most urgent job that may run, as a new attempt."""
    arrival = session.scalar(_runnable().limit(1).with_for_update(skip_locked=True, key_share=True))
    if arrival is None:
        return None
    return session.scalar(
        update(Job)
        .where(Job.arrival == arrival, Job.status == "queued")
        .values(
            status="running",
            attempt=Job.attempt + 1,
            holder=holder,
            lease_until=now() + timedelta(seconds=seconds),
            started_at=func.coalesce(Job.started_at, now()),
        )
        .returning(Job)
    )


def _change_held(session: Transaction, holders: Collection[str] | None, **values: object) -> None:
    whose = Job.holder.is_not(None) if holders is None else Job.holder.in_(holders)
    held = select(Job.arrival).where(Job.status == "running", whose)
    # A locked job is being committed, and must not delay the others.
    unlocked = session.scalars(held.with_for_update(skip_locked=True, key_share=True)).all()
    if unlocked:
        session.execute(update(Job).where(Job.arrival.in_(unlocked)).values(**values))


def renew(session: Transaction, holders: Collection[str], seconds: float) -> None:
    _change_held(session, holders, lease_until=now() + timedelta(seconds=seconds))


def expire(session: Transaction, holders: Collection[str] | None = None) -> None:
    """End the leases of holders that are known to be dead; by default, of all."""
    _change_held(session, holders, lease_until=now())


def release(session: Transaction, holders: Collection[str], delay: float = 0) -> None:
    """Give jobs back through no fault of theirs, for the first sweep after `delay` seconds."""
    _change_held(session, holders, holder=None, lease_until=now() + timedelta(seconds=delay))


def sweep(store: Store) -> None:
    """Requeue jobs whose lease is over, and see that each runnable job has a wake-up."""
    with store.reading() as session:
        expired = session.scalars(
            select(Job.id).where(Job.status == "running", Job.lease_until <= now())
        ).all()
    for job_id in expired:
        with store.writing() as session:
            _take_back(session, job_id, store.settings.max_attempts)
    with store.reading() as session:
        runnable = len(session.scalars(_runnable().limit(MAX_WAKE_UPS)).all())
    if runnable and (backlog := store.broker.backlog()) is not None:
        store.broker.announce(runnable - backlog)


def _take_back(session: Transaction, job_id: str, max_attempts: int) -> None:
    job = jobs.lock(session, job_id)
    if job is None or job.lease_until is None or job.lease_until > now():
        return
    if job.holder is not None:
        job.attempts_lost += 1
        log.warning("Attempt %d at %s was lost", job.attempt, job.id)
    if job.attempts_lost < max_attempts:
        job.status, job.progress, job.holder, job.lease_until = "queued", 0.0, None, None
        return
    error = JobError(
        code="attempts_exhausted",
        status=500,
        title="The job never finished",
        detail=f"The job was started {job.attempts_lost} times, and each time its worker died or "
        "could not read or store its data. It may need more memory than a worker has: try a "
        "smaller one, or ask the operator to look in the workers' log.",
    )
    jobs.fail(session, job, error)
