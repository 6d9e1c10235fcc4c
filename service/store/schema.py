"""Bringing the database up to date."""

from contextlib import suppress
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine, func, select
from sqlalchemy.exc import OperationalError

from service.core.errors import SetupError

_MIGRATION_LOCK = int.from_bytes(b"undrift")


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def migrate(engine: Engine) -> None:
    """Upgrade in one transaction. Of two processes that try at once, the second waits."""
    config = _config()
    with engine.begin() as connection:
        if engine.dialect.name == "postgresql":  # on SQLite, BEGIN IMMEDIATE is the lock
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config.attributes["connection"] = connection
        _readable_revision(connection)
        command.upgrade(config, "head")


def is_blank(engine: Engine) -> bool:
    with engine.connect() as connection:
        return _readable_revision(connection) is None


def require_migrated(engine: Engine) -> None:
    """Refuse another version's schema. A database that is merely down may yet come up."""
    with suppress(OperationalError), engine.connect() as connection:
        if _readable_revision(connection) != _revisions()[0]:
            raise SetupError(
                "The database does not have this version's tables: run `undrift migrate`."
            )


def _revisions() -> list[str]:
    """List the revisions that this release knows, newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _readable_revision(connection: Connection) -> str | None:
    """Read the database's revision, and refuse one that a later release made."""
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in (known := _revisions()):
        raise SetupError(
            f"The database is at revision {revision}, and this release of Undrift reads up to "
            f"revision {known[0]}. Upgrade to the release that wrote it, or a later one; or "
            "restore a backup from before it."
        )
    return revision
