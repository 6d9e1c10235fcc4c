"""A comparison of methods, on a twin or on given observations."""

from typing import Annotated, Self

from pydantic import Field, JsonValue, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Range, Spec
from da_engine.spec.clock import Clock
from da_engine.spec.hindcast import Leads
from da_engine.spec.learned import Expressions, Polynomial, check_use
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import ModelSpec
from da_engine.spec.observations import Observation
from da_engine.spec.sensors import QualityControl, SensorSpec
from da_engine.spec.system import Assumptions, Seed
from da_engine.spec.uncertainty import ModelError, Numbers, Prior, Variances
from da_engine.spec.unknowns import Bias, Enters, Estimate, Period, UncertainParameter

Steps = Annotated[int, Field(ge=0, le=10_000_000)]
Sweep = dict[Name, Annotated[list[JsonValue], Field(min_length=1)]]


class TrueBias(Spec):
    """A systematic term that the truth has, and the model lacks."""

    enters: Enters
    value: Numbers
    """One number for all, or one for each variable (or sensor, or coefficient)."""
    shape: Polynomial | Expressions | None = None
    """Makes it a function of the state. Its `centre` is 0 and its `scale` 1, unless given."""
    period: Period | None = None
    """In steps. It then swings like a cosine, from `value` at the start of any spin-up."""

    @model_validator(mode="after")
    def _suits_its_shape(self) -> Self:
        if self.shape:
            check_use(self.shape, self.enters, self.period)
        return self


class Truth(Spec):
    """The run that a twin experiment observes and is scored against."""

    steps: Annotated[Steps, Field(ge=1)]
    """Its length, in steps of the experiment's model."""
    observe_every: Annotated[Steps, Field(ge=1)] = 1
    """It is observed at steps k, 2k, ..., never at 0."""
    initial: Numbers | None = None
    """Its first state. If omitted: the model's usual start if it has one, or else `prior.mean`."""
    initial_variance: Variances = 0.0
    """Of a fresh draw that is added to `initial` in each replicate."""
    spin_up: Steps = 0
    """Steps taken before step 0."""
    model: ModelSpec | None = None
    """The experiment's if omitted. It may have more variables, and a dt that divides the other."""
    model_error: ModelError | None = None
    """The random error that it really has. It takes none from the system."""
    bias: list[TrueBias] = []
    """The biases that it really has. It takes none from the system."""
    draw: dict[Name, UncertainParameter] = {}
    """Model parameters that take a fresh value in each replicate."""

    @model_validator(mode="after")
    def _is_observed(self) -> Self:
        if self.observe_every > self.steps:
            raise InputError("observe_every", f"is more than the {self.steps} steps of the truth")
        return self


class Run(Spec):
    """One of the systems that an experiment compares.

    Each field given replaces the whole of the experiment's, and means the same. Null restores the
    default.
    """

    name: Name
    """Its label in the result."""
    model: ModelSpec | None = None
    method: MethodSpec | None = None
    clock: Clock | None = None
    prior: Prior | None = None
    model_error: ModelError | None = None
    sensors: list[SensorSpec] | None = None
    """What the run assumes. A twin's observations still come from the experiment's sensors."""
    bias: list[Bias] | None = None
    estimate: dict[Name, Estimate] | None = None
    bounds: dict[Name, Range] | None = None
    quality_control: QualityControl | None = None
    seed: Seed | None = None
    sweep: Sweep | None = None


class ExperimentSpec(Assumptions):
    """Give either a `truth` or observations."""

    name: Name | None = None
    """A label for the job, and for its one run if there are no `runs`."""
    model: ModelSpec
    """The model of every run that has none of its own, and of the truth likewise."""
    method: MethodSpec | None = None
    """The method of every run that has none of its own."""
    runs: list[Run] = []
    """If there are none, the experiment's own system is the one run."""
    truth: Truth | None = None
    """Makes it a twin experiment, in which observations are drawn from a known truth."""
    observations: list[Observation] | None = None
    """In place of a truth: real observations, by whose likelihood the runs are compared."""
    burn_in: Steps = 0
    """Steps that the scores leave out."""
    forecast_steps: Steps = 0
    """The length of a free forecast after the truth's last step."""
    leads: Leads | None = None
    """Also score forecasts of so many steps, from each analysis after the burn-in."""
    step_error_lags: Annotated[int, Field(ge=0, le=1000)] = 0
    """Above 0, each run reports its `step_errors`, with their autocorrelation at so many lags."""
    replicates: Annotated[int, Field(ge=1, le=10_000)] = 1
    """How often the whole is repeated, with fresh random numbers."""
    sweep: Sweep = {}
    """Values by dotted path; every combination is run. Only `truth.` paths change the truth."""
