"""What a belief predicts of its report and of its sensors, as moments and quantiles."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from da_engine.core.arrays import Floats, Ints
from da_engine.numerics.moments import centred, sample_moments
from da_engine.plan import Plan
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.mixture import Mixture
from da_engine.state.observed import Observed
from da_engine.state.views import Report

_NODES = ndtri((np.arange(400) + 0.5) / 400)
"""Equally likely values of a standard normal."""
_HALVINGS = 50


@dataclass(frozen=True)
class Prediction:
    """The distribution of q quantities: some `draws`, or else a Gaussian and an error."""

    mean: Floats
    variance: Floats
    draws: Floats | None = None
    """(K, q)"""
    gaussian: Floats | None = None
    """(3, q) its mean and variance, and the variance of the error."""
    limits: Floats | None = None
    """(2, q) the bounds that hold before the error is added."""
    logged: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """Those whose Gaussian is of their logarithm."""


def forked(belief: Belief) -> Belief:
    """A copy that will draw the same noise as it runs on, whatever the original draws meanwhile."""
    if isinstance(belief, Mixture):
        return belief.changed(forked)
    belief = belief.copy()
    if isinstance(belief, Ensemble) and belief.system.plan.step_noise:
        belief.rng = deepcopy(belief.rng)
    return belief


def as_observed(belief: Belief) -> Belief:
    """The belief as an analysis would find it: with one dose of noise, and members in bounds."""
    plan = belief.system.plan
    if not plan.analysis_noise and plan.limits is None:
        return belief
    if isinstance(belief, Mixture):
        return belief.changed(as_observed)
    belief = belief.copy()
    if isinstance(belief, Ensemble):
        belief.rng = _aside(belief, 0)
        belief.system.constrain(belief.members)
    belief.disturb(plan.analysis_noise)
    return belief


def predict_report(belief: Belief) -> Prediction:
    """The variables and the estimates."""
    view = Report(belief.system)
    mean, variance = belief.moments(view)
    if isinstance(belief, Ensemble):
        return Prediction(mean, variance, draws=view.apply(belief.members, belief.step))
    gaussian, limits = np.array([mean, variance, 0 * mean]), report_limits(belief.system.plan)
    return Prediction(mean.clip(*limits), variance, None, gaussian, limits)


def predict_readings(belief: Belief, view: Observed) -> Prediction:
    """What sensors will read, in natural units: a log sensor has a log-normal error.

    The moments are taken in natural units too. On the logarithm, one member near zero would make
    up the whole variance.
    """
    error, logged = view.operator.rows.variance, view.operator.logged
    draws = gaussian = limits = None
    if isinstance(belief, Ensemble):
        values = view.apply(belief.members, belief.step)
        draws = values + np.sqrt(error) * centred(_aside(belief, 1), *values.shape)
        draws[:, logged], values[:, logged] = np.exp(draws[:, logged]), np.exp(values[:, logged])
        mean, variance = sample_moments(values)
    else:
        mean, variance = belief.moments(view)
        gaussian, limits = np.array([mean, variance, error]), reading_limits(view)
        mean = mean if limits is None else mean.clip(*limits)
        # For a log sensor, that of the log-normal value with the same moments.
        gaussian[1, logged] = np.log1p(variance[logged])
        gaussian[0, logged] -= gaussian[1, logged] / 2
        mean[logged] = np.exp(mean[logged])
        variance[logged] *= mean[logged] ** 2
    total, growth = variance + error, np.exp(error[logged])
    total[logged] = growth * (growth * variance[logged] + (growth - 1) * mean[logged] ** 2)
    mean[logged] *= np.sqrt(growth)
    return Prediction(mean, total, draws, gaussian, limits, logged)


def summarise(parts: Sequence[Prediction], levels: Sequence[float]) -> Floats:
    """The mean, sd and quantiles (2 + levels, q) of equally likely predictions together."""
    means = np.array([part.mean for part in parts])
    variance = np.mean([part.variance for part in parts], axis=0) + means.var(axis=0)
    if draws := [part.draws for part in parts if part.draws is not None]:
        quantiles = np.quantile(np.vstack(draws), levels, axis=0)
    else:
        quantiles = _gaussian_quantiles(parts, np.array(levels))
        quantiles[:, parts[0].logged] = np.exp(quantiles[:, parts[0].logged])
    return np.vstack([means.mean(axis=0), np.sqrt(variance), quantiles])


def report_limits(plan: Plan) -> Floats:
    """The bounds (2, q) of a report. An output bias is added after the variables' bounds."""
    limits = np.repeat([[-np.inf], [np.inf]], plan.report_size, axis=1)
    if plan.limits is not None and all(bias.spec.enters != "output" for bias in plan.biases):
        limits[:, : plan.n] = plan.limits[:, : plan.n]
    for term in (*plan.estimated, *plan.weighed):
        lower, upper = term.spec.ends
        lower = max(lower, 0) if term.spec.transform == "log" else lower
        limits[:, plan.estimate_slices[term.name]] = [[lower], [upper]]
    return limits


def reading_limits(view: Observed) -> Floats | None:
    """The range that the bounds leave to each weighted sum of variables, with its offset."""
    operator, plan = view.operator, view.operator.system.plan
    if not plan.spec.bounds or operator.has_sensor_bias:
        return None
    lower, upper = report_limits(plan)[:, : plan.n]
    rising, falling = operator.weights.maximum(0), operator.weights.minimum(0)
    limits = np.array([rising @ lower + falling @ upper, rising @ upper + falling @ lower])
    limits[:, operator.nonlinear] = [[-np.inf], [np.inf]]
    return limits if view.offset is None else limits + view.offset


def _gaussian_quantiles(parts: Sequence[Prediction], levels: Floats) -> Floats:
    mean, variance, error = np.array([part.gaussian for part in parts]).swapaxes(0, 1)
    quantiles = _mixture_quantiles(mean, np.sqrt(variance + error), levels)
    if (limits := parts[0].limits) is None:
        return quantiles
    exact, reach = error[0] == 0, _NODES[-1] * np.sqrt(variance)
    quantiles[:, exact] = quantiles[:, exact].clip(*limits[:, exact])
    # A bounded value plus an error is no Gaussian, but it is a mixture of them.
    is_cut = ((mean - reach < limits[0]) | (mean + reach > limits[1])).any(axis=0)
    for j in np.flatnonzero(is_cut & ~exact):
        values = (mean[:, j] + np.outer(_NODES, np.sqrt(variance[:, j]))).clip(*limits[:, j])
        quantiles[:, [j]] = _mixture_quantiles(values.reshape(-1, 1), np.sqrt(error[0, j]), levels)
    return quantiles


def _mixture_quantiles(means: Floats, sds: Floats, levels: Floats) -> Floats:
    """The quantiles (levels, q) of equally likely Gaussians (parts, q), by bisection."""
    each = means + ndtri(levels)[:, None, None] * sds
    low, high = each.min(axis=1), each.max(axis=1)
    for _ in range(_HALVINGS if len(means) > 1 else 0):
        middle = (low + high) / 2
        z = (middle[:, None] - means) / np.maximum(sds, np.finfo(float).tiny)
        is_below = ndtr(z).mean(axis=1) < levels[:, None]
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.asarray(high)


def _aside(belief: Belief, purpose: int) -> np.random.Generator:
    """A generator of its own, so that what is reported does not change what is run."""
    return np.random.default_rng([belief.system.plan.spec.seed, belief.step, purpose])
