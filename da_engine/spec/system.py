"""The whole description of an assimilation."""

from typing import Annotated

from pydantic import Field

from da_engine.spec.base import Name, Range, Spec
from da_engine.spec.clock import Clock
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import ModelSpec
from da_engine.spec.sensors import QualityControl, SensorSpec
from da_engine.spec.uncertainty import ModelError, Prior
from da_engine.spec.unknowns import Bias, Estimate

Seed = Annotated[int, Field(ge=0, lt=2**63, description="Fixes every random draw.")]


class Assumptions(Spec):
    """The fields of a system that all have a default."""

    clock: Clock = Clock()
    """When the run starts, and how the times of observations map to model steps."""
    prior: Prior | None = None
    """What is known of the state at the start. Required, unless the model is external."""
    model_error: ModelError | None = None
    """The model's random error. If omitted, the model is taken to have none."""
    sensors: list[SensorSpec] = []
    """What is observed, and with what error."""
    bias: list[Bias] = []
    """Systematic errors of the model or the sensors, known or estimated with the state."""
    estimate: dict[Name, Estimate] = {}
    """What else to estimate: model parameters by name, or settings of `model_error.memory`."""
    bounds: dict[Name, Range] = {}
    """By field or variable: analyses are clipped to these. A plain state is the field `x`."""
    quality_control: QualityControl | None = None
    """Which observations to reject or downweight. Off unless given."""
    seed: Seed = 0


class SystemSpec(Assumptions):
    """A model, what is assumed of its errors, its sensors, and the method that joins them."""

    model: ModelSpec
    """What carries the state from one step to the next."""
    method: MethodSpec
    """How observations correct the state."""
