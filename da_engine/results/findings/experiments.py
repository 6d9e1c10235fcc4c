"""Findings on the runs of an experiment."""

from da_engine.plan import Plan
from da_engine.results.experiment import Replicate
from da_engine.results.findings import Finding
from da_engine.spec.methods import VariationalSpec


def diverged(message: str) -> Finding:
    return Finding(code="diverged", message=message)


def lost_truth(plan: Plan, step: int) -> Finding:
    remedy = "Add inflation, members, localisation or model_error"
    if isinstance(plan.spec.method, VariationalSpec):
        remedy = "Widen method.background, shorten or grow the window, allow for model error"
    return diverged(
        f"The run lost the truth at step {step}: its error stayed above three times its "
        f"spread. {remedy}, or estimate a bias."
    )


def pooled_findings(replicates: list[Replicate]) -> list[Finding]:
    """The findings of a point: any divergence, and whatever half of its replicates show."""
    showing: dict[str, set[int]] = {}
    for place, replicate in enumerate(replicates):
        for finding in replicate.findings:
            showing.setdefault(finding.code, set()).add(place)
    pooled = []
    for code, places in showing.items():
        if code == "diverged" or 2 * len(places) >= len(replicates):
            first, lead = min(places), ""
            if len(replicates) > 1:
                lead = f"In {len(places)} of {len(replicates)} replicates. In replicate {first}: "
            pooled += [
                Finding(code=code, message=lead + finding.message)
                for finding in replicates[first].findings
                if finding.code == code
            ]
    return pooled
