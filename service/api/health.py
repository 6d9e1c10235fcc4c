"""Probes for a load balancer or an orchestrator."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel

from service.errors import Refusal
from service.store import Store

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"]


@router.get("/healthz")
async def check_health() -> Health:
    """Answers as long as the process does."""
    return Health(status="ok")


@router.get("/readyz")
def check_readiness(request: Request) -> Health:
    """503 unless the database, the broker and the file store all answer."""
    store: Store = request.app.state.store
    up = {
        "database": store.database_is_up(),
        "broker": store.broker.backlog() is not None,
        "file store": store.files.is_up(),
    }
    if down := [name for name in up if not up[name]]:
        raise Refusal(503, f"Not answering: {', '.join(down)}.")
    return Health(status="ok")
