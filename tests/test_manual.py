"""The manual's commands run, print what it says, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.deployments import ROOT, environment

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture
def shell(embedded_deployment, tmp_path):
    """Runs commands as if in the checkout, with the service at its usual address."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / ".venv").symlink_to(Path(sys.executable).parents[1], target_is_directory=True)

    def run(commands):
        script = "\n".join(commands).replace("http://127.0.0.1:8000", embedded_deployment.url)
        done = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", script],
            cwd=tmp_path,
            env=environment() | {"no_proxy": "*"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    return run


def test_the_readmes_requests_assimilate_the_nile(shell):
    printed = shell(block for block in blocks("README.md", "sh") if "curl" in block)
    assert '"mean":[798.370292' in printed
    assert '"log_likelihood":-641.585578' in printed


def test_the_tutorial_prints_what_it_shows(shell):
    printed = shell(blocks("docs/tutorial.md", "sh"))
    for block in blocks("docs/tutorial.md", "text"):
        for excerpt in block.split("...\n"):
            _, found, printed = printed.partition(" ".join(excerpt.split()))
            assert found, excerpt


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()
    ] == []
