"""Waking the requests that wait for a job to end.

However many wait, a process has one subscription and makes one query a second. The query covers
for announcements that the broker lost.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress

from fastapi.concurrency import run_in_threadpool
from redis import RedisError
from redis.asyncio import Redis
from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from service.store import Store
from service.store.broker import ENDINGS
from service.store.tables import UNFINISHED, Job

_POLL_SECONDS = 1.0


class Endings:
    def __init__(self, store: Store, poll_seconds: float = _POLL_SECONDS) -> None:
        self._store, self._poll_seconds = store, poll_seconds
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self.is_closed = False

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        """An event that is set when the job ends, or is found not to exist, or the server stops."""
        event = asyncio.Event()
        if self.is_closed:
            event.set()
        self._waiting.setdefault(job_id, set()).add(event)
        try:
            yield event
        finally:
            self._waiting[job_id].remove(event)
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    def close(self) -> None:
        self.is_closed = True
        for job_id in self._waiting:
            self._wake(job_id)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._poll())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=2)

    def _wake(self, job_id: str) -> None:
        for event in self._waiting.get(job_id, ()):
            event.set()

    async def _listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                client = Redis(**self._store.broker.options, health_check_interval=10)
                async with client, client.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(ENDINGS)
                    while True:
                        if message := await channel.get_message(timeout=10):
                            self._wake(message["data"].decode())
            await asyncio.sleep(1)

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(self._poll_seconds)
            # A request's first look at its job may yet find that the id is not even valid.
            if awaited := {job_id for job_id in self._waiting if job_id.isprintable()}:
                with suppress(SQLAlchemyError):
                    for job_id in awaited - await run_in_threadpool(self._unfinished, awaited):
                        self._wake(job_id)

    def _unfinished(self, job_ids: set[str]) -> set[str]:
        query = select(Job.id).where(Job.id.in_(job_ids), Job.status.in_(UNFINISHED))
        return {row.id for row in self._store.rows(query)}
