"""The operator's side of access: `undrift keys`, and where the API may listen."""

import sys
from argparse import Namespace
from contextlib import suppress

from sqlalchemy.orm import Session

from service.api.listener import is_loopback
from service.core.errors import SetupError
from service.core.settings import Settings
from service.store import DATABASE_OUTAGES, Store, keys
from service.store.database import connect
from service.store.schema import is_blank, migrate, require_migrated


def check_exposure(store: Store) -> None:
    """If the database is down, each request is checked all the same."""
    settings = store.settings
    with suppress(*DATABASE_OUTAGES):
        if keys.any_defined(store):
            if settings.no_auth:
                raise SetupError("--no-auth has no effect once a key has been made: leave it out.")
        elif not settings.no_auth and not is_loopback(settings.host):
            raise SetupError(
                f"No key is defined, so anyone who can reach {settings.host} could read and delete "
                "everything. Run `undrift keys create` first; or give --no-auth, if a proxy in "
                "front authenticates."
            )


def manage_keys(arguments: Namespace, settings: Settings) -> None:
    engine = connect(settings).writer
    # The first key must exist before a service that listens beyond loopback can start.
    if arguments.action == "create" and is_blank(engine):
        migrate(engine)
    require_migrated(engine)
    with Session(engine, expire_on_commit=False) as session:
        match arguments.action:
            case "create":
                key, secret = keys.create(session, arguments.owner, arguments.note)
                session.commit()
                where = engine.url.set(query={}).render_as_string(hide_password=True)
                print(f"Made {key.id} for {key.owner}, in {where}.", file=sys.stderr)
                print("The key is shown only this once:", file=sys.stderr)
                print(secret)
            case "list":
                for key in keys.listed(session):
                    state, made = "revoked" if key.revoked_at else "active", key.created_at.date()
                    print(key.id, key.owner, made, state, key.note or "", sep="\t")
            case "revoke":
                keys.revoke(session, arguments.id)
                session.commit()
                print(f"Revoked {arguments.id}.")
