from datetime import timedelta

from service.api.examples import EXAMPLES
from service.store import retention
from service.store.tables import File, now
from tests.support.api import NILE, NILE_CSV, Stream, refusal, upload

ANALYSIS = EXAMPLES["submit_analysis"]


def tidy_after(service, days):
    return dict(+retention.tidy(service.store, now() + timedelta(days=days)))


def stored(service):
    return {name for name in service.store.files.names() if name.startswith("file_")}


def litter(service):
    writer = service.store.files.writer(orphan := File())
    writer.finish()
    return orphan.id


def test_old_jobs_go_with_their_files_and_keys_and_nothing_else_does(local, setup, monkeypatch):
    monkeypatch.setattr(retention, "_AT_ONCE", 2)
    service = local(setup, keep_jobs_days=10)
    client, kept = service.client, upload(service.client, b"mine")

    def submit(key):
        return client.post("/v1/analyses", json=ANALYSIS, headers={"Idempotency-Key": key})

    old = [service.finish(submit(key))["id"] for key in "abc"]
    waiting = client.post("/v1/analyses", json=ANALYSIS).json()["id"]
    assert tidy_after(service, 9.99) == {}
    assert tidy_after(service, 10.01) == {"jobs": 3, "idempotency keys": 3}
    assert [job["id"] for job in client.get("/v1/jobs").json()["items"]] == [waiting]
    assert stored(service) == {kept}
    assert submit("a").json()["id"] not in old


def test_an_old_batch_loses_its_file_and_can_still_be_replayed_and_retracted(local, setup):
    service = local(setup)
    stream = Stream(service.client, NILE)
    first = service.finish(stream.post(NILE_CSV, wait=0))
    before = stream.everything()
    assert stored(service)
    assert tidy_after(service, 31) == {"requests of held batches": 1}
    assert tidy_after(service, 31) == {}
    assert (stored(service), stream.everything()) == (set(), before)

    revision = service.finish(stream.post([{"time": 1871, "value": 5}], wait=0))
    assert revision["result"]["revised"] == 1
    retraction = service.finish(service.client.delete(f"{stream.url}/batches/{first['id']}"))
    assert retraction["result"]["counts"]["assimilated"] == 1
    assert tidy_after(service, 31) == {"jobs": 2, "requests of held batches": 1}


def test_uploads_expire_only_if_the_operator_says_so(local):
    service = local(keep_uploads_days=2)
    file_id = upload(service.client, b"mine")
    job = service.finish(service.client.post("/v1/analyses", json=ANALYSIS))
    assert tidy_after(service, 1.99) == {}
    assert tidy_after(service, 2.01) == {"uploads": 1}
    refusal(service.client.get(f"/v1/files/{file_id}"), 404)
    assert file_id not in stored(service)
    assert job["result"]["files"]["analysis"]["id"] in stored(service)


def test_bytes_without_a_row_go_once_no_attempt_can_still_commit_them(local, tmp_path):
    service = local(max_job_seconds=86_400)
    kept, orphan = upload(service.client, b"mine"), litter(service)
    (notes := tmp_path / "data/files/file_0_notes.txt").touch()
    assert tidy_after(service, 1.99) == {}
    assert orphan in stored(service)
    assert tidy_after(service, 2.01) == {"orphaned files": 1}
    assert stored(service) == {kept, notes.name}


def test_a_database_that_is_pointed_at_anothers_store_removes_nothing(local, tmp_path):
    rightful = local()
    kept = upload(rightful.client, b"mine")
    retention.tidy_if_due(rightful.store)
    assert tidy_after(local(database_url=f"sqlite:///{tmp_path}/other.db"), 1000) == {}
    assert stored(rightful) == {kept}


def test_of_several_workers_one_tidies_in_an_hour(local, setup, monkeypatch):
    store, moments = local(setup).store, []
    monkeypatch.setattr(retention, "_remove_orphans", lambda _, cutoff: moments.append(cutoff) or 0)
    for minutes in (0, 0, 59, 61, 62):
        monkeypatch.setattr(retention, "now", lambda m=minutes: now() + timedelta(minutes=m))
        retention.tidy_if_due(store)
    assert len(moments) == 2
