"""Probes for a load balancer or an orchestrator."""

import asyncio
from collections.abc import Callable
from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel

from service.core.errors import Refusal
from service.store import Store

router = APIRouter(tags=["health"])

_PATIENCE_SECONDS = 4


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/healthz")
async def check_health() -> Health:
    """Answers as long as the process does."""
    return Health(status="ok")


class Probes:
    """One probe of each part at a time, so that a part that hangs holds one thread and no more."""

    def __init__(self, store: Store) -> None:
        # Not the broker: requests succeed without it, and a load balancer must go on sending them.
        self._probes: dict[str, Callable[[], bool]] = {
            "database": store.database_is_up,
            "file store": store.files.is_up,
        }
        self._latest: dict[str, asyncio.Task[bool]] = {}

    async def down(self) -> list[str]:
        for name, probe in self._probes.items():
            if name not in self._latest or self._latest[name].done():
                self._latest[name] = asyncio.create_task(asyncio.to_thread(probe))
        tasks = dict(self._latest)
        await asyncio.wait(tasks.values(), timeout=_PATIENCE_SECONDS)
        return [name for name, task in tasks.items() if not (task.done() and task.result())]


@router.get("/readyz")
async def check_readiness(request: Request) -> Health:
    """503 unless the database and the file store both answer."""
    if down := await request.app.state.probes.down():
        raise Refusal(503, f"Not answering: {', '.join(down)}.", {"Retry-After": "5"})
    return Health(status="ok")
