"""Idempotency keys: a repeated POST finds what the first one made."""

import hashlib
import json

from fastapi import Request
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from service.api.root_path import route_path
from service.core.errors import Refusal
from service.store.tables import IdempotencyKey


def fingerprint(request: Request, body: bytes) -> str:
    """What makes two requests the same. Spacing and key order in JSON do not count, nor `wait`."""
    try:
        content = json.loads(body)
    except (ValueError, RecursionError):
        content = hashlib.sha256(body).hexdigest()
    query = sorted(item for item in request.query_params.multi_items() if item[0] != "wait")
    path = route_path(request.scope)
    canonical = json.dumps([request.method, path, query, content], sort_keys=True)
    return hashlib.sha256(canonical.encode()).hexdigest()


def reserve(session: Session, owner: str, key: str, fingerprint: str, resource_id: str) -> str:
    """The id that the key stands for: `resource_id` if it is new, else the first request's.

    Of two requests at once, the second waits at the INSERT until the first commits or fails.
    """
    is_sqlite = session.get_bind().dialect.name == "sqlite"
    new = sqlite.insert(IdempotencyKey) if is_sqlite else postgresql.insert(IdempotencyKey)
    session.execute(
        new.values(
            owner=owner, key=key, fingerprint=fingerprint, resource_id=resource_id
        ).on_conflict_do_nothing()
    )
    first = session.get_one(IdempotencyKey, (owner, key))
    if first.fingerprint != fingerprint:
        raise Refusal(
            409,
            f"Idempotency-Key {key!r} was used for a different request, which gave "
            f"{first.resource_id}. Use a new key for each new request.",
        )
    return first.resource_id
