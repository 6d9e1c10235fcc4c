"""The record: rows in SQL and bytes in a file store."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVarTuple

from sqlalchemy import Row, Select, exc, select
from sqlalchemy.orm import Session

from service.core.errors import SetupError, StorageError
from service.core.settings import Settings
from service.store.broker import Broker
from service.store.counters import add_up
from service.store.database import Transaction, connect
from service.store.files import FileStore
from service.store.tables import File, Job

__all__ = ["DATABASE_OUTAGES", "OUTAGES", "Store", "Transaction"]

DATABASE_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
# Failures that say nothing about the request, so that trying again may work.
OUTAGES = (*DATABASE_OUTAGES, StorageError)

_Columns = TypeVarTuple("_Columns")


class Store:
    """One process's access to the database, the files and the broker. Connects on first use."""

    def __init__(self, settings: Settings) -> None:
        if settings.broker_url is None:
            raise SetupError(
                "UNDRIFT_BROKER_URL is not set. Point it at Redis (redis://host:6379/0), "
                "or use `undrift serve`, which brings its own broker."
            )
        self.settings = settings
        self.engine, self._snapshot, self._single = connect(settings)
        self.files = FileStore(settings)
        self.broker = Broker(settings.broker_url)

    def reading(self) -> Session:
        """A snapshot, for a `with` block. Keep it short: on SQLite a reader holds up writers."""
        return Session(self._snapshot)

    def rows(self, query: Select[*_Columns], **values: object) -> Sequence[Row[*_Columns]]:
        """The columns that one query selects, at a third of the cost of a session."""
        with self._single.connect() as connection:
            return connection.execute(query, values).all()

    @contextmanager
    def writing(self) -> Iterator[Transaction]:
        """A transaction that commits at the end of the block, and then tells whom it concerns."""
        with Transaction(self.engine) as session, session.begin():
            yield session
            add_up(session)
        self.broker.announce(session.wake_ups, session.ended_jobs)
        self.files.remove(session.deleted_files)

    def discard_unrecorded(self, file_ids: Collection[str]) -> int:
        """Remove the bytes of those of these files that never got a row, and count them.

        Not after a commit that lost its connection: that may yet take effect.
        """
        unrecorded: set[str] = set()
        if file_ids:
            with suppress(*DATABASE_OUTAGES), self.reading() as session:
                recorded = session.scalars(select(File.id).where(File.id.in_(file_ids)))
                unrecorded = set(file_ids) - set(recorded)
        self.files.remove(unrecorded)
        return len(unrecorded)

    def database_is_up(self) -> bool:
        try:
            self.rows(select(Job.id).limit(1))
        except (exc.SQLAlchemyError, SetupError):
            return False
        return True

    def close(self) -> None:
        self.engine.dispose()
        self.broker.close()
