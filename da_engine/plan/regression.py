"""A regression on predictors, sized and checked."""

from dataclasses import dataclass

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from da_engine.covariances.covariance import Covariance
from da_engine.covariances.uncertainties import covariance_of, one_for_each
from da_engine.geometry.layout import Layout
from da_engine.plan.sensors import Sensors
from da_engine.plan.terms import BiasTerm, biased_sensors
from da_engine.spec.regression import Regression
from da_engine.spec.uncertainty import Numbers
from da_engine.spec.unknowns import Bias


@dataclass(frozen=True, eq=False)
class RegressionTerm(BiasTerm):
    """A sensor bias whose components are standardised coefficients: a set, or a set a sensor.

    Its value differs from row to row of one sensor, so the view `Observed` adds it, not `apply`.
    """

    predictors: list[str]
    per_sensor: bool
    sets: Ints
    """For each sensor, then for rows without one: its set of coefficients, or -1."""
    centre: Floats
    """For each predictor, as given; NaN if it is to be found. So is `scale`."""
    scale: Floats

    def in_own_units(self, coefficients: Floats, scale: Floats) -> Floats:
        """Turn standardised coefficients (..., size) into those of the predictors as they come."""
        return coefficients / np.tile(np.nan_to_num(scale, nan=1), len(self.mean) // len(scale))

    def prior_at(self, step: int) -> tuple[Floats, Floats]:
        """The coefficients' means and sds at a step, had nothing been observed.

        Noise at each analysis counts as if every step had one.
        """
        left = self.spec.persistence**step
        fading = 1 - self.spec.persistence**2
        doses = (1 - left**2) / fading if fading else step
        return left * self.mean, np.hypot(left * self.prior.sd, np.sqrt(doses) * self.noise.sd)

    def labels(self, sensors: Sensors) -> list[str]:
        """A name for each coefficient."""
        if not self.per_sensor:
            return self.predictors
        assert self.targets is not None
        owners = [sensors.names[number] for number in self.targets.tolist()]
        return [f"{owner}: {name}" for owner in owners for name in self.predictors]


def regression_term(
    spec: Bias, shape: Regression, column: int, layout: Layout, sensors: Sensors
) -> RegressionTerm:
    """Size and check a regression. `column` is the first free one of the augmented state."""
    k, sets = len(shape.predictors), np.full(len(sensors) + 1, -1)
    if shape.per_sensor and not len(sensors):
        raise InputError("shape.per_sensor", "needs named sensors; list some, or leave it out")
    targets = biased_sensors(spec, sensors) if spec.sensors else np.arange(len(sensors))
    if shape.per_sensor:
        sets[targets], anchors = np.arange(len(targets)), sensors.anchors[targets].repeat(k)
    else:
        sets[targets if spec.sensors else slice(None)], anchors = 0, np.full(k, -1)
    size = len(anchors)

    def each(field: str) -> Floats:
        """Numbers for one set of coefficients serve every set."""
        values: Numbers = getattr(spec, field) or 0.0
        if isinstance(values, list) and len(values) == k:
            return np.tile(np.array(values, dtype=float), size // k)
        if isinstance(values, list) and len(values) != size:
            reason = f"has {len(values)} values; give one number, or {k}: one for each predictor"
            raise InputError(field, reason)
        return one_for_each(values, size, field)

    prior = Covariance.from_variances(each("variance"))
    scale = _by_predictor(shape.scale, shape.predictors)
    if spec.covariance is not None:
        if np.isnan(scale).any():
            raise InputError(
                "covariance", "needs shape.scale for every predictor; or give variance"
            )
        prior = covariance_of(spec, size, layout)
    noise = Covariance(np.sqrt(each("noise_variance")))
    return RegressionTerm(
        name=spec.name,
        block=slice(column, column + size) if prior.sd.any() or noise.sd.any() else None,
        mean=each("mean"),
        prior=prior,
        noise=noise,
        every=spec.every,
        anchors=anchors,
        spec=spec,
        patterns=None,
        targets=targets,
        width=len(sets),
        predictors=shape.predictors,
        per_sensor=shape.per_sensor,
        sets=sets,
        centre=_by_predictor(shape.centre, shape.predictors),
        scale=scale,
    )


def predictors_used(terms: list[RegressionTerm], names: list[str], sensors: int) -> Mask:
    """(sensors + 1, names) whether a sensor's terms use a predictor. Last are rows without one."""
    used = np.zeros((sensors + 1, len(names)), dtype=bool)
    for term in terms:
        used |= np.outer(term.sets >= 0, np.isin(names, term.predictors))
    return used


def _by_predictor(given: float | list[float] | dict[str, float], names: list[str]) -> Floats:
    if isinstance(given, dict):
        given = [given.get(name, np.nan) for name in names]
    return np.full(len(names), given, dtype=float)
