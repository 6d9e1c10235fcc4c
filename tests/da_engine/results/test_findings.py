import re

from tests.support.deployments import ROOT

FINDINGS = ROOT / "da_engine/results/findings"
SOURCES = [
    path for top in ("da_engine", "service", "worker") for path in ROOT.glob(f"{top}/**/*.py")
]


def test_findings_are_worded_in_one_package():
    wording = {path.parent for path in SOURCES if re.search(r"\bFinding\(", path.read_text())}
    assert wording == {FINDINGS}


def test_the_manual_explains_every_code():
    source = "".join(path.read_text() for path in FINDINGS.glob("*.py"))
    manual = "".join(path.read_text() for path in ROOT.glob("docs/*.md"))
    codes = set(re.findall(r'code="(\w+)"', source))
    assert len(codes) > 15
    assert {code for code in codes if f"`{code}`" not in manual} == set()
