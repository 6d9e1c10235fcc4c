"""What follows from a window's minimum: the control's covariance, the likelihood and a report."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from da_engine.core.arrays import Floats
from da_engine.methods.variational.consistency import budget, consistency
from da_engine.methods.variational.minimizers import Minimum
from da_engine.methods.variational.problem import WindowProblem
from da_engine.numerics.moments import column_squares
from da_engine.results.windows import WindowReport


class ControlPosterior(NamedTuple):
    root: Floats | None
    """(c, c) with root' root the control's covariance; None unless the window is small."""
    log_likelihood: float
    report: WindowReport


def posterior_of(
    problem: WindowProblem, minimum: Minimum, minimizer: str, is_absorbed: bool
) -> ControlPosterior:
    """The posterior at a minimum. `is_absorbed` says that the weights hold all model error."""
    cost, spread, point = problem.cost, problem.spread, minimum.point
    window, W, root, analysis_variance = cost.window, cost.weights, None, None
    has_model_errors = window.size > window.B.rank
    if window.is_small:
        jacobian, _, U = cost.linearised(point.path)
        root = dtrtri(U)[0].T if len(U) else U
        if not has_model_errors:
            analysis_variance = column_squares(root.dot(jacobian))
        # Laplace's approximation, which is exact for a linear problem.
        misfit = 2 * point.value + 2 * np.log(abs(U.diagonal())).sum() + W.log_determinant
    else:
        variance = spread.background + W.variances + has_model_errors * spread.model_error
        misfit = (problem.innovation**2 / variance + np.log(variance)).sum()
    constant = sum([observed.log_density(0) for observed in problem.passed])
    log_likelihood = float(constant - (misfit - problem.R.log_determinant) / 2)

    initial, errors = point.path.v[: window.B.rank], point.path.v[window.B.rank :]
    report = {
        "start": window.start,
        "last": window.end,
        "observations": len(point.residual),
        "minimizer": minimizer,
        "iterations": minimum.iterations,
        "converged": minimum.converged,
        "initial_cost": problem.background.value,
        "cost": {
            "background": initial.dot(initial) / 2,
            "model_error": errors.dot(errors) / 2,
            "observations": point.residual.dot(point.residual) / 2,
        },
        "consistency": consistency(problem, point.path, analysis_variance, is_absorbed),
        "budget": budget(problem),
    }
    return ControlPosterior(root, log_likelihood, WindowReport.model_validate(report))
