import pytest

from service.core.errors import SetupError
from service.core.settings import load_settings


def test_the_variables_that_kubernetes_sets_for_a_service_called_undrift_change_nothing(
    monkeypatch,
):
    plain = load_settings()
    for name, value in {
        "PORT": "tcp://127.0.0.2:80",
        "PORT_80_TCP": "tcp://127.0.0.2:80",
        "PORT_80_TCP_ADDR": "127.0.0.2",
        "PORT_80_TCP_PORT": "80",
        "SERVICE_HOST": "127.0.0.2",
        "SERVICE_PORT": "80",
        "BROKER_PORT": "tcp://127.0.0.3:6379",
    }.items():
        monkeypatch.setenv(f"UNDRIFT_{name}", value)
    assert load_settings() == plain


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("UNDRIFT_PORT", "http://localhost:80"),
        ("UNDRIFT_ROOT_PATH", "undrift"),
        ("UNDRIFT_ROOT_PATH", "https://localhost/undrift"),
        ("UNDRIFT_ROOT_PATH", "//undrift"),
        ("UNDRIFT_ROOT_PATH", "/a/../b"),
        ("UNDRIFT_ROOT_PATH", "/a;b"),
    ],
)
def test_a_wrong_address_is_refused_by_name(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(SetupError, match=name):
        load_settings()
