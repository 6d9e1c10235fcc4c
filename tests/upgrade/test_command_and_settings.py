"""A script or a deployment that was written for a release still works."""

import json
import os

import pytest

from tests.support.deployments import ROOT, run_undrift
from tests.upgrade import surfaces
from tests.upgrade.write_promises import RELEASES

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
OTHER_VALUES = {
    "host": "localhost",
    "no_auth": True,
    "data_dir": "elsewhere",
    "database_url": "sqlite:///other.db",
    "broker_url": "unix:///other.sock",
    "storage_url": "memory://files",
    "storage_options": {"anon": True},
    "workers": 7,
    "keep_uploads_days": 2.5,
    "log_format": "json",
    "log_level": "error",
}


@each_release
def test_every_command_takes_its_flags_and_arguments(release):
    offered = surfaces.commands()
    for name, old in json.loads((release / "commands.json").read_text()).items():
        assert name in offered
        flags, arguments = offered[name]["flags"], offered[name]["arguments"]
        for flag, was in old["flags"].items():
            assert was.items() <= flags.get(flag, {}).items(), f"{name} {flag}"
        assert not any(flags[flag]["required"] for flag in flags.keys() - old["flags"]), name
        count = len(old["arguments"])
        assert arguments[:count] == old["arguments"], name
        assert "required" not in arguments[count:], name


@each_release
def test_every_setting_has_its_default(release):
    old, now = json.loads((release / "settings.json").read_text()), surfaces.settings()
    assert {name: now.get(name, "gone") for name in old} == old
    assert now["workers"] == min(len(os.sched_getaffinity(0)), 4)


@each_release
def test_every_setting_is_read_from_its_variable(release):
    old = json.loads((release / "settings.json").read_text())
    values = {name: old[name] + 1 for name in old.keys() - OTHER_VALUES} | OTHER_VALUES
    texts = {name: v if isinstance(v, str) else json.dumps(v) for name, v in values.items()}
    now = surfaces.settings(**texts)
    assert {name: now.get(name) for name in values} == values


def test_the_client_reads_its_url_and_its_key(deploy, tmp_path):
    service = deploy(lease_seconds=30)
    made = run_undrift("keys", "create", cwd=tmp_path, data_dir=service.settings["data_dir"])
    command = "run", ROOT / "tests/pinned/requests/small-analysis.json"
    done = run_undrift(*command, cwd=tmp_path, url=service.url, key=made.stdout.strip())
    assert done.returncode == 0, done.stderr
    assert run_undrift(*command, cwd=tmp_path, url=service.url).returncode == 2
