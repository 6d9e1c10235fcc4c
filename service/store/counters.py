"""Totals for the metrics. They commit with what they count, and any API process can report them."""

from collections import Counter
from datetime import datetime
from math import inf

from sqlalchemy import select, text
from sqlalchemy.orm import Session

from service.store.database import Transaction
from service.store.tables import Job, Total

BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, inf)
"""Upper bounds of the histograms of durations, in seconds."""

_ADD = text(
    "INSERT INTO totals (name, value) VALUES (:name, :value) "
    "ON CONFLICT (name) DO UPDATE SET value = totals.value + excluded.value"
)


def count_ending(session: Transaction, job: Job, ended: datetime) -> None:
    started = job.started_at or ended
    _observe(session, f"waited {job.kind}", (started - job.created_at).total_seconds())
    _observe(session, f"ran {job.kind} {job.status}", (ended - started).total_seconds())


def count_observations(session: Transaction, counts: dict[str, int]) -> None:
    session.counted.update({f"observations {status}": count for status, count in counts.items()})


def _observe(session: Transaction, series: str, seconds: float) -> None:
    session.counted[f"{series} {next(bound for bound in BUCKETS if seconds <= bound)}"] += 1
    session.counted[f"{series} microseconds"] += max(round(seconds * 1e6), 0)


def add_up(session: Transaction) -> None:
    """Write a transaction's counts: last, and in one order, as all workers lock these rows."""
    if rows := [{"name": name, "value": n} for name, n in sorted(session.counted.items()) if n]:
        session.flush()
        session.execute(_ADD, rows)


def totals(session: Session) -> Counter[str]:
    return Counter({total.name: total.value for total in session.scalars(select(Total))})
