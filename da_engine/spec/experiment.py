"""A comparison of methods, on a twin or on given observations."""

from typing import Annotated, Self

from pydantic import Field, JsonValue, model_validator

from da_engine.errors import InputError
from da_engine.spec.base import Name, Spec
from da_engine.spec.clock import Clock
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import ModelSpec
from da_engine.spec.observations import Observation
from da_engine.spec.sensors import QualityControl, Range, SensorSpec
from da_engine.spec.system import Assumptions, Seed
from da_engine.spec.uncertainty import ModelError, Numbers, Prior, Variances
from da_engine.spec.unknowns import Bias, Entry, Estimate, Period

Steps = Annotated[int, Field(ge=0, le=10_000_000)]
Sweep = dict[Name, Annotated[list[JsonValue], Field(min_length=1)]]


class TrueBias(Spec):
    """What the truth has, and the model lacks."""

    enters: Entry
    value: Numbers
    """One number for all, or one for each variable (or sensor)."""
    period: Period | None = None
    """In steps. `value` is then the peak, at which the truth starts."""


class Truth(Spec):
    """The run that a twin experiment observes and is scored against."""

    steps: Annotated[Steps, Field(ge=1)]
    observe_every: Annotated[Steps, Field(ge=1)] = 1
    """It is observed at steps k, 2k, ..., never at 0."""
    initial: Numbers | None = None
    """The model's usual start if omitted, or else `prior.mean`."""
    initial_variance: Variances = 0.0
    """Of a fresh draw that is added to `initial` in each replicate."""
    spin_up: Steps = 0
    """Steps taken before step 0."""
    model: ModelSpec | None = None
    """The experiment's if omitted. It may have more variables, and a dt that divides the other."""
    model_error: ModelError | None = None
    bias: list[TrueBias] = []
    draw: dict[Name, Estimate] = {}
    """Model parameters that take a fresh value in each replicate."""

    @model_validator(mode="after")
    def _is_observed(self) -> Self:
        if self.observe_every > self.steps:
            raise InputError("observe_every", f"is more than the {self.steps} steps of the truth")
        return self


class Run(Spec):
    """Each field given replaces the experiment's. Null restores the default."""

    name: Name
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
    model: ModelSpec
    method: MethodSpec | None = None
    runs: list[Run] = []
    """If there are none, the experiment's own system is the one run."""
    truth: Truth | None = None
    observations: list[Observation] | None = None
    burn_in: Steps = 0
    """Steps that the scores leave out."""
    forecast_steps: Steps = 0
    """A free forecast after the truth's last step."""
    diagnose_lags: Annotated[int, Field(ge=0, le=1000)] = 0
    """Report each run's `step_errors`, with their autocorrelation at so many lags."""
    replicates: Annotated[int, Field(ge=1, le=10_000)] = 1
    sweep: Sweep = {}
    """Values by dotted path; every combination is run. Only `truth.` paths change the truth."""
