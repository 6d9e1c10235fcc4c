import re
from pathlib import Path

import pytest


def test_the_service_is_healthy_and_ready(client):
    assert client.get("/healthz").json() == client.get("/readyz").json() == {"status": "ok"}


def test_the_docs_page_needs_nothing_from_the_internet(embedded):
    page = embedded.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert links
    assert not re.search(r"https?://", page)
    for link in links:
        assert embedded.get(link).status_code == 200


def test_every_operation_has_a_plain_unique_id_and_declares_its_problems(embedded):
    schema = embedded.get("/openapi.json").json()
    operations = [item for path in schema["paths"].values() for item in path.values()]
    names = [operation["operationId"] for operation in operations]
    assert "get_job" in names
    assert len(set(names)) == len(names)
    for operation in operations:
        assert list(operation["responses"]["default"]["content"]) == ["application/problem+json"]
    assert "Problem" in schema["components"]["schemas"]


def test_every_post_takes_an_idempotency_key(embedded):
    for path, operations in embedded.get("/openapi.json").json()["paths"].items():
        if "post" in operations:
            assert "Idempotency-Key" in [p["name"] for p in operations["post"]["parameters"]], path


@pytest.mark.skipif(not Path("/proc").exists(), reason="reads the loaded libraries from /proc")
def test_the_api_has_not_loaded_numba(deployment):
    (api,) = deployment.running("api")
    libraries = Path(f"/proc/{api.pid}/maps").read_text()
    assert "pydantic_core" in libraries
    assert "llvmlite" not in libraries


@pytest.mark.skipif(not Path("/proc").exists(), reason="reads the loaded libraries from /proc")
def test_the_workers_main_process_has_not_loaded_the_engine(embedded_deployment):
    (worker,) = embedded_deployment.running("worker")
    libraries = Path(f"/proc/{worker.pid}/maps").read_text()
    assert "pydantic_core" in libraries
    assert "/scipy/" not in libraries
