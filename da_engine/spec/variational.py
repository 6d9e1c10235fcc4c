"""The parts of a variational method: its background covariance and its minimiser."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, NonNegative, Positive, Spec
from da_engine.spec.uncertainty import Correlation, Uncertainty

SMALL_CONTROL = 1000
"""Up to this many control variables, the Hessian is formed."""
MAX_JACOBIAN = 50_000_000
"""The most controls times observations for which the Jacobian is formed."""

Iterations = Annotated[int, Field(ge=1, le=100_000)]
Tolerance = Annotated[float, Field(ge=1e-14, lt=1)]


class FieldBackground(Spec):
    """The background error of one field. A zero variance leaves the field as it is."""

    variance: NonNegative
    """The same at each of its points."""
    correlation: Correlation | None = None
    """Between the points of a level. Without it they are independent."""
    vertical_length: Positive | None = None
    """Of the correlation between levels, in their units. Without it they are independent."""


class FixedBackground(Uncertainty):
    """The same B at every analysis."""

    kind: Literal["fixed"]
    vertical_length: Positive | None = None
    """Of the correlation between levels, in their units. Without it they are independent."""
    fields: dict[Name, FieldBackground] = {}
    """For the fields that differ from the rest. Errors of different fields are independent."""

    def _needs_variance(self) -> bool:
        return not self.fields

    @model_validator(mode="after")
    def _has_options_that_apply(self) -> Self:
        if self.covariance and self.fields:
            raise InputError("fields", "has no effect beside a full covariance; give one form")
        parts: dict[str, FieldBackground | FixedBackground] = {"": self}
        parts |= {f"fields.{name}.": part for name, part in self.fields.items()}
        for path, part in parts.items():
            if part.vertical_length and not part.correlation:
                raise InputError(f"{path}vertical_length", "has no effect without a correlation")
        return self


class ClimatologicalBackground(Spec):
    """B is a share of the covariance of a long free run of the model."""

    kind: Literal["climatological"]
    factor: Positive = 1.0
    """Multiplies the covariance."""
    steps: Annotated[int, Field(ge=10, le=1_000_000)] = 10_000
    """The length of the run that is sampled."""
    spin_up: Annotated[int, Field(ge=0, le=1_000_000)] = 1000
    """Steps before that, which are left out."""
    correlation: Correlation | None = None
    """Replaces the run's own correlations, and keeps its variances. Needed for a large state."""


class CarriedBackground(Spec):
    """B is the last analysis's covariance, carried on by the tangent. Up to 1,000 controls."""

    kind: Literal["carried"]


Background = Annotated[
    FixedBackground | ClimatologicalBackground | CarriedBackground, Field(discriminator="kind")
]


class Descent(Spec):
    """L-BFGS, or the conjugate gradients of Polak and Ribière, on the nonlinear cost."""

    kind: Literal["lbfgs", "polak_ribiere"]
    iterations: Iterations = 500
    """The most line searches."""
    tolerance: Tolerance = 1e-6
    """It has converged when the gradient's norm has fallen to this share of the first."""


class TrustRegion(Spec):
    """Gauss-Newton steps within a trust region: the most robust. Up to 1,000 controls."""

    kind: Literal["trust_region"]
    iterations: Iterations = 200
    """The most trial steps."""
    tolerance: Tolerance = 1e-8
    """It has converged when a step changes the cost, or the control, by less than this share."""


class Incremental(Spec):
    """Outer loops linearise the model; inner loops minimise the quadratic cost that results."""

    kind: Literal["incremental"]
    outer_loops: Iterations = 20
    """The most linearisations."""
    inner_iterations: Iterations | None = None
    """Of conjugate gradients, in each outer loop. If omitted, 500, or a cheaper exact solve."""
    tolerance: Tolerance = 1e-6
    """It has converged when the gradient's norm has fallen to this share of the first."""


Minimizer = Annotated[Descent | TrustRegion | Incremental, Field(discriminator="kind")]
