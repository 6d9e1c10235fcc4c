"""API keys. Only a key's hash is stored."""

import hashlib
import re
import secrets
from collections.abc import Sequence

from sqlalchemy import bindparam, exists, select
from sqlalchemy.orm import Session

from service.core.errors import SetupError
from service.store import Store
from service.store.tables import Key, now

DEFAULT_OWNER = "default"
"""Every caller, as long as no key is defined."""
_ANY = select(exists().select_from(Key))
_OWNER = select(Key.owner).where(Key.sha256 == bindparam("digest"), Key.revoked_at.is_(None))


def create(session: Session, owner: str, note: str | None = None) -> tuple[Key, str]:
    """The key's row, and its secret, which cannot be had again."""
    if not re.fullmatch(r"[\w.@-]{1,64}", owner, re.ASCII):
        raise SetupError("An owner's name is 1 to 64 letters, digits and the marks . _ @ -")
    if note is not None and not note.isprintable():
        raise SetupError("A note is one line of text.")
    secret = f"undrift_{secrets.token_urlsafe(32)}"
    session.add(key := Key(owner=owner, note=note, sha256=_digest(secret)))
    return key, secret


def listed(session: Session) -> Sequence[Key]:
    return session.scalars(select(Key).order_by(Key.id)).all()


def revoke(session: Session, key_id: str) -> None:
    """The row stays, so that revoking the last key does not throw the service open."""
    key = session.get(Key, key_id)
    if key is None:  # not quoted, as it may be a secret given by mistake
        raise SetupError("No key has this id. `undrift keys list` shows the ids.")
    key.revoked_at = key.revoked_at or now()


def any_defined(store: Store) -> bool:
    return bool(store.rows(_ANY)[0][0])


def owner_of(store: Store, secret: str) -> str | None:
    rows = store.rows(_OWNER, digest=_digest(secret))
    return rows[0].owner if rows else None


def _digest(secret: str) -> str:
    # A secret is 256 random bits, so a slow or salted hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()
