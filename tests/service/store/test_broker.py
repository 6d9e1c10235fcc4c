"""Celery and our own client reach the broker that UNDRIFT_BROKER_URL names, and no other."""

from contextlib import closing
from urllib.parse import quote

import pytest
from kombu import pools
from redis import Redis

from service.core.errors import SetupError
from service.store.broker import QUEUE, Broker
from tests.support.api import NILE, NILE_CSV, Stream
from tests.support.deployments import run_undrift
from tests.support.servers import RedisServer, free_port, make_certificates

PASSWORD = "a;b/c?d@e%41+é"
LOGIN = f":{quote(PASSWORD, safe=';')}@"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """With a password; on TCP, on a socket, and on TLS, where it wants a client's certificate."""
    folder = make_certificates(tmp_path_factory.mktemp("redis"))
    tls_port = free_port()
    redis = RedisServer(
        requirepass=PASSWORD,
        unixsocket=folder / "a b",
        tls_port=tls_port,
        tls_cert_file=folder / "server.pem",
        tls_key_file=folder / "server.key",
        tls_ca_cert_file=folder / "ca.pem",
    )
    redis.parts = {
        "login": LOGIN,
        "password": quote(PASSWORD, safe=""),
        "tcp": f"127.0.0.1:{redis.port}",
        "socket": f"{folder}/a%20b",
        "tls": tls_port,
        "ca": f"ssl_ca_certs={folder}/ca.pem",
        "me": f"ssl_certfile={folder}/client.pem&ssl_keyfile={folder}/client.key",
    }
    yield redis
    redis.stop()


@pytest.fixture(autouse=True)
def as_a_new_process(monkeypatch):
    """Celery would reuse another test's connection to the address, whatever its TLS options."""
    monkeypatch.setattr(pools, "connections", pools.Connections(limit=10))
    monkeypatch.setattr(pools, "producers", pools.Producers(limit=10))


def wake_ups_from(server, url):
    """Sends one through Celery. Gives those in database 3, and those that the sender then sees."""
    with Redis("127.0.0.1", server.port, 3, PASSWORD) as direct:
        direct.flushall()
        with closing(Broker(url.format(**server.parts))) as broker:
            broker.announce(1)
            return direct.llen(QUEUE), broker.backlog()


@pytest.mark.parametrize(
    "url",
    [
        "redis://{login}{tcp}/3",
        "redis://default{login}{tcp}/3/",
        "redis://{tcp}?db=3&password={password}",
        "unix://{login}{socket}?db=3",
        "unix://{socket}?db=3&username=default&password={password}",
        "rediss://{login}127.0.0.1:{tls}/3?{me}&{ca}",
        "rediss://{login}localhost:{tls}/3?{me}&{ca}&ssl_check_hostname=no",
        "rediss://{login}localhost:{tls}/3?{me}&ssl_cert_reqs=CERT_NONE",
    ],
)
def test_celery_and_the_sweeper_read_a_url_alike(server, url):
    assert wake_ups_from(server, url) == (1, 1)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("rediss://{login}127.0.0.1:{tls}/3?{me}", "not trusted.*ssl_ca_certs"),
        ("rediss://{login}localhost:{tls}/3?{me}&{ca}", "not trusted: Hostname mismatch"),
        ("redis://:wrong@{tcp}/3", "refuses.*password"),
        ("redis://{tcp}/3", "refuses.*[Aa]uthenticat"),
        ("redis://{login}{tcp}/99", "refuses.*DB index"),
    ],
)
def test_nothing_is_sent_to_a_broker_that_is_not_trusted_or_that_refuses(server, url, words):
    assert wake_ups_from(server, url) == (0, None)
    with (
        closing(Broker(url.format(**server.parts))) as broker,
        pytest.raises(SetupError, match=words),
    ):
        broker.require_usable()


def test_a_worker_says_why_it_does_not_trust_the_broker(server, local, tmp_path):
    url = "rediss://{login}127.0.0.1:{tls}?{me}".format(**server.parts)
    data = local().store.settings.data_dir
    run = run_undrift("worker", cwd=tmp_path, broker_url=url, data_dir=data)
    assert run.returncode == 1
    assert run.stderr.startswith("undrift: The broker is not trusted")


def test_a_broker_that_is_merely_down_is_not_refused(tmp_path):
    with closing(Broker(f"unix://{tmp_path}/none")) as broker:
        broker.require_usable()
        assert broker.backlog() is None


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("redis://localhost/one", "not of the form"),
        ("redis://localhost/1/2", "not of the form"),
        ("redis://localhost:1;redis://localhost:2", "not of the form"),
        ("redis://:secret/x@localhost", "percent-encode"),
        ("redis://:1?secret@localhost", "percent-encode"),
        ("redis://:1#secret@localhost", "percent-encode"),
        ("unix://folder/socket", "not of the form"),
        ("redis://localhost/1?db=2", "one database"),
        ("redis://localhost?db=1&db=2", "db one value"),
        ("unix:///socket?virtual_host=1", "'virtual_host'; its options are db"),
        ("redis://localhost?ssl_ca_certs=ca.pem", "no effect unless"),
        ("rediss://localhost?ssl_ca_certs=", "ssl_ca_certs one value"),
        ("rediss://localhost?ssl_ca_certs=none.pem", "none.pem, which cannot be loaded"),
        ("rediss://localhost?ssl_certfile=none.pem", "none.pem, which cannot be loaded"),
        ("rediss://localhost?ssl_cert_reqs=requried", "required, optional or none"),
    ],
)
def test_a_url_that_is_not_wholly_understood_is_refused(url, words):
    with pytest.raises(SetupError, match=f"UNDRIFT_BROKER_URL.*{words}") as refused:
        Broker(url)
    assert "secret" not in str(refused.value)


def test_a_job_runs_over_tls_among_the_variables_of_other_programs(
    server, deploy, monkeypatch, tmp_path
):
    for name in ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"):
        monkeypatch.setenv(f"CELERY_{name}", f"redis+socket://{tmp_path}/none")
    for name in ("CELERY_CONFIG_MODULE", "CELERY_LOADER", "DJANGO_SETTINGS_MODULE"):
        monkeypatch.setenv(name, "another_project.settings")
    url = "rediss://{login}127.0.0.1:{tls}/5?{me}&{ca}".format(**server.parts)
    deployment = deploy(broker_url=url)
    assert Stream(deployment.client, NILE).send(NILE_CSV)["counts"]["assimilated"] == 100
    with Redis("127.0.0.1", server.port, password=PASSWORD) as direct:
        assert direct.pubsub_channels() == [b"undrift.ended"]
    assert "WARNING" not in deployment.log
