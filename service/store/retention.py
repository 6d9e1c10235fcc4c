"""Removing what is old, or what nothing names."""

import logging
import re
from collections import Counter
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TypeAlias

from sqlalchemy import ColumnElement, and_, delete, exists, or_, select, tuple_, update

from service.store import Store, Transaction
from service.store.resources import delete_files, delete_jobs
from service.store.tables import Batch, File, IdempotencyKey, Installation, Job, id_at, now

log = logging.getLogger(__name__)

_INTERVAL = timedelta(hours=1)
_AT_ONCE = 200
"""Rows to a transaction, so that no other writer waits long."""
_MARK = "database_"

_Chore: TypeAlias = Callable[[Transaction, datetime], int]


def tidy_if_due(store: Store) -> None:
    """Tidy once an hour. Of all the workers that ask, one does the work."""
    is_due = or_(Installation.tidied_at.is_(None), Installation.tidied_at < now() - _INTERVAL)
    with store.writing() as session:
        claim = update(Installation).where(is_due).values(tidied_at=now())
        claimed = session.scalar(claim.returning(Installation.id))
    if claimed and (removed := +tidy(store, now())):
        log.info("Removed %s", in_words(removed))


def tidy(store: Store, moment: datetime) -> Counter[str]:
    """Remove what has expired by this moment, and count it."""
    settings, removed = store.settings, Counter[str]()
    chores: dict[str, tuple[_Chore, float | None]] = {
        "jobs": (_delete_old_jobs, settings.keep_jobs_days),
        "requests of held batches": (_trim_held_batches, settings.keep_jobs_days),
        "idempotency keys": (_forget_keys, settings.keep_jobs_days),
        "uploads": (_delete_old_uploads, settings.keep_uploads_days),
    }
    for name, (chore, days) in chores.items():
        while days is not None:
            with store.writing() as session:
                count = chore(session, moment - timedelta(days=days))
            removed[name] += count
            if count < _AT_ONCE:
                break
    # An attempt's files have no rows until it commits, which may be as late as its time allows.
    grace = timedelta(days=1, seconds=settings.max_job_seconds)
    removed["orphaned files"] = _remove_orphans(store, moment - grace)
    return removed


def in_words(removed: Counter[str]) -> str:
    return ", ".join(f"{name}: {count}" for name, count in removed.items())


def _is_held() -> ColumnElement[bool]:
    return exists().where(Batch.job_id == Job.id)


def _delete_old_jobs(session: Transaction, cutoff: datetime) -> int:
    old = select(Job.id).where(Job.finished_at < cutoff, ~_is_held()).limit(_AT_ONCE)
    ids = session.scalars(old.with_for_update(skip_locked=True, of=Job)).all()
    delete_jobs(session, Job.id.in_(ids))
    return len(ids)


def _trim_held_batches(session: Transaction, cutoff: datetime) -> int:
    """Drop old batches' requests and files. Their jobs stay, to retract them by."""
    old = select(Job).where(~Job.trimmed, Job.finished_at < cutoff, _is_held()).limit(_AT_ONCE)
    batches = session.scalars(old.with_for_update(skip_locked=True, of=Job)).all()
    for job in batches:
        job.trimmed, job.request, job.result = True, {}, job.result and job.result | {"files": {}}
    delete_files(session, File.job_id.in_([job.id for job in batches]))
    return len(batches)


def _forget_keys(session: Transaction, cutoff: datetime) -> int:
    name = IdempotencyKey.owner, IdempotencyKey.key
    old = select(*name).where(IdempotencyKey.created_at < cutoff).limit(_AT_ONCE)
    forget = delete(IdempotencyKey).where(tuple_(*name).in_(old))
    return len(session.scalars(forget.returning(IdempotencyKey.key)).all())


def _delete_old_uploads(session: Transaction, cutoff: datetime) -> int:
    is_upload = and_(File.job_id.is_(None), File.stream_id.is_(None))
    old = select(File.id).where(is_upload, File.created_at < cutoff).limit(_AT_ONCE)
    ids = session.scalars(old).all()
    delete_files(session, File.id.in_(ids))
    return len(ids)


def _remove_orphans(store: Store, cutoff: datetime) -> int:
    """Remove bytes that no row names, left by a killed process or a removal that failed."""
    with store.reading() as session:
        mark = f"{_MARK}{session.scalars(select(Installation.id)).one()}"
    writer = store.files.writer(File(id=mark))
    writer.write(b"The Undrift database with this id keeps its files here.\n")
    writer.finish()
    names = store.files.names()
    # To a database that was pointed at the wrong store, every file would look like an orphan.
    if others := [name for name in names if name.startswith(_MARK) and name != mark]:
        log.warning(
            "Orphaned files stay, as another database uses this file store. If that one is gone "
            "for good, remove %s from the store.",
            others[0],
        )
        return 0
    newest = id_at(File.noun, round(cutoff.timestamp() * 1e6))
    old = [name for name in names if re.fullmatch("file_[0-9a-f]{30}", name) and name < newest]
    return sum(
        store.discard_unrecorded(old[start : start + _AT_ONCE])
        for start in range(0, len(old), _AT_ONCE)
    )
