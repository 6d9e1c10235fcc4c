"""Running on from an analysis, without observations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from da_engine.core.arrays import Floats
from da_engine.core.columns import runs
from da_engine.core.errors import BlowUp
from da_engine.geometry import places
from da_engine.methods.base import Method
from da_engine.methods.record import Progress
from da_engine.numerics.moments import centred, sample_moments
from da_engine.numerics.threads import serial_blas
from da_engine.plan.horizon import Horizon
from da_engine.plan.observations import Observations
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.mixture import Mixture
from da_engine.state.observed import Observed
from da_engine.state.operator import ObservationOperator
from da_engine.state.views import Report, View


@dataclass(frozen=True)
class Outlook:
    """A forecast. Each array is (T, 2 + quantiles, q): the mean, the sd, then the quantiles."""

    report: Floats
    sensors: Floats
    """What each sensor will read: with its offset, bias and error, in natural units."""


@serial_blas()
def forecast(method: Method, horizon: Horizon, levels: list[float], progress: Progress) -> Outlook:
    """Run the method on, which uses it up. `levels` are those of the quantiles."""
    system, plan, m = method.system, method.system.plan, len(method.system.plan.sensors)
    for number, values in horizon.inputs.items():
        changes = runs(values)[:-1]
        system.prescribed.forget_input(horizon.start, number)
        method.set_inputs(horizon.start + changes, np.full(len(changes), number), values[changes])
    rows = Observations.of(m, places.dimensions(plan.layout), sensor=np.arange(m))
    # With no value to take a share of, a prediction that has no logarithm counts as nearly zero.
    tiny = np.full(m, np.log(1e-30))
    operator = ObservationOperator(system, rows) if m else None
    reports, readings = [], np.empty((len(horizon.steps), 2 + len(levels), m))
    with np.errstate(all="ignore"):
        for row, step in enumerate(horizon.steps.tolist()):
            method.belief.advance(step, lambda belief: progress(belief.step))
            belief = _as_an_analysis_would_find(method.belief)
            reports.append(_summary(belief, Report(system), levels))
            if not np.isfinite(reports[-1][0]).all() or np.isinf(reports[-1][1]).any():
                raise BlowUp(step)
            if operator:
                offset = np.zeros(m)
                for number, values in horizon.offsets.items():
                    offset[number] = values[step - horizon.start - 1]
                view = Observed(operator, step, rows.sensor, tiny, offset)
                readings[row] = _readings(belief, view, levels)
            progress(step)
    return Outlook(np.array(reports), readings)


def _as_an_analysis_would_find(belief: Belief) -> Belief:
    """The belief with one dose of the noise that comes at each analysis, however long the wait."""
    if noise := belief.system.plan.analysis_noise:
        if isinstance(belief, Mixture):
            return belief.changed(_as_an_analysis_would_find)
        belief = belief.copy()
        if isinstance(belief, Ensemble):
            belief.rng = _aside(belief, 0)
        belief.disturb(noise)
    return belief


def _aside(belief: Belief, purpose: int) -> np.random.Generator:
    """A generator of its own, so that what is reported does not change what is run."""
    return np.random.default_rng([belief.system.plan.spec.seed, belief.step, purpose])


def _summary(belief: Belief, view: View, levels: list[float]) -> Floats:
    mean, variance = belief.moments(view)
    if isinstance(belief, Ensemble) and levels:
        quantiles = np.quantile(view.apply(belief.members, belief.step), levels, axis=0)
    elif isinstance(belief, Mixture) and levels:
        quantiles = belief.quantiles(view, levels)
    else:
        quantiles = mean + np.outer(ndtri(levels), np.sqrt(variance))
    return np.vstack([mean, np.sqrt(variance), quantiles])


def _readings(belief: Belief, view: Observed, levels: list[float]) -> Floats:
    """Summarise what the sensors will read; a log sensor, its prediction times a log-normal error.

    The prediction's moments are taken in natural units: on the logarithm, one member near zero
    would make up the whole variance.
    """
    error, logged = belief.system.plan.sensors.variance, view.operator.logged
    if isinstance(belief, Ensemble):
        values = view.apply(belief.members, belief.step)
        noisy = values + np.sqrt(error) * centred(_aside(belief, 1), *values.shape)
        noisy[:, logged], values[:, logged] = np.exp(noisy[:, logged]), np.exp(values[:, logged])
        mean, variance = sample_moments(values)
        quantiles = np.quantile(noisy, levels, axis=0)
    else:
        mean, variance = belief.moments(view)
        quantiles = mean + np.outer(ndtri(levels), np.sqrt(variance + error))
        # For a log sensor, those of the log-normal value that has the same moments.
        widening = np.log1p(variance[logged])
        spread = np.outer(ndtri(levels), np.sqrt(widening + error[logged]))
        quantiles[:, logged] = np.exp(mean[logged] - widening / 2 + spread)
        mean[logged] = np.exp(mean[logged])
        variance[logged] *= mean[logged] ** 2
    total, growth = variance + error, np.exp(error[logged])
    total[logged] = growth * (growth * variance[logged] + (growth - 1) * mean[logged] ** 2)
    mean[logged] *= np.sqrt(growth)
    return np.vstack([mean, np.sqrt(total), quantiles])
