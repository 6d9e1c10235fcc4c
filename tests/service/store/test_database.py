from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import select
from sqlalchemy.exc import IntegrityError

from service.core.errors import SetupError
from service.core.settings import Settings
from service.store import Store, jobs, leases
from service.store.resources import find
from service.store.schema import migrate, require_migrated
from service.store.sqlite import wal_is_safe
from service.store.tables import Base, Job, Stream
from tests.support.deployments import run_undrift


@pytest.fixture
def location(request, setup, tmp_path):
    """The settings of an empty database, with no broker listening."""
    settings = {"data_dir": tmp_path, "broker_url": f"unix://{tmp_path}/none"}
    if setup == "production":
        settings["database_url"] = request.getfixturevalue("postgres").new_database()
    return settings


@pytest.fixture
def store(location):
    with closing(Store(Settings(**location))) as store:
        migrate(store.engine)
        yield store


def add(store, row):
    with store.writing() as session:
        session.add(row)
    return row.id


def toy(**columns):
    return Job(owner="me", kind="toy", request={}, **columns)


def test_the_migrated_schema_is_the_declared_one(store):
    with store.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_several_processes_can_migrate_at_once(location, tmp_path):
    with closing(Store(Settings(**location))) as store, ThreadPoolExecutor(3) as pool:
        with pytest.raises(SetupError, match="undrift migrate"):
            require_migrated(store.engine)
        runs = list(pool.map(lambda _: run_undrift("migrate", cwd=tmp_path, **location), range(3)))
        assert [(run.returncode, run.stderr) for run in runs] == [(0, "")] * 3
        require_migrated(store.engine)


def test_times_come_back_in_utc_and_nan_as_null(store):
    noon = datetime(2020, 1, 1, 12, tzinfo=timezone(timedelta(hours=9)))
    spec = {"values": [float("nan"), float("inf"), 0.1 + 0.2, 5e-324], "text": "\0"}
    stream_id = add(store, Stream(owner="me", spec=spec, created_at=noon))
    with store.reading() as session:
        stream = find(session, Stream, "me", stream_id)
    assert (stream.created_at, stream.created_at.tzinfo) == (noon, UTC)
    assert stream.spec == {"values": [None, None, 0.1 + 0.2, 5e-324], "text": "\0"}


def test_the_database_refuses_a_job_of_no_stream_and_a_second_running_one(store):
    with pytest.raises(IntegrityError):
        add(store, toy(stream_id="stream_none"))
    stream_id = add(store, Stream(owner="me", spec={}))
    for status in ("queued", "queued", "running"):
        add(store, toy(stream_id=stream_id, status=status))
    with pytest.raises(IntegrityError):
        add(store, toy(stream_id=stream_id, status="running"))


def test_writers_that_read_first_lose_no_update(store):
    stream_id = add(store, Stream(owner="me", spec={"count": 0}))

    def count(_):
        with store.writing() as session:
            stream = find(session, Stream, "me", stream_id, lock=True)
            stream.spec = {"count": stream.spec["count"] + 1}

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(24)))
    with store.reading() as session:
        assert session.scalar(select(Stream.spec)) == {"count": 24}


def test_racing_workers_claim_each_job_once(store):
    queued = [add(store, toy()) for _ in range(16)]

    def claim(holder):
        with store.writing() as session:
            return leases.claim(session, str(holder), store.settings)

    with ThreadPoolExecutor(4) as pool:
        assert sorted(job.id for job in pool.map(claim, range(20)) if job) == queued


def test_ending_a_job_wakes_a_worker_only_if_another_waits_in_its_stream(store):
    stream_id = add(store, Stream(owner="me", spec={}))
    first, last = (add(store, toy(stream_id=stream_id)) for _ in range(2))
    for job_id, wake_ups in ((first, 1), (last, 0)):
        with store.writing() as session:
            jobs.succeed(session, find(session, Job, "me", job_id, lock=True), {})
        assert (session.wake_ups, session.ended_jobs) == (wake_ups, [job_id])


def test_wal_is_used_only_where_sqlite_has_fixed_it():
    fixed = [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 52, 0)]
    faulty = [(3, 40, 1), (3, 44, 5), (3, 45, 9), (3, 50, 6), (3, 51, 2)]
    assert list(filter(wal_is_safe, fixed + faulty)) == fixed
