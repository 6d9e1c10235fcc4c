from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import exc, select, text

from service.core.errors import SetupError
from service.core.settings import Settings
from service.store import Store
from service.store.postgres import _POOL
from service.store.schema import migrate, require_migrated
from service.store.tables import Job
from tests.support.api import NILE, WALK, Stream
from tests.support.servers import eventually


def test_a_process_opens_15_connections_at_most_even_when_all_wait(local, monkeypatch):
    monkeypatch.setattr("service.store.postgres._SILENT_SECONDS", 0)
    monkeypatch.setitem(_POOL, "pool_timeout", 0.2)
    store, connect = local("production").store, psycopg.connect
    spare, counts = [], []

    def counted(*arguments, **keywords):
        spare.append(1)
        counts.append(store.engine.pool.checkedout() + len(spare))
        try:
            return connect(*arguments, **keywords)
        finally:
            spare.pop()

    monkeypatch.setattr(psycopg, "connect", counted)
    store.engine.dispose()
    with ThreadPoolExecutor(20) as pool, connect(store.settings.database_url) as holder:
        holder.execute("LOCK TABLE jobs")
        asked = [pool.submit(store.rows, text("SELECT * FROM jobs")) for _ in range(20)]
        eventually(lambda: sum(each.done() for each in asked) == 6, 10)
        seen = len(counts)
        eventually(lambda: len(counts) > seen + 3)
    assert sum(isinstance(each.exception(), exc.TimeoutError) for each in asked) == 6
    assert max(counts) == 15


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_that_is_not_utf8_is_refused_with_the_remedy(postgres, tmp_path, encoding):
    url = postgres.new_database(encoding)
    settings = Settings(database_url=url, data_dir=tmp_path, broker_url=f"unix://{tmp_path}/none")
    with closing(Store(settings)) as store:
        for start in (migrate, require_migrated):
            with pytest.raises(SetupError, match=f"encoding {encoding}.*createdb --encoding UTF8"):
                start(store.engine)
        assert not store.database_is_up()


def test_the_encoding_of_the_operators_shell_does_not_count(local, monkeypatch):
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    client = local("production").client
    assert client.get(Stream(client, NILE, name="尼罗河").url).json()["name"] == "尼罗河"


def test_a_nul_in_a_spec_or_a_request_breaks_no_page(local, setup):
    service, name = local(setup), r"a\u0000b\\u0000"
    client, table = service.client, {"missing": ["\0", "\\\0"]}
    stream = Stream(client, NILE, table=table)
    assert client.get(stream.url).json()["spec"]["table"] == table
    job = client.post("/v1/experiments", json=WALK | {"truth": {"steps": 5}, "name": name})
    with service.store.writing() as session:
        row = session.scalars(select(Job)).one()
        row.request = row.request | {"table": table}
    home = client.get("/").text
    assert "linear, kf" in home
    assert f"Experiment: {name}" in home
    assert name in client.get(f"{job.headers['location']}/report").text
