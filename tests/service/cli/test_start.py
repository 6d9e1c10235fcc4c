import re
import socket
import subprocess
import sys

import pytest

from service.core.settings import Limits, Settings
from tests.support.deployments import ROOT, run_undrift


def test_help_loads_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "service", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "serve" in run.stdout
    assert "argparse" in run.stderr
    assert "numpy" not in run.stderr


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [
        (["serve", "--workers", "0"], {}, "UNDRIFT_WORKERS"),
        (["worker"], {}, "UNDRIFT_BROKER_URL is not set"),
        (["migrate"], {"database_url": "mysql://me:secret@localhost/x"}, "postgresql://"),
        (["migrate"], {"database_url": "sqlite:///no/such/folder.db"}, "database cannot be used"),
    ],
)
def test_a_command_that_cannot_start_says_why_without_a_traceback(
    tmp_path, arguments, settings, words
):
    run = run_undrift(*arguments, cwd=tmp_path, **settings)
    assert run.returncode == 1
    assert words in run.stderr
    assert "Traceback" not in run.stderr
    assert "secret" not in run.stderr


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = run_undrift("serve", "--port", str(port), cwd=tmp_path)
    assert run.returncode == 1
    assert run.stderr.startswith(f"undrift: Port {port} is in use")


def test_the_table_of_settings_lists_exactly_those_there_are():
    table = re.findall(r"^\| `UNDRIFT_(\w+)`", (ROOT / "docs/operations.md").read_text(), re.M)
    elsewhere = {*Limits.model_fields, "extension"}
    assert table == [name.upper() for name in Settings.model_fields if name not in elsewhere]
