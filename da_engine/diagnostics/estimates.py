"""When an estimate is not to be taken at its word."""

from da_engine.beliefs import Belief
from da_engine.diagnostics.confounding import confounding
from da_engine.diagnostics.findings import Finding


def estimate_findings(belief: Belief) -> list[Finding]:
    return confounding(belief)
