import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.deployments import ROOT, environment

_OF_ITS_SOURCE = re.compile(r"dist-info/(direct_url|uv_\w+)\.json")


def test_the_lock_file_satisfies_every_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    lock = (ROOT / "requirements.lock").read_text()
    locked = dict(re.findall(r"^([\w.-]+)==(\S+)", lock, flags=re.MULTILINE))
    for line in project["project"]["dependencies"] + project["dependency-groups"]["dev"]:
        wanted = Requirement(line)
        version = locked.get(canonicalize_name(wanted.name))
        assert version is not None, f"{line} is not locked: run make lock"
        assert version in wanted.specifier, f"{line} is locked at {version}: run make lock"


def demo_arguments():
    """What `make demo` gives to `undrift`."""
    makefile = (ROOT / "Makefile").read_text().replace("\\\n", "")
    return re.search(r"^demo:.*\n.*/undrift (.*)", makefile, re.MULTILINE)[1].split()


def test_installed_from_a_wheel_or_from_git_it_migrates_and_runs_the_nile(tmp_path):
    uv = shutil.which("uv", path=f"{ROOT / '.tools/bin'}{os.pathsep}{os.environ['PATH']}")
    if uv is None:
        assert not os.environ.get("CI")
        pytest.skip("needs uv, which make installs")
    python, report = tmp_path / "venv/bin/python", tmp_path / "nile-report.html"

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment(), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def install(package):
        """What was installed: each file's hash, and the metadata with its dependencies."""
        options = ["--python", python, "--constraint", ROOT / "requirements.lock"]
        run(uv, "pip", "install", *options, "--reinstall-package", "undrift", package)
        (record,) = tmp_path.glob("venv/lib/*/site-packages/undrift-*.dist-info/RECORD")
        return {line for line in record.read_text().splitlines() if not _OF_ITS_SOURCE.search(line)}

    def check_the_demo():
        report.unlink(missing_ok=True)
        printed = run(python.with_name("undrift"), *demo_arguments())
        assert re.search(r"At 1970 .*\nlevel +798.37 +63.50\n", printed)
        assert f"Report: {report}" in printed
        assert "Observations and analysis" in report.read_text()

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT)
    run(uv, "venv", "--python", sys.executable, "venv")
    from_wheel = install(*tmp_path.glob("*.whl"))
    check_the_demo()
    if not (ROOT / ".git").exists():
        assert not os.environ.get("CI")
    # The same files, byte for byte, need no second trial.
    elif install(f"undrift @ git+{ROOT.as_uri()}") != from_wheel:
        check_the_demo()
