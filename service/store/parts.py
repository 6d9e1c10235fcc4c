"""A job split into parts, which are jobs that no client sees.

The parent stays `running` without a lease. Gathering is one more child, numbered 0, so that it is
leased and retried like any job. The children are deleted when the parent ends.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import and_, func, select, update
from sqlalchemy.orm import Session

from service.store.database import Transaction
from service.store.leases import MAX_WAKE_UPS
from service.store.resources import delete_jobs
from service.store.tables import Job, Json

# Each gathering reads every finished part, so their number is bounded.
_GATHERINGS = 20


def split(session: Transaction, job: Job, requests: Sequence[Json]) -> None:
    job.holder, job.lease_until, job.progress = None, None, 0.0
    children = [_child(job, part, request) for part, request in enumerate(requests, start=1)]
    session.add_all(children or [_child(job, 0, {})])
    session.wake_ups += min(len(children), MAX_WAKE_UPS) or 1


def finish(session: Transaction, part: Job, parent: Job, output: Any) -> None:
    part.status, part.progress, part.result = "succeeded", 1.0, {"output": output}
    part.holder, part.lease_until = None, None
    update_progress(session, parent.id)
    counts = select(func.count().filter(Job.status == "succeeded"), func.count())
    done, total = session.execute(counts.where(Job.parent_id == parent.id, Job.part > 0)).one()
    if done * _GATHERINGS // total > (done - 1) * _GATHERINGS // total:
        session.add(_child(parent, 0, {}))
        session.wake_ups += 1
    session.wake_ups += total > MAX_WAKE_UPS


def outputs(session: Session, parent_id: str) -> tuple[list[Any], bool]:
    """Read the finished parts' outputs in order, and whether they are all the parts."""
    results = session.scalars(
        select(Job.result).where(Job.parent_id == parent_id, Job.part > 0).order_by(Job.part)
    ).all()
    return [result["output"] for result in results if result], all(results)


def show_partial(session: Transaction, gathering: Job, parent: Job, result: Json) -> None:
    parent.result = result
    # Earlier gatherings go too, so that a slow one cannot put back an older result.
    spent = and_(Job.parent_id == parent.id, Job.part == 0, Job.arrival <= gathering.arrival)
    delete_jobs(session, spent)


def update_progress(session: Session, parent_id: str) -> None:
    mean = session.scalar(
        select(func.avg(Job.progress)).where(Job.parent_id == parent_id, Job.part > 0)
    )
    behind = and_(Job.id == parent_id, Job.status == "running", Job.progress < (mean or 0.0))
    session.execute(update(Job).where(behind).values(progress=mean))


def _child(parent: Job, part: int, request: Json) -> Job:
    return Job(
        owner=parent.owner, kind=parent.kind, parent_id=parent.id, part=part, request=request
    )
