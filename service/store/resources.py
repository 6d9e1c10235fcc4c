"""Finding and deleting what a client owns."""

import re
from functools import cache
from typing import Any, TypeVar

from sqlalchemy import BindParameter, ColumnElement, Select, bindparam, delete, or_, select
from sqlalchemy.orm import Session

from service.core.errors import Refusal
from service.store import Store, Transaction
from service.store.tables import UNFINISHED, File, Job, Resource, Stream

R = TypeVar("R", bound=Resource)

ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"


def owned(table: type[R], owner: str | BindParameter[str]) -> Select[R]:
    """Select an owner's rows. Every query made for a client starts here."""
    query = select(table).where(table.owner == owner)
    return query.where(Job.parent_id.is_(None)) if issubclass(table, Job) else query


@cache
def _finding(table: type[Resource], lock: bool) -> Select[Any]:
    query = owned(table, bindparam("owner")).where(table.id == bindparam("id"))
    if lock:
        query = query.with_for_update(key_share=True).execution_options(populate_existing=True)
    return query


def find(session: Session, table: type[R], owner: str, id: str, *, lock: bool = False) -> R:
    """Find the owner's resource, or raise a 404. With `lock`, its other writers must wait."""
    found: R | None = session.scalar(_finding(table, lock), _wanted(table, owner, id))
    if found is None:
        raise not_found(table, id)
    return found


def look_up(store: Store, table: type[R], owner: str, id: str) -> R:
    """Find it as `find` does, but give a copy that belongs to no session."""
    rows = store.rows(_finding(table, False), **_wanted(table, owner, id))
    if not rows:
        raise not_found(table, id)
    return table(**rows[0]._asdict())


def not_found(table: type[Resource], id: str) -> Refusal:
    noun = table.noun
    return Refusal(404, f"There is no {noun} {id[:80]!r}. GET /v1/{noun}s lists those there are.")


def _wanted(table: type[Resource], owner: str, id: str) -> dict[str, str]:
    if not re.fullmatch(ID_PATTERN, id):  # PostgreSQL would raise on a NUL
        raise not_found(table, id)
    return {"owner": owner, "id": id}


def delete_files(session: Transaction, which: ColumnElement[bool]) -> None:
    """Delete these rows now, and their bytes after the commit."""
    session.deleted_files += session.scalars(delete(File).where(which).returning(File.id))


def delete_jobs(session: Transaction, which: ColumnElement[bool]) -> None:
    """Delete these jobs with their parts and files. An attempt under way can no longer commit."""
    ids = select(Job.id).where(which)
    parts = select(Job.id).where(Job.parent_id.in_(ids))
    delete_files(session, or_(File.job_id.in_(ids), File.job_id.in_(parts)))
    session.execute(delete(Job).where(which))


def delete_stream(session: Transaction, owner: str, stream_id: str) -> None:
    """Delete a stream with its jobs and files. Safe while its jobs run."""
    find(session, Stream, owner, stream_id, lock=True)
    its_jobs = Job.stream_id == stream_id
    session.ended_jobs += session.scalars(
        select(Job.id).where(its_jobs, Job.status.in_(UNFINISHED))
    )
    delete_jobs(session, its_jobs)
    delete_files(session, File.stream_id == stream_id)
    session.execute(delete(Stream).where(Stream.id == stream_id))
