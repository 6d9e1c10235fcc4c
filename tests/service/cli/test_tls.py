import threading
from contextlib import closing

import pytest
from werkzeug import Response
from werkzeug.serving import make_server

from service.cli.client import Client
from service.cli.failure import Exit, Failure
from tests.support.servers import make_certificates


@pytest.fixture
def url(tmp_path):
    make_certificates(tmp_path)
    own = (str(tmp_path / "server.pem"), str(tmp_path / "server.key"))
    server = make_server("127.0.0.1", 0, Response('{"status": "ok"}'), ssl_context=own)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield f"https://127.0.0.1:{server.port}"
    server.shutdown()
    server.server_close()


def test_a_private_authority_is_trusted_once_it_is_named(url, tmp_path, monkeypatch):
    with closing(Client(url, 1)) as client, pytest.raises(Failure, match="SSL_CERT_FILE") as failed:
        client.get("/healthz")
    assert failed.value.code == Exit.REFUSED
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    with closing(Client(url, 0)) as client:
        assert client.get("/healthz") == {"status": "ok"}
