"""Outages that the fault run meets only by luck."""

import threading

import psutil
import pytest
from sqlalchemy import select, text

from service.api.examples import EXAMPLES
from service.store import OUTAGES, leases
from service.store.postgres import end_stalled
from service.store.resources import find
from service.store.tables import Job, Stream
from tests.support import api
from tests.support.api import NILE, NILE_CSV, refusal
from tests.support.deployments import frozen, with_children
from tests.support.servers import eventually


def test_a_process_that_freezes_in_a_transaction_loses_its_locks_and_cannot_commit(
    local, monkeypatch
):
    monkeypatch.setattr("service.store.postgres._LEAST_IDLE_SECONDS", 0)
    service = local("production")
    stream, slow = api.Stream(service.client, NILE), local("production", lease_seconds=1).store

    def rename_slowly():
        with slow.writing() as session:
            row = find(session, Stream, "default", stream.id, lock=True)
            assert stream.post([], wait=0).status_code == 202  # which needs the same lock
            row.name = "renamed"

    with pytest.raises(OUTAGES):
        rename_slowly()
    assert service.client.get(stream.url).json()["name"] == "nile"


def test_a_process_that_freezes_after_a_pipeline_of_statements_loses_its_locks(local, monkeypatch):
    monkeypatch.setattr("service.store.postgres._LEAST_IDLE_SECONDS", 0)
    store = local("production", lease_seconds=1).store

    def freeze():
        with store.writing() as session:
            session.add_all([Stream(owner="frozen", spec={}) for _ in range(3)])
            session.flush()
            # Whatever the server's version, only a worker is left to end it.
            session.execute(text("SET idle_in_transaction_session_timeout = 0"))
            assert eventually(lambda: end_stalled(store.engine, store.settings)) == 1

    with pytest.raises(OUTAGES):
        freeze()
    with store.reading() as session:
        assert session.scalars(select(Stream).where(Stream.owner == "frozen")).all() == []


def test_a_slow_statement_is_waited_for_and_a_frozen_database_is_not(local, postgres, monkeypatch):
    monkeypatch.setattr("service.store.postgres._SILENT_SECONDS", 0.1)
    service = local("production", database_url=f"{postgres.new_database()}?connect_timeout=2")
    with service.store.reading() as session:
        assert session.scalar(text("SELECT 1 FROM pg_sleep(0.5)")) == 1
    with frozen(with_children(psutil.Process(postgres.process.pid))):
        assert "database" in refusal(service.client.get("/v1/jobs"), 503)
    assert service.client.get("/v1/jobs").status_code == 200


def test_a_part_that_hangs_is_named_and_is_probed_only_once(local, monkeypatch):
    probes, thaw = [], threading.Event()
    monkeypatch.setattr("service.api.health._PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(
        "service.store.files.FileStore.is_up", lambda _: probes.append(1) or thaw.wait(60)
    )
    client = local().client
    for _ in range(3):
        assert "file store" in refusal(client.get("/readyz"), 503)
    assert len(probes) == 1
    thaw.set()


def test_a_store_that_goes_while_a_file_is_being_read_does_not_fail_the_batch(
    local, monkeypatch, tmp_path
):
    service, files = local(), tmp_path / "data/files"
    accepted = api.Stream(service.client, NILE).post(NILE_CSV, wait=0)
    local_path = service.store.files.local_path

    def find_and_then_lose(file_id, scratch):
        path = local_path(file_id, scratch)
        files.rename(tmp_path / "away")
        files.touch()
        return path

    with monkeypatch.context() as patch:
        patch.setattr(service.store.files, "local_path", find_and_then_lose)
        assert service.finish(accepted)["status"] == "running"
    files.unlink()
    (tmp_path / "away").rename(files)
    with service.store.writing() as session:
        session.scalars(select(Job)).one().lease_until = session.scalar(select(Job.created_at))
    leases.sweep(service.store)
    assert service.finish(accepted)["result"]["counts"]["assimilated"] == 100


def test_a_job_that_was_cut_short_on_top_of_another_is_not_renewed_with_it(local):
    service = local()
    store = service.store
    for _ in range(2):
        service.client.post("/v1/analyses", json=EXAMPLES["submit_analysis"])
    with store.writing() as session:
        below, _ = (leases.claim(session, "me", store.settings) for _ in range(2))
        leases.resume(session, leases.Lease(below), "me", 1000)
        leases.renew(session, ["me"], 1000)
    leases.sweep(store)
    with store.reading() as session:
        assert session.scalars(select(Job.status).order_by(Job.arrival)).all() == [
            "running",
            "queued",
        ]
