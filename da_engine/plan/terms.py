"""The biases and parameters that augment a state."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, unknown_name
from da_engine.covariances.covariance import Covariance
from da_engine.covariances.uncertainties import covariance_of, one_for_each
from da_engine.geometry.layout import Layout
from da_engine.plan.sensors import Sensors
from da_engine.spec.uncertainty import Timing
from da_engine.spec.unknowns import Basis, Bias, Estimate


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    block: slice | None
    """Its columns of the augmented state; None if it has no uncertainty to carry there."""
    mean: Floats
    prior: Covariance
    noise: Covariance
    every: Timing
    anchors: Ints
    """For localisation: the variable at which each component sits, or -1 if it is global."""


@dataclass(frozen=True, eq=False)
class BiasTerm(Term):
    """A bias: what its components b add to its targets, and how they evolve.

    The targets are the variables; or the sensors, with one more for unnamed observations. X (K, n)
    holds the model's variables where the bias is added, or as the step that it enters begins. A
    subclass whose value depends on them sets `sees_state`.
    """

    sees_state: ClassVar[bool] = False

    spec: Bias
    patterns: Floats | None
    """(components, targets); None if each component is one target, as listed in `targets`."""
    targets: Ints | None
    width: int

    @property
    def is_field(self) -> bool:
        """Whether it has one component for each variable."""
        return self.spec.shape == "per_variable" and self.targets is None

    def apply(self, b: Floats, X: Floats, step: int) -> Floats:
        """The bias at its targets, (K or 1, targets)."""
        return self.expand(b)

    def tangent(self, b: Floats, x: Floats, step: int, db: Floats, dX: Floats) -> Floats:
        """The change of `apply` for the perturbations db and dX of one b and x."""
        return self.expand(db)

    def adjoint(self, b: Floats, x: Floats, step: int, gradient: Floats, gX: Floats) -> Floats:
        """The transpose of `tangent`. Returns the gradient of b, and adds that of x to gX."""
        return self.contract(gradient)

    @property
    def evolves(self) -> bool:
        return self.spec.persistence != 1

    def evolve(self, b: Floats, transposed: bool = False) -> None:
        """Take the components through one step, in place. It is linear, so its own tangent."""
        b *= self.spec.persistence

    def expand(self, components: Floats) -> Floats:
        """Spread (K, components) over the fixed patterns, to give (K, targets)."""
        if self.patterns is not None:
            return components @ self.patterns
        if self.targets is None:
            return components
        expanded = np.zeros((len(components), self.width))
        expanded[:, self.targets] = components
        return expanded

    def contract(self, rows: Floats) -> Floats:
        """The transpose of `expand`."""
        if self.patterns is not None:
            return rows @ self.patterns.T
        return rows if self.targets is None else rows[:, self.targets]


@dataclass(frozen=True, eq=False)
class ParameterTerm(Term):
    """An estimated parameter. The state holds it transformed; the model gets its natural value."""

    spec: Estimate
    slot: int
    """Its place among the model's parameters; -1 for a setting of the error's memory."""

    @property
    def limits(self) -> Floats:
        """The transformed values of `lower` and `upper`."""
        return self.transformed(np.array(self.spec.ends))

    def transformed(self, natural: Floats) -> Floats:
        return _transformed(self.spec, natural)

    def natural(self, transformed: Floats) -> Floats:
        lower, upper = self.spec.ends
        if self.spec.transform == "logit":
            return np.asarray(lower + (upper - lower) * expit(transformed))
        values = np.exp(transformed) if self.spec.transform == "log" else transformed
        return np.minimum(np.maximum(values, lower), upper)

    def slope(self, transformed: Floats) -> Floats:
        """The derivative of `natural`. At a bound it is the inner one, so a value can come back."""
        natural = self.natural(transformed)
        if self.spec.transform == "logit":
            lower, upper = self.spec.ends
            return (natural - lower) * (upper - natural) / (upper - lower)
        return natural if self.spec.transform == "log" else np.ones_like(natural)


def bias_term(spec: Bias, column: int, layout: Layout, sensors: Sensors) -> BiasTerm:
    """Size and check a bias. `column` is the first free one of the augmented state."""
    targets, anchors, width = None, np.arange(layout.size), layout.size
    if spec.enters == "sensor":
        targets, width = biased_sensors(spec, sensors), len(sensors) + 1
        anchors = np.append(sensors.anchors, -1)[targets]
    patterns = None
    if spec.shape != "per_variable":
        rows = spec.shape.basis if isinstance(spec.shape, Basis) else [[1.0] * len(anchors)]
        if wrong := {len(row) for row in rows} - {len(anchors)}:
            what = "sensor" if spec.enters == "sensor" else "variable"
            raise InputError(
                "shape.basis",
                f"has a row of {min(wrong)} numbers; each row is a pattern, and needs "
                f"{len(anchors)}: one for each {what}",
            )
        patterns = np.zeros((len(rows), width))
        patterns[:, slice(None) if targets is None else targets] = rows
        anchors = np.full(len(rows), -1)
    elif spec.correlation and targets is not None and (anchors < 0).any():
        name = sensors.names[targets[anchors.argmin()]]
        raise InputError("correlation", f"needs a place for each sensor, and {name!r} has none")
    size = len(anchors)
    prior = covariance_of(spec, size, layout, None if targets is None else anchors)
    noise_sd = np.sqrt(one_for_each(spec.noise_variance, size, "noise_variance"))
    is_uncertain = prior.sd.any() or noise_sd.any()
    if spec.forecast_covariance == "raw" and not is_uncertain:
        raise InputError("forecast_covariance", "has no effect on a known bias; give it a variance")
    return BiasTerm(
        name=spec.name,
        block=slice(column, column + size) if is_uncertain else None,
        mean=one_for_each(spec.mean, size, "mean"),
        prior=prior,
        noise=Covariance(noise_sd, prior.correlation if spec.correlation else None),
        every=spec.every,
        anchors=anchors,
        spec=spec,
        patterns=patterns,
        targets=targets,
        width=width,
    )


def parameter_term(
    name: str, spec: Estimate, column: int, slot: int, usual: float
) -> ParameterTerm:
    mean = usual if spec.mean is None else spec.mean
    lower, upper = spec.ends
    if not lower <= mean <= upper or (spec.transform == "logit" and mean in (lower, upper)):
        raise InputError("mean", f"is {mean:g}, which is not between lower and upper")
    if spec.transform == "log" and mean <= 0:
        raise InputError("mean", f"is {mean:g}, and a log transform needs a positive value")
    return ParameterTerm(
        name=name,
        block=slice(column, column + 1),
        mean=_transformed(spec, np.array([mean])),
        prior=Covariance(np.sqrt([spec.variance])),
        noise=Covariance(np.sqrt([spec.noise_variance])),
        every=spec.every,
        anchors=np.array([-1]),
        spec=spec,
        slot=slot,
    )


def _transformed(spec: Estimate, natural: Floats) -> Floats:
    lower, upper = spec.ends
    if spec.transform == "logit":
        return np.asarray(logit((natural - lower) / (upper - lower)))
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(natural, 0)) if spec.transform == "log" else natural


def biased_sensors(spec: Bias, sensors: Sensors) -> Ints:
    for name in spec.sensors or ():
        if name not in sensors.numbers:
            raise InputError("sensors", unknown_name("sensor", name, sensors.numbers))
    if spec.sensors:
        return np.array([sensors.numbers[name] for name in spec.sensors])
    if spec.shape == "uniform":
        return np.arange(len(sensors) + 1)
    if not len(sensors):
        raise InputError(
            "shape", "there are no named sensors to give a bias each; list some, or use uniform"
        )
    return np.arange(len(sensors))
