"""Renewing leases, sweeping and tidying, from the worker's main process.

A thread beside the handler would not do for renewal: compiled code can hold the interpreter's lock
for longer than a lease.
"""

import logging
import threading
import time
from collections.abc import Callable

from celery import signals
from celery.worker import state

from service.store import OUTAGES, Store, leases, retention

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.1
_TIDY_SECONDS = 60


class Keeper:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._stopping = False
        self._dead: list[str] = []
        self._renewed_at = 0.0

    def start(self) -> None:
        signals.worker_shutting_down.connect(self._on_stop)
        signals.task_failure.connect(self._on_death)
        sweep_seconds = min(2.0, self._store.settings.lease_seconds / 4)
        # A thread each, because a sweep can wait for a lock, and renewal must not wait with it.
        _repeat(self._keep_leases, _TICK_SECONDS)
        _repeat(lambda: leases.sweep(self._store), sweep_seconds)
        _repeat(lambda: retention.tidy_if_due(self._store), _TIDY_SECONDS)
        if self._store.engine.dialect.name == "postgresql":
            from service.store.postgres import end_stalled

            _repeat(
                lambda: end_stalled(self._store.engine, self._store.settings), 2 * sweep_seconds
            )

    def _on_stop(self, **_: object) -> None:
        self._stopping = True

    def _on_death(self, task_id: str, **_: object) -> None:
        """Note a dead pool process, the only cause of a failed task in the main process."""
        self._dead.append(task_id)

    def _keep_leases(self) -> None:
        seconds = self._store.settings.lease_seconds
        holders = _running_tasks()
        if self._dead:
            with self._store.writing() as session:
                leases.expire(session, [self._dead.pop()])
        if holders and self._stopping:
            with self._store.writing() as session:
                leases.release(session, holders)
            leases.sweep(self._store)
        elif holders and time.monotonic() > self._renewed_at + seconds / 5:
            self._renewed_at = time.monotonic()
            with self._store.writing() as session:
                leases.renew(session, holders, seconds)


def _running_tasks() -> list[str]:
    while True:
        try:
            return [request.id for request in state.active_requests]
        except RuntimeError:  # Celery's thread changed the set while we read it
            continue


def _repeat(chore: Callable[[], object], seconds: float) -> None:
    def loop() -> None:
        while True:
            try:
                chore()
            except OUTAGES as error:
                log.warning(
                    "Housekeeping must wait for an outage: %s", getattr(error, "orig", error)
                )
                time.sleep(1)
            except Exception:
                log.exception("Housekeeping failed, and will be tried again")
                time.sleep(1)
            time.sleep(seconds)

    threading.Thread(target=loop, daemon=True).start()
