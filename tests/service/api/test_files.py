import hashlib
import random
import socket
import sys
from pathlib import Path
from uuid import uuid4

import pytest

from tests.support.servers import eventually


def test_a_file_comes_back_as_it_went_in_until_it_is_deleted(toys):
    client, content = toys.client, random.Random(0).randbytes(2_500_000)
    headers = {"Content-Type": "text/html"}
    answer = client.post("/v1/files?name=é/x.html", content=content, headers=headers)
    file = answer.json()
    assert answer.status_code == 201
    assert (file["size"], file["sha256"]) == (len(content), hashlib.sha256(content).hexdigest())
    assert client.get(answer.headers["Location"]).json() == file
    assert client.get("/v1/files?limit=1").json()["items"] == [file]
    download = client.get(file["url"])
    assert download.content == content
    assert download.headers["Content-Disposition"] == "attachment; filename*=UTF-8''%C3%A9%2Fx.html"
    assert client.delete(answer.headers["Location"]).status_code == 204
    assert client.get(file["url"]).status_code == 404
    assert file["id"] not in toys.stored_files()


def test_files_are_paged_newest_first(client):
    made = [client.post("/v1/files", content=b"x").json()["id"] for _ in range(3)]
    first = client.get("/v1/files?limit=2").json()
    second = client.get("/v1/files", params={"limit": 1, "cursor": first["next"]}).json()
    assert [file["id"] for file in first["items"] + second["items"]] == made[::-1]


@pytest.mark.parametrize("url", ["/v1/files", "/toys/uploads"])
def test_bytes_sent_again_under_one_key_are_stored_once(toys, url):
    headers, before = {"Idempotency-Key": uuid4().hex}, toys.stored_files()
    first, again, other = (
        toys.client.post(url, content=content, headers=headers, params={"wait": 60})
        for content in (b"one", b"one", b"two")
    )
    assert first.json()["id"] == again.json()["id"]
    assert other.status_code == 409
    folder = toys.deployment.settings["data_dir"] / "files"
    stored = [(folder / name).read_bytes() for name in toys.stored_files() - before]
    assert (stored.count(b"one"), stored.count(b"two")) == (1, 0)


def test_a_job_reads_the_body_it_was_sent_and_its_files_go_with_it(toys):
    before = toys.stored_files()
    job = toys.client.post("/toys/uploads?wait=60", content=b"quiet").json()
    loud = job["result"]["files"]["loud"]
    assert toys.client.get(loud["url"]).content == b"QUIET"
    assert toys.client.delete(f"/v1/files/{loud['id']}").status_code == 409
    toys.client.delete(f"/v1/jobs/{job['id']}")
    assert toys.stored_files() <= before


def test_an_upload_that_is_cut_off_leaves_nothing(toys):
    before, url = toys.stored_files(), toys.client.base_url
    with socket.create_connection((url.host, url.port)) as connection:
        connection.sendall(b"POST /v1/files HTTP/1.1\r\nHost: localhost\r\n")
        connection.sendall(b"Content-Length: 9\r\n\r\nhalf")
        eventually(lambda: toys.stored_files() - before)
    eventually(lambda: toys.stored_files() <= before)


@pytest.mark.parametrize(("sent", "status"), [({}, 422), ({"files": {"file": b"x"}}, 415)])
def test_an_empty_body_or_a_form_is_told_how_to_send_a_file(embedded, sent, status):
    answer = embedded.post("/v1/files", **sent)
    assert answer.status_code == status
    assert "--data-binary" in answer.json()["detail"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")
def test_a_large_file_is_never_whole_in_the_memory_of_the_api(embedded_deployment):
    client, (api,) = embedded_deployment.client, embedded_deployment.running("api")

    def peak_megabytes():
        status = Path(f"/proc/{api.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1024

    before = peak_megabytes()
    file = client.post("/v1/files", content=(bytes(2**20) for _ in range(100))).json()
    with client.stream("GET", file["url"]) as download:
        assert sum(map(len, download.iter_bytes())) == 100 * 2**20
    client.delete(f"/v1/files/{file['id']}")
    assert peak_megabytes() - before < 40
