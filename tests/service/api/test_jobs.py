import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import httpx
import pytest

from service.api.endings import Endings
from service.api.examples import EXAMPLES
from service.store import jobs
from service.store.tables import File, Job, Stream
from tests.support.servers import eventually


def key():
    return {"Idempotency-Key": uuid4().hex}


def ids(client, **params):
    return [job["id"] for job in client.get("/v1/jobs", params=params).json()["items"]]


def test_a_submission_is_202_until_a_wait_sees_the_end(toys):
    request, headers = toys.step("job", hold=True), key()
    for wait in (0, 0.05):
        answer = toys.client.post(
            "/toys/jobs", json=request, params={"wait": wait}, headers=headers
        )
        assert answer.status_code == 202
    assert toys.client.get(answer.headers["Location"]).json()["id"] == answer.json()["id"]
    toys.release()
    answer = toys.client.post("/toys/jobs?wait=60", json=request, headers=headers)
    assert (answer.status_code, answer.json()["status"]) == (200, "succeeded")


def test_requests_that_race_under_one_key_make_one_job(toys):
    stream, headers = toys.stream(), key()

    def post(spacing):
        body = '{"name":' + " " * spacing + '"only"}'
        sent = headers | {"Content-Type": "application/json"}
        return toys.client.post(f"/toys/jobs?stream={stream}", content=body, headers=sent)

    with ThreadPoolExecutor(8) as pool:
        made = {answer.json()["id"] for answer in pool.map(post, range(8))}
    assert list(made) == ids(toys.client, stream=stream)


def test_a_key_cannot_be_used_for_another_body_or_another_stream(toys):
    headers = key()
    toys.client.post("/toys/jobs", json={"value": 1}, headers=headers)
    for url, value in (("/toys/jobs", 2), (f"/toys/jobs?stream={toys.stream()}", 1)):
        answer = toys.client.post(url, json={"value": value}, headers=headers)
        assert answer.status_code == 409
        assert "new key" in answer.json()["detail"]


def test_a_key_whose_job_was_deleted_does_not_run_it_again(client):
    headers = key()
    client.delete(client.post("/toys/jobs", json={}, headers=headers).headers["Location"])
    assert client.post("/toys/jobs", json={}, headers=headers).status_code == 410


def test_a_refused_submission_leaves_no_job_and_does_not_spend_its_key(client):
    headers, before = key(), ids(client)
    assert client.post("/toys/jobs?stream=none", json={}, headers=headers).status_code == 404
    assert ids(client) == before
    accepted = client.post("/toys/jobs", json={}, headers=headers)
    assert accepted.status_code == 202
    client.delete(accepted.headers["Location"])


def test_a_wait_outlasts_a_poll_that_came_before_the_job_was_committed(local, monkeypatch):
    service, polled = local(), threading.Event()
    wake, enqueue = Endings._wake, jobs.enqueue
    monkeypatch.setattr(Endings, "_wake", lambda *arguments: (wake(*arguments), polled.set()))
    monkeypatch.setattr(jobs, "enqueue", lambda *arguments: (polled.wait(60), enqueue(*arguments)))
    with service.working():
        answer = service.client.post("/v1/analyses?wait=60", json=EXAMPLES["submit_analysis"])
    assert answer.json()["status"] == "succeeded"


def test_jobs_are_filtered_and_paged_newest_first_undisturbed_by_new_ones(toys):
    stream = toys.stream()
    made = [toys.submit(stream=stream, fail="input" if n == 1 else None) for n in range(4)]
    toys.finish(made[-1])
    assert ids(toys.client, stream=stream, status="failed") == [made[1]]
    assert ids(toys.client, stream=stream, kind="batch") == []
    first = toys.client.get("/v1/jobs", params={"stream": stream, "limit": 2}).json()
    toys.submit(stream=stream)
    params = {"stream": stream, "limit": 2, "cursor": first["next"]}
    last = toys.client.get("/v1/jobs", params=params).json()
    assert [job["id"] for job in first["items"] + last["items"]] == made[::-1]
    assert last["next"] is None


def test_a_page_of_large_results_ends_early_and_loses_none(local, setup, monkeypatch):
    monkeypatch.setattr("service.api.paging._MOST_CHARACTERS", 250)
    service, sizes = local(setup), [100, 300, 100, 0, 100]
    with service.store.writing() as session:
        for size in reversed(sizes):
            result = {"text": "x" * size} if size else None
            session.add(Job(owner="default", kind="toy", request={}, result=result))
    pages, params = [], {}
    while params != {"cursor": None}:
        page = service.client.get("/v1/jobs", params=params).json()
        pages.append([len((job["result"] or {"text": ""})["text"]) for job in page["items"]])
        params = {"cursor": page["next"]}
    assert pages == [[100], [300], [100, 0, 100]]


def test_deleting_a_running_job_frees_its_stream(toys):
    stream = toys.stream()
    done = toys.finish(toys.submit("done", stream))["id"]
    running, behind = toys.hold("running", stream), toys.submit("behind", stream)
    assert toys.client.delete(f"/v1/jobs/{running}").status_code == 204
    toys.finish(behind)
    assert ids(toys.client, stream=stream) == [behind, done]


def test_cancelling_a_job_that_has_ended_changes_nothing(toys):
    done = toys.finish(toys.submit())
    assert toys.client.post(f"/v1/jobs/{done['id']}/cancel").json() == done


def test_what_another_owner_has_cannot_be_seen_or_touched(toys):
    job = Job(owner="other", kind="toy", status="failed", request={})
    file = File(owner="other", media_type="text/plain", size=1, sha256="")
    stream = Stream(owner="other", spec={})
    with toys.deployment.store.writing() as session:
        session.add_all([job, file, stream])
    for method, url in [
        ("GET", f"/v1/jobs/{job.id}"),
        ("POST", f"/v1/jobs/{job.id}/cancel"),
        ("DELETE", f"/v1/jobs/{job.id}"),
        ("GET", f"/v1/files/{file.id}"),
        ("GET", f"/v1/files/{file.id}/content"),
        ("DELETE", f"/v1/files/{file.id}"),
        ("POST", f"/toys/jobs?stream={stream.id}"),
    ]:
        assert toys.client.request(method, url, json={}).status_code == 404, url
    assert job.id not in toys.client.get("/v1/jobs").text
    assert file.id not in toys.client.get("/v1/files").text
    assert "no file" in toys.finish(toys.submit(shout=file.id))["error"]["detail"]


def test_more_clients_can_wait_than_there_are_threads_or_connections(toys):
    job = toys.hold()

    async def crowd():
        options = {"base_url": toys.deployment.url, "timeout": 60, "trust_env": False}
        async with httpx.AsyncClient(**options) as client:
            url = f"/v1/jobs/{job}?wait=3600"
            waiting = [asyncio.create_task(client.get(url)) for _ in range(60)]
            await asyncio.sleep(0.5)
            await client.post(f"/v1/jobs/{job}/cancel")
            return await asyncio.gather(*waiting)

    assert {answer.json()["status"] for answer in asyncio.run(crowd())} == {"cancelled"}


@pytest.mark.parametrize("announced", [True, False])
def test_a_waiter_is_woken_by_the_broker_or_else_by_polling(deployment, announced):
    endings = Endings(deployment.store, poll_seconds=3600 if announced else 0.01)

    async def wait():
        async with endings.running():
            with endings.watch("job_gone") as ended:

                def woken():
                    deployment.store.broker.announce(0, ["job_gone"] if announced else [])
                    return ended.is_set()

                await asyncio.to_thread(eventually, woken)

    asyncio.run(wait())
