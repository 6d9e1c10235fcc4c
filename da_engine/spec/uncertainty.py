"""How a user states a covariance."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Names, NonNegative, Positive, Spec

Numbers = float | Annotated[list[float], Field(min_length=1)]
Variances = NonNegative | Annotated[list[NonNegative], Field(min_length=1)]
Matrix = Annotated[list[list[float]], Field(min_length=1)]
Timing = Literal["step", "analysis"]


class Correlation(Spec):
    """A correlation that falls with z = distance / length."""

    kind: Literal["soar", "gaussian", "exponential"]
    """(1 + z) exp(-z), exp(-z^2 / 2) or exp(-z)."""
    length: Positive
    """In the grid's coordinates; kilometres on a sphere."""
    between_levels: Annotated[float, Field(ge=-1, le=1)] = 0.0
    """The correlation of a field's neighbouring levels; two apart it is the square, and so on."""


class Uncertainty(Spec):
    """Either `variance`, with an optional `correlation`, or a full `covariance`."""

    variance: Variances | None = None
    """Of the error: one number for all components, or one for each."""
    correlation: Correlation | None = None
    """How the errors are correlated with distance. They are independent if it is omitted."""
    covariance: Matrix | None = None
    """The whole matrix, in place of `variance` and `correlation`."""

    @model_validator(mode="after")
    def _is_stated_once(self) -> Self:
        if self.covariance is None:
            if self.variance is None and self._needs_variance():
                raise InputError("variance", "is required, unless a full covariance is given")
        elif self.variance is not None or self.correlation is not None:
            raise InputError("covariance", "replaces variance and correlation; give one form")
        return self

    def _needs_variance(self) -> bool:
        return True


class Prior(Uncertainty):
    """What is known of the state at `clock.start`."""

    mean: Numbers | None = None
    """One number for all variables, or one for each. A twin experiment may leave it out: it is
    then the true start plus a draw from the prior."""
    diffuse: bool | Names = False
    """True, or a list of variables: nothing is known of them, and their `mean` is only where a
    nonlinear model starts. For the methods kf and ks."""

    def _needs_variance(self) -> bool:
        return self.diffuse is not True

    @model_validator(mode="after")
    def _is_not_both_stated_and_diffuse(self) -> Self:
        for name in ("variance", "correlation", "covariance") if self.diffuse is True else ():
            if getattr(self, name) is not None:
                raise InputError(name, "has no effect while all is diffuse; leave it out")
        return self


class ExponentialMemory(Spec):
    """The errors of two steps have the correlation exp(-lag / timescale)."""

    kind: Literal["exponential"]
    timescale: NonNegative
    """In steps. Zero is no memory."""


class OscillatingMemory(Spec):
    """The errors of two steps have the correlation decay^lag cos(2 pi frequency lag)."""

    kind: Literal["oscillating"]
    decay: Annotated[float, Field(ge=0, le=1)]
    """The share of the error's amplitude that outlasts a step."""
    frequency: Annotated[float, Field(ge=0, le=0.5)]
    """In cycles a step."""


MemorySpec = Annotated[ExponentialMemory | OscillatingMemory, Field(discriminator="kind")]


class ModelError(Uncertainty):
    """Random error added to the state."""

    every: Timing = "step"
    """When it is added: after each model step, or once just before each analysis."""
    memory: MemorySpec | None = None
    """Correlates the errors of different steps. Each keeps the stated covariance."""

    @model_validator(mode="after")
    def _remembers_by_steps(self) -> Self:
        if self.memory and self.every != "step":
            raise InputError("every", "must be step beside memory, whose lags are in steps")
        return self
