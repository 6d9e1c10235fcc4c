import socket

import pytest

from service.api.examples import EXAMPLES
from tests.support.api import refusal
from tests.support.operations import furnish, operations_of


def holdings(client):
    return [client.get(f"/v1/{what}").json()["items"] for what in ("streams", "jobs", "files")]


def test_every_route_is_closed_to_no_key_and_shows_another_owner_nothing(local, setup):
    service = local(setup)
    ann, bob = service.client_of("ann"), service.client_of("bob")
    forger = service.client_with(Authorization="Bearer undrift_made-up")
    anns, bobs = furnish(ann, service.work), furnish(bob, service.work)
    secrets = [value for name, value in anns.items() if name.endswith("_id")]
    before = holdings(ann)
    operations = operations_of(service.client.get("/openapi.json").json())
    assert {each.path for each in operations if each.is_public} == {"/healthz", "/readyz"}

    for operation in (each for each in operations if not each.is_public):
        for stranger in (service.client, forger):
            answer = operation.call(stranger, anns)
            assert "Bearer" in refusal(answer, 401), operation.id
            assert answer.headers["WWW-Authenticate"] == "Bearer"
        # One id at a time is Ann's, so that no check can hide behind another.
        for name in operation.resources:
            theirs = operation.call(bob, bobs | {name: anns[name]})
            nobodys = operation.call(bob, bobs | {name: "none"})
            assert theirs.status_code == 404, operation.id
            assert theirs.text.replace(anns[name], "none") == nobodys.text, operation.id
        if not operation.resources:
            answer = operation.call(bob, bobs)
            assert answer.is_success, (operation.id, answer.text)
            assert not any(secret in answer.text for secret in secrets), operation.id
    assert bob.get("/v1/jobs", params={"stream": anns["stream_id"]}).status_code == 404
    assert holdings(ann) == before

    for job in bob.get("/v1/jobs").json()["items"]:
        bob.post(f"/v1/jobs/{job['id']}/cancel")

    # The same calls find the resources for their owner, so the 404s were not for another reason.
    for operation in (each for each in operations if each.resources):
        ids = furnish(ann, service.work) if operation.method == "DELETE" else anns
        answer = operation.call(ann, ids)
        assert answer.is_success or answer.status_code == 409, (operation.id, answer.text)


def bodies_naming(file_id, client):
    """A call for each field of each request that takes the id of a file."""
    external = {"model": {"kind": "external"}, "method": {"kind": "etkf"}}
    streams = [
        client.post("/v1/streams", json=spec).headers["location"]
        for spec in (EXAMPLES["create_stream"], external)
    ]
    analysis = EXAMPLES["submit_analysis"]
    rows, members = {"observations_file": file_id}, {"forecast_file": file_id}
    return [
        (f"{streams[0]}/batches", rows),
        (f"{streams[0]}/batches?dry_run=true", rows),
        (f"{streams[1]}/batches", {"time": 1} | members),
        (f"{streams[1]}/batches", {"time": 1, "forecast": analysis["forecast"]} | rows),
        ("/v1/analyses", analysis | {"forecast": None} | members),
        ("/v1/analyses", analysis | {"observations": None} | rows),
        ("/v1/experiments", EXAMPLES["create_stream"] | rows),
    ]


def test_another_owners_file_is_a_404_wherever_a_body_names_it(local):
    service = local()
    ann, bob = service.client_of("ann"), service.client_of("bob")
    file_id = ann.post("/v1/files", content=b"year,volume\n1880,1140\n").json()["id"]
    for url, body in bodies_naming(file_id, bob):
        assert "_file: There is no file" in refusal(bob.post(url, json=body), 404)


def test_a_url_in_place_of_a_file_is_not_fetched(local):
    client = local().client
    with socket.create_server(("127.0.0.1", 0)) as bait:
        address = f"http://127.0.0.1:{bait.getsockname()[1]}/data.nc"
        for url, body in bodies_naming(address, client):
            refusal(client.post(url, json=body), 404)
        bait.setblocking(False)
        with pytest.raises(BlockingIOError):
            bait.accept()


def test_owners_do_not_share_idempotency_keys_but_one_owners_keys_share_everything(local):
    service = local()
    ann, bob, ann_again = map(service.client_of, ("ann", "bob", "ann"))
    first, other, repeat = (
        client.post("/v1/files", content=b"x", headers={"Idempotency-Key": "1"}).json()["id"]
        for client in (ann, bob, ann_again)
    )
    assert first == repeat != other


def test_a_request_without_a_key_is_refused_before_its_body_is_read(local):
    service = local()
    service.key_for("ann")
    url = service.client.base_url
    with socket.create_connection((url.host, url.port), timeout=60) as connection:
        connection.sendall(b"POST /v1/streams HTTP/1.1\r\nHost: x\r\nContent-Length: 999\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 401"


@pytest.mark.parametrize("no_auth", [False, True])
def test_without_keys_a_web_page_cannot_drive_the_service(local, no_auth):
    service = local(no_auth=no_auth)
    port = service.client.base_url.port

    def status(host, origin=None):
        headers = {"Host": host} | ({"Origin": origin} if origin else {})
        return service.client.post("/v1/files", content=b"x", headers=headers).status_code

    for host in (f"127.0.0.1:{port}", f"LocalHost:{port}", f"[::1]:{port}"):
        assert status(host) == status(host, f"http://{host}") == 201
        for origin in ("https://page.example", "null", "http://127.0.0.1:1", f"http://{host}.x"):
            assert status(host, origin) == 403
    for host in ("page.example", "localhost.page.example", "127.0.0.1.page.example", "[oops"):
        assert status(host) == status(host, f"http://{host}") == (201 if no_auth else 403)


def test_with_a_key_any_name_will_do(local):
    headers = {"Host": "undrift.example", "Origin": "https://page.example"}
    assert local().client_of("ann").get("/v1/jobs", headers=headers).status_code == 200


def test_an_api_beyond_loopback_that_finds_no_keys_stays_closed(local):
    refusal(local(host="0.0.0.0").client.get("/v1/jobs"), 401)
    assert local(host="0.0.0.0", no_auth=True).client.get("/v1/jobs").status_code == 200


def test_the_docs_and_the_probes_need_no_key(local):
    service = local()
    service.key_for("ann")
    for path in (
        "/docs",
        "/openapi.json",
        "/healthz",
        "/readyz",
        "/static-offline-docs/swagger-ui.css",
    ):
        assert service.client.get(path).status_code == 200
    refusal(service.client.get("/static-offline-docs/%2e%2e/v1/jobs"), 401)
