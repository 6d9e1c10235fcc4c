"""The file store on S3, against a moto server on loopback."""

import os
import random
import threading
from datetime import timedelta

import numpy as np
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from s3fs import S3FileSystem
from werkzeug.serving import make_server

from service.api.examples import EXAMPLES
from service.store import retention
from service.store.tables import File, now
from tests.support.api import NILE, NILE_CSV, Stream, download, refusal, upload


class S3:
    """`refuses` picks the requests that fail, with `status`."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.refuses, self.status = lambda request: False, "403 Forbidden"
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)

    def _answer(self, request, start_response):
        if not self.refuses(request):
            return self._moto(request, start_response)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        start_response(self.status, [("Content-Length", "0")])
        return []


@pytest.fixture
def s3(monkeypatch, tmp_path):
    bucket = S3()
    endpoint = f"http://127.0.0.1:{bucket.server.port}"
    for name in [name for name in os.environ if name.lower().endswith("_proxy") or "AWS" in name]:
        monkeypatch.delenv(name)
    for name, value in {
        "EC2_METADATA_DISABLED": "true",
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "DEFAULT_REGION": "us-east-1",
        "ENDPOINT_URL": endpoint,
        "CONFIG_FILE": tmp_path / "none",
        "SHARED_CREDENTIALS_FILE": tmp_path / "none",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    threading.Thread(target=bucket.server.serve_forever, daemon=True).start()
    # Without the cache, each store has a client of its own, as another machine's would.
    options = {"endpoint_url": endpoint, "skip_instance_cache": True}
    name = f"bucket-{bucket.server.port}"
    S3FileSystem(**options).mkdir(name)
    bucket.settings = {"storage_url": f"s3://{name}/undrift", "storage_options": options}
    yield bucket
    bucket.server.shutdown()
    bucket.server.server_close()


def test_an_api_and_a_worker_that_share_only_s3_and_the_database_do_all_that_needs_files(
    local, s3, tmp_path, monkeypatch
):
    monkeypatch.setattr("worker.rewrite._INLINE_BYTES", 0)
    api, worker = (
        local("production", data_dir=tmp_path / name, **s3.settings) for name in ("api", "worker")
    )
    client = api.client
    retention.tidy_if_due(worker.store)  # whose listing must not hide what comes later

    stream = Stream(client, NILE)
    worker.finish(stream.post(NILE_CSV, wait=0))
    assert stream.get("state")["mean"] == pytest.approx([798.37029261])

    members = np.array(EXAMPLES["submit_analysis"]["forecast"])
    body = EXAMPLES["submit_analysis"] | {
        "forecast": None,
        "forecast_file": upload(client, members),
    }
    result = worker.finish(client.post("/v1/analyses", json=body))["result"]
    gain = (1 / 6) / (1 / 6 + 0.1)
    assert download(client, result, "analysis")[:, 0].mean() == pytest.approx(1 + 0.4 * gain)

    in_two_parts = random.Random(0).randbytes(9 * 2**20)
    assert client.get(f"/v1/files/{upload(client, in_two_parts)}/content").content == in_two_parts

    worker.store.files.writer(File()).finish()
    client.delete(stream.url)
    removed = retention.tidy(worker.store, now() + timedelta(days=3))
    assert dict(+removed) == {"orphaned files": 1}
    held = {name for name in api.store.files.names() if name.startswith("file_")}
    assert held == {file["id"] for file in client.get("/v1/files").json()["items"]}
    assert not list(tmp_path.glob("*/files"))


def test_a_store_that_fails_in_the_middle_of_a_read_is_an_outage(local, s3, monkeypatch):
    monkeypatch.setattr("worker.rewrite._INLINE_BYTES", 0)
    service = local(**s3.settings)
    stream = Stream(service.client, NILE)
    service.finish(stream.post([{"time": 1871, "value": 1120}], wait=0))
    accepted = stream.post([{"time": 1872, "value": 1160}], wait=0)
    file = f"/v1/files/{upload(service.client, b'x')}/content"

    s3.refuses = lambda request: request["REQUEST_METHOD"] != "HEAD"  # so files still open
    assert "file store" in refusal(service.client.get(f"{stream.url}/state"), 503)
    refusal(service.client.get(file), 503)
    refusal(service.client.post("/v1/files", content=b"x"), 503)
    assert "file store" in refusal(service.client.get("/readyz"), 503)
    assert service.finish(accepted)["status"] == "running"


@pytest.mark.parametrize("more", [{}, {"config_kwargs": {"read_timeout": 30}}])
def test_a_request_that_s3_fails_once_is_tried_again(local, s3, monkeypatch, more):
    monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)
    s3.settings["storage_options"] |= more
    client, failed = local(**s3.settings).client, []

    def is_the_first_of_its_method(request):
        is_first = request["REQUEST_METHOD"] not in failed
        failed.extend([request["REQUEST_METHOD"]] * is_first)
        return is_first

    s3.refuses, s3.status = is_the_first_of_its_method, "500 Internal Server Error"
    assert client.get(f"/v1/files/{upload(client, b'bytes')}/content").content == b"bytes"
    assert failed == ["PUT", "HEAD", "GET"]


def test_s3_is_asked_for_no_more_bytes_than_the_client_is_sent(local, s3):
    client, asked = local(**s3.settings).client, []
    url = f"/v1/files/{upload(client, b'0123456789')}/content"
    s3.refuses = lambda request: asked.append(request.get("HTTP_RANGE"))
    etag = client.head(url).headers["etag"]
    assert client.get(url, headers={"If-None-Match": etag}).status_code == 304
    assert client.get(url, headers={"Range": "bytes=2-4"}).content == b"234"
    assert client.get(url, headers={"Range": "bytes=-2"}).content == b"89"
    assert list(filter(None, asked)) == ["bytes=2-4", "bytes=8-9"]
