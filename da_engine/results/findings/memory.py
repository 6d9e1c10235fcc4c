"""Findings on the estimate of the model error's memory."""

from collections.abc import Iterator

import numpy as np

from da_engine.plan import Plan
from da_engine.plan.memory_nodes import MemoryPosterior
from da_engine.results.findings import Finding
from da_engine.spec.models import External


def augmented_memory_findings(plan: Plan) -> Iterator[Finding]:
    if plan.memory and plan.memory.augmented:
        names = " and ".join(term.name for term in plan.memory.augmented)
        remedy = 'Estimate the timescale, or the decay and frequency, with "by": "likelihood".'
        if isinstance(plan.spec.model, External):
            remedy = "Give it a noise_variance, and compare the diagnostics of fixed values."
        message = (
            f"Augmentation learns little of {names}: memory changes only the covariance of the "
            "observations, which a regression cannot see. The spread shrinks all the same, so the "
            f"estimate may be far more than its sd from the truth. {remedy}"
        )
        yield Finding(code="memory_by_augmentation", message=message)


def node_findings(posterior: MemoryPosterior) -> Iterator[Finding]:
    sd = np.sqrt(posterior.moments[1])
    for k, axis in enumerate(posterior.axes):
        name, live = axis.term.name, posterior.live[k]
        if lost := [value for node, value in enumerate(axis.values) if node not in live]:
            message = (
                f"The method blew up with {name} at {', '.join(f'{v:.3g}' for v in lost)}, and the "
                "estimate rests on the other nodes. Set lower or upper to leave such values out."
            )
            yield Finding(code="nodes_lost", message=message)
        if posterior.beyond_reach(k):
            message = (
                f"The estimate of {name} lies against an end of the values tried, "
                f"{axis.values[live[0]]:.3g} to {axis.values[live[-1]]:.3g}, so the truth may be "
                "beyond it. Move the mean of its prior, or raise the variance."
            )
            yield Finding(code="estimate_at_edge", message=message)
        if axis.is_coarse or posterior.spline_error[k] > sd[k] / 2:
            message = (
                f"The likelihood of {name} is too sharp for its {len(axis.values)} nodes: the "
                "estimate may be a false peak between them. Raise nodes, or narrow the prior."
            )
            yield Finding(code="too_few_nodes", message=message)
