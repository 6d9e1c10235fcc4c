import sys

import pytest

from service import cli
from service.core.errors import SetupError
from service.runtime.access import check_exposure
from tests.support.api import refusal


@pytest.fixture
def undrift(tmp_path, monkeypatch, capsys):
    """Runs a command on the data of `local`, and gives what it printed."""
    monkeypatch.setenv("UNDRIFT_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.setattr("service.core.logs.start_logging", lambda settings: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["undrift", *arguments])
        cli.main()
        return capsys.readouterr().out

    return run


def test_a_key_works_until_it_is_revoked_and_is_stored_nowhere(local, undrift, tmp_path):
    secret = undrift("keys", "create", "ann", "--note", "the night run").strip()
    service = local()
    client = service.client_with(Authorization=f"bearer {secret}")
    assert client.get("/v1/jobs").status_code == 200
    assert (
        secret.removeprefix("undrift_").encode() not in (tmp_path / "data/undrift.db").read_bytes()
    )
    key_id, owner, _, state, note = undrift("keys", "list").strip().split("\t")
    assert (owner, state, note) == ("ann", "active", "the night run")

    undrift("keys", "revoke", key_id)
    assert "revoked" in undrift("keys", "list")
    assert "revoked" in refusal(client.get("/v1/jobs"), 401)
    refusal(service.client.get("/v1/jobs"), 401)  # losing the last key opens nothing


def test_a_key_without_an_owner_opens_what_was_made_without_keys(local, undrift):
    service = local()
    file = service.client.post("/v1/files", content=b"x").json()
    client = service.client_with(Authorization=f"Bearer {undrift('keys', 'create').strip()}")
    assert client.get(file["url"]).content == b"x"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["create", "two words"], "owner's name"),
        (["create", "--note", "two\nlines"], "one line"),
        (["revoke", "key_0"], "keys list"),
    ],
)
def test_a_bad_command_says_what_to_do(undrift, arguments, words):
    undrift("keys", "create")
    with pytest.raises(SystemExit, match=words):
        undrift("keys", *arguments)


def test_listening_beyond_loopback_takes_a_key_or_else_no_auth(local):
    store = local().store

    def check(**changes):
        store.settings = store.settings.model_copy(update={"no_auth": False} | changes)
        check_exposure(store)

    for host in ("127.0.0.1", "127.0.0.2", "::1", "localhost"):
        check(host=host)
    for host in ("0.0.0.0", "::", "", "undrift.example"):
        with pytest.raises(SetupError, match="undrift keys create"):
            check(host=host)
        check(host=host, no_auth=True)
    local().key_for("ann")
    check(host="0.0.0.0")
    with pytest.raises(SetupError, match="no effect"):
        check(no_auth=True)


@pytest.mark.parametrize("command", ["serve", "api"])
def test_both_commands_refuse_before_they_listen(undrift, monkeypatch, tmp_path, command):
    monkeypatch.setenv("UNDRIFT_BROKER_URL", f"unix://{tmp_path}/no-broker")
    monkeypatch.setenv("UNDRIFT_HOST", "0.0.0.0")
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it listened"))
    monkeypatch.setattr("signal.signal", lambda *_: None)
    undrift("migrate")
    with pytest.raises(SystemExit, match="--no-auth"):
        undrift(command)
