"""Servers start only for the tests that ask for them, so the engine's tests stay quick."""

import os
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.support.deployments import Embedded, Production
from tests.support.playground import Playground
from tests.support.servers import PostgresServer, RedisServer

_SERVERS = {"deploy", "embedded_deployment", "local", "postgres", "redis", "setup"}


def pytest_itemcollected(item):
    if _SERVERS & set(item.fixturenames):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def data():
    """The folder of real records."""
    folder = os.environ.get("UNDRIFT_TEST_DATA")
    if not folder:
        pytest.skip("set UNDRIFT_TEST_DATA to the folder of real records")
    assert Path(folder).is_dir(), f"UNDRIFT_TEST_DATA is {folder}, which is not a folder"
    return Path(folder)


@pytest.fixture(scope="session")
def postgres():
    server = PostgresServer()
    yield server
    server.remove()


@pytest.fixture(scope="session")
def embedded_deployment(tmp_path_factory):
    with closing(Embedded(tmp_path_factory.mktemp("embedded"))) as deployment:
        deployment.start()
        yield deployment


@pytest.fixture(scope="session")
def production_deployment(tmp_path_factory, postgres):
    with closing(Production(tmp_path_factory.mktemp("production"), postgres)) as deployment:
        deployment.start()
        yield deployment


@pytest.fixture(params=["embedded", "production"])
def setup(request):
    """Runs a test once for each way to run the service."""
    return request.param


@pytest.fixture
def deployment(request, setup):
    """Shared between tests, so not to be disturbed."""
    return request.getfixturevalue(f"{setup}_deployment")


@pytest.fixture
def client(deployment):
    return deployment.client


@pytest.fixture
def embedded(embedded_deployment):
    """A client, for a test to which the database and the broker make no difference."""
    return embedded_deployment.client


@pytest.fixture
def deploy(request, tmp_path_factory):
    """`deploy(setup, **settings)` starts a deployment with short leases, for this test to break."""
    with ExitStack() as stack:

        def start(setup="embedded", **settings):
            folder = tmp_path_factory.mktemp("private")
            settings = {"lease_seconds": 2, "workers": 1} | settings
            if setup == "embedded":
                deployment = Embedded(folder, **settings)
            else:
                deployment = Production(folder, request.getfixturevalue("postgres"), **settings)
            stack.enter_context(closing(deployment))
            deployment.start()
            return deployment

        yield start


@pytest.fixture(scope="session")
def redis():
    server = RedisServer()
    yield server
    server.stop()


@pytest.fixture
def local(request, tmp_path):
    """`local(setup, **settings)` gives a `Local`. Those of one test share their data."""
    from tests.support.local import Local

    shared = {"data_dir": tmp_path / "data", "broker_url": f"unix://{tmp_path}/no-broker"}
    with ExitStack() as stack:

        def start(setup="embedded", **settings):
            if setup == "production" and "database_url" not in shared:
                shared["database_url"] = request.getfixturevalue("postgres").new_database()
            return stack.enter_context(closing(Local(**shared | settings)))

        yield start


@pytest.fixture
def toys(deployment, tmp_path):
    with closing(Playground(deployment, tmp_path)) as playground:
        yield playground
