"""Findings on the windows of the variational and the iterative methods."""

from da_engine.results.findings import Finding
from da_engine.results.windows import WindowSummary

_POOR_FIT = 25
"""Times the expected cost. That is five sds for each observation: beyond chance, even for one."""


def window_findings(summary: WindowSummary | None) -> list[Finding]:
    if summary is None:
        return []
    found = []
    if summary.not_converged:
        count = summary.windows
        where = f" in {summary.not_converged} of {count} windows" if count > 1 else ""
        message = (
            f"The minimiser stopped short{where}. Allow method.minimizer more iterations; for "
            "a nonlinear model, set method.grow_window or shorten method.window."
        )
        found.append(Finding(code="not_converged", message=message))
    expected_cost = summary.observations / summary.windows / 2
    if (excess := sum(term or 0 for _, term in summary.cost) / expected_cost) > _POOR_FIT:
        message = (
            f"The cost at the minimum is {excess:.2g} times what the stated errors explain, so "
            "the sds are far too small. Look for wild observations, or widen the variances. "
            "For a false minimum set method.grow_window; for a wrong model, estimate a bias or "
            "use the constraint weak."
        )
        found.append(Finding(code="poor_fit", message=message))
    if (check := summary.model_error) and check.verdict != "consistent":
        remedy = f"multiply its variance by {check.factor:.2g}"
        message = (
            f"The innovations imply {check.factor:.2g} ± {check.sd:.2g} times the stated "
            "model error. If the background and sensor variances are right, "
            f"{remedy if check.factor > 0 else 'remove model_error'}."
        )
        found.append(Finding(code=f"model_error_{check.verdict}", message=message))
    return found


def iterations_diverged(start: int) -> Finding:
    message = (
        f"In the window that starts at step {start}, the iterations ended further from the "
        "observations than they began. Shorten method.window or method.step_length."
    )
    return Finding(code="iterations_diverged", message=message)
