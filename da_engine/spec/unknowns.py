"""What is estimated beside the state: biases and parameters."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Names, NonNegative, Positive, Range, Spec
from da_engine.spec.learned import Expressions, Learned, Polynomial, check_use
from da_engine.spec.regression import Regression
from da_engine.spec.uncertainty import Matrix, Numbers, Timing, Uncertainty, Variances

Entry = Literal["tendency", "state", "output", "sensor"]
Enters = Annotated[
    Entry,
    Field(
        description="Where it is added. `tendency`: to dx/dt. `state`: to the state, after each "
        "step. `output`: to what is observed and reported, but not to what the model runs on. "
        "`sensor`: to the sensors' readings."
    ),
]
Period = Annotated[float, Field(gt=2)]


class Basis(Spec):
    """A bias that is a weighted sum of fixed patterns; the weights are estimated."""

    kind: Literal["basis"] = "basis"
    basis: Matrix
    """One row a pattern, with a number for each variable (or sensor)."""

    @model_validator(mode="after")
    def _has_no_empty_pattern(self) -> Self:
        for number, row in enumerate(self.basis):
            if not any(row):
                raise InputError(f"basis.{number}", "is all zero, so its weight has no effect")
        return self


class SeparateFilter(Spec):
    """The two-stage filter of Dee and da Silva (1998): one bias, and no ensemble of it."""

    gamma: Annotated[Positive, Field(le=100)] = 0.1
    """The bias's error covariance, as a multiple of the forecast's. Larger learns faster."""


class Bias(Uncertainty):
    """What must be added to the model to reach the truth. A zero variance makes it known."""

    name: Name
    """Its key in `estimates`."""
    enters: Enters
    shape: Literal["per_variable", "uniform"] | Basis | Regression | Polynomial | Expressions = (
        "per_variable"
    )
    """Its components: one for each variable (or sensor), one for all, one for each pattern, or
    the coefficients of a function."""
    mean: Numbers = 0.0
    """The first guess: one number for all components, or one for each."""
    persistence: Annotated[float, Field(ge=-1, le=1)] = 1.0
    """The bias is multiplied by this at each step."""
    period: Period | None = None
    """In steps. The bias swings like a cosine, from `mean`; amplitude and phase are estimated."""
    noise_variance: Variances = 0.0
    """Of the noise added to the bias. It shares `correlation` with the prior."""
    every: Timing = "step"
    """When that noise is added: after each model step, or once just before each analysis."""
    sensors: Names | None = None
    """For a sensor bias: the sensors that have it; all if omitted."""
    forecast_covariance: Literal["corrected", "raw"] = "corrected"
    """For an output bias b: the state's gain comes from the spread of x + b (`corrected`, which
    is exact), or from that of x alone (`raw`)."""
    separate: SeparateFilter | None = None
    """Estimates a state or output bias in a stage of its own, in place of giving it a variance."""

    def _needs_variance(self) -> bool:
        return self.separate is None

    @model_validator(mode="after")
    def _has_options_that_apply(self) -> Self:
        if self.sensors and self.enters != "sensor":
            raise InputError("sensors", "has no effect unless enters is sensor")
        if self.forecast_covariance == "raw" and (self.enters != "output" or self.separate):
            raise InputError("forecast_covariance", "raw needs an output bias that has a variance")
        if self.correlation and self.shape != "per_variable":
            raise InputError("correlation", "needs the shape per_variable")
        if isinstance(self.shape, Regression):
            if self.enters != "sensor":
                raise InputError("enters", "must be sensor: predictors come with observations")
            if self.period:
                raise InputError("period", "cannot go with a regression; use a periodic predictor")
        if isinstance(self.shape, Learned):
            check_use(self.shape, self.enters, self.period)
            if self.separate:
                raise InputError("separate", "learns only fixed shapes; give a variance instead")
        if self.separate:
            if self.enters not in ("state", "output"):
                raise InputError("enters", "must be state (feedback) or output (none) if separate")
            if self.period:
                raise InputError("period", "needs a variance; a separate filter learns no phase")
            if self.persistence <= 0:
                raise InputError("persistence", "must be above zero if separate")
            for option in ("variance", "covariance", "correlation", "noise_variance"):
                if getattr(self, option):
                    raise InputError(option, "has no effect beside separate, where gamma sets it")
        return self


class UncertainParameter(Range):
    """A parameter that is Gaussian once transformed, and never leaves `lower` and `upper`."""

    mean: float | None = None
    """In natural units; the model's own value if omitted."""
    variance: Positive
    """Of the transformed value."""
    noise_variance: NonNegative = 0.0
    """Of each move in a random walk of the transformed value."""
    every: Timing = "step"
    """When it moves: after each model step, or once just before each analysis."""
    transform: Literal["log", "logit"] | None = None
    """`log` keeps it positive; `logit` maps the range from `lower` to `upper` onto the line."""

    @model_validator(mode="after")
    def _fits_its_transform(self) -> Self:
        if self.transform == "logit" and (self.lower is None or self.upper is None):
            raise InputError("transform", "logit needs both lower and upper")
        return self


class Estimate(UncertainParameter):
    """The prior of an estimated parameter, which never leaves `lower` and `upper`."""

    by: Literal["augmentation", "likelihood"] | None = None
    """`augmentation` carries it in the state. `likelihood` runs the method at several values and
    weighs them; it is only for the settings of `model_error.memory`, and is their default."""
    nodes: Annotated[int, Field(ge=5, le=65)] | None = None
    """By likelihood: at how many values the method is run. If omitted, 9 or more."""

    @model_validator(mode="after")
    def _has_options_that_apply(self) -> Self:
        if self.nodes and self.by == "augmentation":
            raise InputError("nodes", "has no effect by augmentation")
        return self
