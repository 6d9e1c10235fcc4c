"""The error of a wrong model, diagnosed from a known truth (Ren 2022, chapter 4)."""

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.core.errors import BlowUp, InputError
from da_engine.plan import Plan
from da_engine.plan.twin import Twin, with_mean
from da_engine.results.step_statistics import StepStatistics
from da_engine.spec.system import SystemSpec
from da_engine.state.system import System
from da_engine.workflows.experiment.truth import TrueRun

_ROUNDING = 1e-13


def diagnose_model(twin: Twin, truth: TrueRun, system: SystemSpec) -> StepStatistics | None:
    """The errors of a run's model, if they are asked for and it can step from the truth."""
    if not (lags := twin.experiment.step_error_lags):
        return None
    plan = Plan(with_mean(system, 0.0))
    path = truth.path[: twin.truth.steps + 1, twin.variables_of(plan)]
    try:
        return step_errors(System(plan), path, lags)
    except BlowUp:
        return None


def step_errors(system: System, path: Floats, lags: int) -> StepStatistics:
    """Step the system once from each state of the true `path` (steps + 1, n), from step 0.

    Its biases and parameters start from their prior means, and no noise is added.
    """
    n, steps = system.n, len(path) - 1
    if steps < lags + 2:
        raise InputError("truth.steps", f"must be at least {lags + 2} to show {lags} lag(s)")
    z, errors = system.plan.prior_mean[None].copy(), np.empty((steps, n))

    def own_state(step: int) -> Floats:
        bias = system.bias("output", z, step)
        return np.asarray(path[step] if bias is None else path[step] - bias[0])

    for step in range(steps):
        z[0, :n] = own_state(step)
        system.advance(z, step, 1)
        errors[step] = own_state(step + 1) - z[0, :n]
    mean = errors.mean(axis=0)
    errors -= mean
    sums = np.array(
        [np.einsum("ti,ti->i", errors[lag:], errors[: steps - lag]) for lag in range(lags + 1)]
    )
    sd = np.sqrt(sums[0] / (steps - 1))
    varies = sd > _ROUNDING * np.maximum(path.max(axis=0), -path.min(axis=0))
    return StepStatistics.of(mean, sd, sums[1:] / np.where(varies, sums[0], np.nan))
