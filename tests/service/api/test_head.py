import logging
from itertools import count

from service.api.csv_export import csv_response
from tests.support.api import NILE, NILE_CSV, Stream, upload
from tests.support.servers import eventually


def test_head_gives_the_status_and_the_headers_of_get(embedded):
    stream = Stream(embedded, NILE)
    stream.send(NILE_CSV)
    file = f"/v1/files/{upload(embedded, b'bytes')}/content"
    csv = f"{stream.url}/history?format=csv"
    for url in ("/healthz", "/readyz", "/docs", "/nowhere", f"{stream.url}?odd", file, csv):
        head, get = (
            embedded.request(method, url, headers={"X-Request-Id": "same"})
            for method in ("HEAD", "GET")
        )
        del head.headers["date"], get.headers["date"]
        assert (head.status_code, head.headers) == (get.status_code, get.headers), url


def test_head_needs_a_key_as_get_does(local):
    service = local()
    assert service.client_of("ann").head("/v1/jobs").status_code == 200
    assert service.client.head("/v1/jobs").status_code == 401


def test_head_does_not_make_the_rest_of_a_long_answer(local, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "service")
    blocks = count()
    monkeypatch.setattr(
        "service.api.records.csv_response",
        lambda name, header, _: csv_response(name, header, ([[n]] for n in blocks)),
    )
    client = local().client
    url = f"{Stream(client, NILE).url}/history"
    assert client.head(f"{url}?format=csv").status_code == 200
    eventually(lambda: f"HEAD {url}" in caplog.messages, 10)
    assert next(blocks) == 0
    assert client.get("/healthz").status_code == 200  # on the same connection
    assert [record for record in caplog.records if record.levelno >= logging.ERROR] == []


def test_a_405_lists_every_method_of_the_path(embedded):
    assert embedded.put("/v1/streams").headers["allow"] == "GET, HEAD, POST"
    assert embedded.head("/v1/analyses").headers["allow"] == "POST"
    assert embedded.post("/static-offline-docs/favicon.png").headers["allow"] == "GET, HEAD"
