"""The exact errors of a Kalman smoother whose assumptions are wrong (Ren 2022, chapter 3).

A linear system's path and observations are a mean plus white numbers times a root. The assumed
root gives the gain and the variance; the true one gives the mean square error of that gain.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import JsonValue
from scipy.linalg import block_diag

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.geometry import places
from da_engine.plan import Plan
from da_engine.plan.experiment import Point, check_experiment
from da_engine.plan.observations import Observations
from da_engine.plan.twin import Twin
from da_engine.spec.experiment import ExperimentSpec, Truth
from da_engine.state.observed import Observed
from da_engine.state.operator import ObservationOperator
from da_engine.state.system import System
from da_engine.state.views import Output

_MOST_SOURCES = 4000


@dataclass(frozen=True)
class ExactErrors:
    """Each is (steps + 1, n), and an expectation over truths and observations."""

    name: str
    sweep: dict[str, JsonValue]
    prior_variance: Floats
    variance: Floats
    """What the smoother claims."""
    mse: Floats
    """What its error is."""

    @property
    def mse_over_variance(self) -> float:
        """A ratio of means over the steps from 1 on."""
        return float(self.mse[1:].mean() / self.variance[1:].mean())


class _Linear(NamedTuple):
    """Row 0 is the mean, and the others are the root."""

    path: Floats
    observations: Floats


def exact_errors(experiment: ExperimentSpec | Mapping[str, Any]) -> list[ExactErrors]:
    """For each point of a linear twin, smoothed exactly in one window, whatever its method."""
    spec = ExperimentSpec.model_validate(experiment)
    return [_of_point(spec, point) for point in check_experiment(spec, has_observations=False)]


def _of_point(spec: ExperimentSpec, point: Point) -> ExactErrors:
    assert point.truth
    assert point.system.prior
    if point.system.prior.mean is None:
        raise InputError("prior.mean", "is required; vary the truth by truth.initial_variance")
    twin, plan = Twin(spec, point.truth), Plan(point.system)
    if point.truth.spin_up or twin.substeps > 1 or twin.plan.sensors.names != plan.sensors.names:
        raise InputError("truth", "must have no spin_up, and the run's own dt and sensors")
    (X, Y), (true_X, true_Y) = _linear(plan, point.truth), _linear(twin.plan, point.truth)
    true_X = true_X[..., twin.variables_of(plan)]
    shape, X, true_X = X.shape[1:], X.reshape(len(X), -1), true_X.reshape(len(true_X), -1)
    K = np.linalg.lstsq(Y[1:], X[1:])[0]
    errors = true_Y @ K - true_X
    errors[0] += X[0] - Y[0] @ K
    moments = ((rows**2).sum(axis=0).reshape(shape) for rows in (X[1:], X[1:] - Y[1:] @ K, errors))
    return ExactErrors(point.name, point.sweep, *moments)


def _linear(plan: Plan, truth: Truth) -> _Linear:
    system, sensors, m = System(plan), plan.sensors, len(plan.sensors)
    if not plan.is_linear or plan.weighed or sensors.is_log.any() or (sensors.formula >= 0).any():
        raise InputError("model", "must be linear, as must the sensors, with no estimate")
    noises = plan.step_noise.rank + plan.analysis_noise.rank
    if (count := plan.prior.rank + truth.steps * (noises + m)) > _MOST_SOURCES:
        raise InputError("truth.steps", f"makes {count} errors, and the limit is {_MOST_SOURCES}")
    dimensions = places.dimensions(plan.layout)
    rows = Observations.of(m, dimensions, sensor=np.arange(m), variance=sensors.variance)
    seen = Observed(ObservationOperator(system, rows), 0, rows.sensor, np.zeros(m), np.zeros(m))
    z, root = plan.prior_mean[None].copy(), plan.prior.root.copy()
    path, values = list[Floats](), list[Floats]()
    for step in range(truth.steps + 1):
        is_observed = step > 0 and step % truth.observe_every == 0
        if step:
            system.advance(z, step - 1, 1, root)
            root = np.vstack(
                [root, plan.step_noise.root, *[plan.analysis_noise.root] * is_observed]
            )
        for view, kept in [(Output(system), path)] + [(seen, values)] * is_observed:
            moments = np.vstack([view.apply(z, step), view.tangent(z, step, root)])
            kept.append(np.pad(moments, ((0, count - len(root)), (0, 0))))
    X, Y = np.stack(path, axis=1), np.hstack(values)
    Y[-Y.shape[1] :] = block_diag(*[seen.operator.R.color(np.eye(m))] * len(values))
    return _Linear(X, Y)
