"""Bringing the database up to date."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import Engine, func, select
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
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise SetupError(f"The database may be from a newer Undrift: {error}") from None


def is_blank(engine: Engine) -> bool:
    return _revision(engine) is None


def _revision(engine: Engine) -> str | None:
    with engine.connect() as connection:
        return MigrationContext.configure(connection).get_current_revision()


def require_migrated(engine: Engine) -> None:
    """Refuse another version's schema. A database that is merely down may yet come up."""
    try:
        current = _revision(engine)
    except OperationalError:
        return
    if current != ScriptDirectory.from_config(_config()).get_current_head():
        raise SetupError("The database does not have this version's tables: run `undrift migrate`.")
