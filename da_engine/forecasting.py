"""Running on from an analysis, without observations."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from da_engine import places
from da_engine.arrays import Floats
from da_engine.beliefs import Belief, Ensemble, centred
from da_engine.errors import BlowUp
from da_engine.horizon import Horizon
from da_engine.methods.base import Method
from da_engine.network import Network
from da_engine.observations import Observations
from da_engine.observed import Observed
from da_engine.record import Progress
from da_engine.views import Report, View


@dataclass(frozen=True)
class Outlook:
    """Each is (T, 2 + quantiles, q): the mean, the standard deviation, then the quantiles."""

    report: Floats
    sensors: Floats
    """What each sensor will read: with its offset, bias and error, in natural units."""


def forecast(method: Method, horizon: Horizon, levels: list[float], progress: Progress) -> Outlook:
    """Uses the method up."""
    system, plan = method.system, method.system.plan
    steps = horizon.start + np.arange(horizon.count)
    for number, values in horizon.inputs.items():
        method.set_inputs(steps, np.full(horizon.count, number), values)
    sensors, m = plan.sensors, len(plan.sensors)
    rows = Observations.of(m, places.dimensions(plan.layout), sensor=np.arange(m))
    # With no value to take a share of, a prediction that has no logarithm counts as nearly zero.
    tiny = np.full(m, np.log(1e-9))
    network = Network(system, rows) if m else None
    reports, readings = [], []
    with np.errstate(all="ignore"):
        for step in horizon.steps.tolist():
            method.belief.advance(step, lambda belief: progress(belief.step))
            belief = method.belief
            if plan.analysis_noise:
                # An analysis at this step would find one dose of it, however long the wait.
                belief = belief.copy()
                belief.disturb(plan.analysis_noise)
            reports.append(_summary(belief, Report(system), levels, np.zeros(1)))
            if not np.isfinite(reports[-1][0]).all():
                raise BlowUp(step)
            readings.append(np.empty((2 + len(levels), 0)))
            if network:
                offset = np.zeros(m)
                for number, values in horizon.offsets.items():
                    offset[number] = values[step - horizon.start - 1]
                view = Observed(network, step, rows.sensor, tiny, offset)
                readings[-1] = _summary(belief, view, levels, sensors.variance)
                _undo_logarithm(readings[-1], network.logged)
            progress(step)
    return Outlook(np.array(reports), np.array(readings))


def _summary(belief: Belief, view: View, levels: list[float], error: Floats) -> Floats:
    mean, variance = belief.moments(view)
    sd = np.sqrt(variance + error)
    if isinstance(belief, Ensemble) and levels:
        values = view.apply(belief.members, belief.step)
        if error.any():
            # A generator of its own, so that what is reported does not change what is run.
            values = values + np.sqrt(error) * centred(np.random.default_rng(0), *values.shape)
        return np.vstack([mean, sd, np.quantile(values, levels, axis=0)])
    return np.vstack([mean, sd, mean + np.outer(ndtri(levels), sd)])


def _undo_logarithm(summary: Floats, logged: np.ndarray) -> None:
    """The moments are those of a log-normal value; without a spread, the mean is the median."""
    variance = summary[1, logged] ** 2
    summary[0, logged] = np.exp(summary[0, logged] + np.nan_to_num(variance) / 2)
    summary[1, logged] = summary[0, logged] * np.sqrt(np.expm1(variance))
    summary[2:, logged] = np.exp(summary[2:, logged])
