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


def test_the_lock_file_satisfies_every_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    lock = (ROOT / "requirements.lock").read_text()
    locked = dict(re.findall(r"^([\w.-]+)==(\S+)", lock, flags=re.MULTILINE))
    for line in project["project"]["dependencies"] + project["dependency-groups"]["dev"]:
        wanted = Requirement(line)
        version = locked.get(canonicalize_name(wanted.name))
        assert version is not None, f"{line} is not locked: run make lock"
        assert version in wanted.specifier, f"{line} is locked at {version}: run make lock"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout_it_migrates_and_runs_the_nile(source, tmp_path):
    uv = shutil.which("uv", path=f"{ROOT / '.tools/bin'}{os.pathsep}{os.environ['PATH']}")
    if uv is None or (source == "git" and not (ROOT / ".git").exists()):
        assert not os.environ.get("CI")
        pytest.skip("needs uv, which make installs, and a git checkout")

    def run(*command):
        done = subprocess.run(
            command, cwd=tmp_path, env=environment(), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python, package = tmp_path / "venv/bin/python", f"undrift @ git+{ROOT.as_uri()}"
    if source == "wheel":
        run(uv, "build", "--wheel", "--out-dir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    run(uv, "venv", "--python", sys.executable, "venv")
    run(
        uv,
        "pip",
        "install",
        "--python",
        python,
        "--constraint",
        ROOT / "requirements.lock",
        package,
    )
    printed = run(python, shutil.copytree(ROOT / "examples", tmp_path / "examples") / "demo.py")
    assert re.search(r"At 1970 .*\nlevel +798.37 +63.50\n", printed)
    assert f"Report: {tmp_path / 'nile-report.html'}" in printed
    assert "Observations and analysis" in (tmp_path / "nile-report.html").read_text()
