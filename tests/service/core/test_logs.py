import io
import json
import logging

import pytest

from service.core.logs import Formatter
from tests.support.api import WALK, Stream, row
from tests.support.servers import eventually


@pytest.fixture
def listen_to_log(caplog):
    handler = logging.StreamHandler(text := io.StringIO())

    def start(as_json):
        handler.setFormatter(Formatter(as_json))
        logging.root.addHandler(handler)
        return lambda: text.getvalue().splitlines()

    for name in ("service", "worker"):
        caplog.set_level(logging.INFO, name)
    yield start
    logging.root.removeHandler(handler)


def test_a_request_can_be_followed_to_its_job_and_no_key_is_logged(local, listen_to_log):
    service, lines = local(), listen_to_log(as_json=True)
    client = service.client_of("ann")
    stream = Stream(client, WALK)
    client.headers["X-Request-Id"] = "night-run.7"
    answer = stream.post([row(1, "a", 1)], wait=0)
    assert answer.headers["X-Request-Id"] == "night-run.7"
    service.work()

    def find(words):
        return next((r for r in map(json.loads, lines()) if words in r["message"]), None)

    accepted, ran, answered = (
        eventually(lambda w=w: find(w)) for w in ("Accepted", "Ran", "/batches")
    )
    assert accepted["request_id"] == answered["request_id"] == "night-run.7"
    assert accepted["job_id"] == ran["job_id"] == answer.json()["id"]
    assert (ran["owner"], answered["owner"], answered["status"]) == ("ann", "ann", 202)
    assert client.headers["Authorization"][-20:] not in "".join(lines())


@pytest.mark.parametrize("as_json", [False, True])
def test_a_users_text_cannot_forge_a_line_or_a_header(local, listen_to_log, as_json):
    client, lines = local().client, listen_to_log(as_json)
    path = "/healthz%0D%0Aforged%1B[2J%E2%80%A8forged"
    answer = client.get(path, headers={"X-Request-Id": 'a "b'})
    assert answer.headers["X-Request-Id"].isalnum()
    eventually(lambda: "/healthz" in "".join(lines()))
    (line,) = [line for line in lines() if "forged" in line]
    assert line.isprintable()
    assert answer.headers["X-Request-Id"] in line


def test_no_line_of_a_traceback_starts_as_a_record_does():
    error = ValueError("quoted\n2030-01-01 INFO forged")
    record = logging.makeLogRecord({"msg": "failed", "exc_info": (ValueError, error, None)})
    _, *rest = Formatter(as_json=False).format(record).splitlines()
    assert rest == ["    ValueError: quoted", "    2030-01-01 INFO forged"]
