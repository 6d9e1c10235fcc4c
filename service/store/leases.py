"""Who may run a job, and for how long."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import TypeAlias

from sqlalchemy import ColumnElement, Select, and_, bindparam, exists, func, select, update
from sqlalchemy.orm import Session, aliased
from sqlalchemy.sql.dml import ReturningUpdate

from service.core.errors import JobError
from service.core.settings import Settings
from service.store import Store, Transaction, jobs
from service.store.tables import UNFINISHED, File, Job, now

log = logging.getLogger(__name__)

# More wake-ups than workers would do nothing, and each job that ends can send another.
MAX_WAKE_UPS = 64

Kinds: TypeAlias = tuple[str, ...] | None
"""Only whole jobs of these kinds; if None, any job or part."""


@dataclass(frozen=True)
class Lease:
    """The right of one attempt to commit."""

    job: Job
    """The job as it was claimed."""

    @property
    def holds(self) -> ColumnElement[bool]:
        return and_(Job.id == self.job.id, Job.attempt == self.job.attempt, Job.holder.is_not(None))

    def lock(self, session: Session) -> Job | None:
        """Lock the job. None if it was cancelled, deleted or given to another attempt."""
        job = jobs.lock(session, self.job)
        return job if job and job.attempt == self.job.attempt and job.holder else None


@cache
def _runnable(kinds: Kinds = None) -> Select[int]:
    """Select the queued jobs that none holds up in their stream, in the order of running.

    Whole jobs are part 0, so they go before any part, and several split jobs take turns.
    """
    job, ahead = aliased(Job), aliased(Job)
    blocked = exists().where(
        ahead.stream_id == job.stream_id,
        ahead.status.in_(UNFINISHED),
        ahead.arrival < job.arrival,
        ahead.snapshot_id.is_(None),
    )
    query = select(job.arrival).where(job.status == "queued", ~blocked)
    if kinds is not None:
        query = query.where(job.part == 0, job.kind.in_(kinds))
    return query.order_by(job.part, job.turn, job.arrival)


@cache
def _claiming(kinds: Kinds) -> ReturningUpdate[Job]:
    first = _runnable(kinds).limit(1).with_for_update(skip_locked=True, key_share=True)
    return (
        update(Job)
        .where(Job.arrival == first.scalar_subquery(), Job.status == "queued")
        .values(
            status="running",
            attempt=Job.attempt + 1,
            holder=bindparam("by"),
            lease_until=bindparam("until"),
            deadline=bindparam("at_most"),
            started_at=func.coalesce(Job.started_at, bindparam("now", type_=Job.started_at.type)),
        )
        .returning(Job)
    )


def next_waiting(session: Session, kinds: Kinds) -> int | None:
    """Find the arrival of the first job that lacks only a worker."""
    return session.scalar(_runnable(kinds).limit(1))


def holds_up_others(session: Session, job: Job) -> bool:
    """Say whether a running job still holds its stream, and another waits for that."""
    holds = exists().where(Job.id == job.id, Job.snapshot_id.is_(None))
    waits = exists().where(Job.stream_id == job.stream_id, Job.status == "queued")
    return all(session.execute(select(holds, waits)).one())


def leave_stream(session: Transaction, lease: Lease, snapshot: File) -> None:
    """Let the later jobs of a stream start. Any further attempt at this one reads `snapshot`."""
    if (job := lease.lock(session)) and job.snapshot_id is None:
        session.add(snapshot)
        job.snapshot_id = snapshot.id
        session.wake_ups += 1


def claim(session: Transaction, holder: str, settings: Settings, kinds: Kinds = None) -> Job | None:
    """Take the first job that may run, as a new attempt. Gives a copy of its row."""
    started = now()
    terms = {
        "by": holder,
        "now": started,
        "until": started + timedelta(seconds=settings.lease_seconds),
        "at_most": started + timedelta(seconds=settings.max_job_seconds),
    }
    claimed = session.connection().execute(_claiming(kinds), terms).first()
    return Job(**claimed._asdict()) if claimed else None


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


def release(session: Transaction, holders: Collection[str]) -> None:
    """Give jobs back through no fault of theirs, for the next sweep."""
    _change_held(session, holders, holder=None, lease_until=now())


def postpone(session: Transaction, lease: Lease, seconds: float) -> None:
    """Give one job back for a later sweep. It has one chance, so it waits out a renewal's lock."""
    until = now() + timedelta(seconds=seconds)
    session.execute(update(Job).where(lease.holds).values(holder=None, lease_until=until))


def pause(session: Transaction, lease: Lease) -> None:
    """Stop a job's clock, while its holder runs others."""
    session.execute(update(Job).where(lease.holds).values(deadline=None))


def resume(session: Transaction, lease: Lease, holder: str, seconds_left: float) -> None:
    deadline = now() + timedelta(seconds=seconds_left)
    session.execute(update(Job).where(lease.holds).values(deadline=deadline))
    # An outage may have cut one of the others short. The holder must not go on renewing that.
    others = and_(Job.status == "running", Job.holder == holder, Job.id != lease.job.id)
    session.execute(update(Job).where(others).values(holder="nobody", lease_until=now()))


def sweep(store: Store) -> None:
    """Deal with attempts that are lost or overdue, and see that each runnable job has a wake-up."""
    is_overdue = and_(Job.holder.is_not(None), Job.deadline <= now())
    with store.reading() as session:
        due = session.scalars(
            select(Job).where(Job.status == "running", (Job.lease_until <= now()) | is_overdue)
        ).all()
    for job in due:
        with store.writing() as session:
            _settle(session, job, store.settings)
    runnable = len(store.rows(_runnable().limit(MAX_WAKE_UPS)))
    if runnable and (backlog := store.broker.backlog()) is not None:
        store.broker.announce(runnable - backlog)


def _settle(session: Transaction, due: Job, settings: Settings) -> None:
    job = jobs.lock(session, due)
    if job is None or job.lease_until is None:
        return
    # Only a living attempt can be overdue: hours for which the service was down are not its own.
    if job.lease_until <= now():
        _take_back(session, job, settings.max_attempts)
    elif job.holder and job.deadline and job.deadline <= now():
        jobs.fail(session, job, jobs.out_of_time(settings))


def _take_back(session: Transaction, job: Job, max_attempts: int) -> None:
    # One that was standing still is not to blame for what the job that ran in its place did.
    if job.holder is not None and job.deadline is not None:
        job.attempts_lost += 1
        session.counted["lost"] += 1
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
