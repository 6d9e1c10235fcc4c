"""SDKs are generated from the live document, and used as they come."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.deployments import ROOT
from tests.support.servers import require

HERE, RECORD = Path(__file__).parent, ROOT / "examples/nile.csv"
LEVEL = pytest.approx(798.37029261)
EXPECTED = {"assimilated": 100, "level": LEVEL, "flow": LEVEL, "refusal": 404}


@pytest.fixture
def service(local, tmp_path):
    service = local()
    (tmp_path / "openapi.json").write_bytes(service.client.get("/openapi.json").content)
    with service.working():
        yield service


@pytest.fixture
def run(tmp_path):
    def run(*command):
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_python_sdk_uploads_a_file_runs_a_stream_and_reads_typed_results(
    service, run, tmp_path
):
    (tmp_path / "config.yml").write_text("post_hooks: []")  # they only format the code
    options = ["--path=openapi.json", "--meta=none", "--config=config.yml", "--fail-on-warning"]
    run(sys.executable, "-m", "openapi_python_client", "generate", *options)
    program = shutil.copy(HERE / "nile.py", tmp_path)
    printed = run(sys.executable, program, service.url, service.key_for("ann"), RECORD)
    assert json.loads(printed) == EXPECTED


def test_the_typescript_sdk_does_the_same_under_a_strict_compiler(service, run, tmp_path):
    npm = require(shutil.which("npm"), "npm")
    shutil.copytree(HERE / "typescript", tmp_path, dirs_exist_ok=True)
    run(npm, "ci", "--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund")
    run("node_modules/.bin/openapi-ts", "-i", "./openapi.json", "-o", "sdk", "--no-log-file")
    options = ["--strict", "--skipLibCheck", "--target", "es2022", "--module", "commonjs"]
    run("node_modules/.bin/tsc", *options, "nile.ts")
    script = (
        "require('./nile').run(...process.argv.slice(1)).then(JSON.stringify).then(console.log)"
    )
    printed = run("node", "-e", script, service.url, service.key_for("ann"), RECORD.read_text())
    assert json.loads(printed) == EXPECTED
