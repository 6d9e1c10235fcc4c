"""The whole description of an assimilation."""

from typing import Annotated

from pydantic import Field

from da_engine.spec.base import Name, Spec
from da_engine.spec.clock import Clock
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import ModelSpec
from da_engine.spec.sensors import QualityControl, Range, SensorSpec
from da_engine.spec.uncertainty import ModelError, Prior
from da_engine.spec.unknowns import Bias, Estimate

Seed = Annotated[int, Field(ge=0, lt=2**63)]


class Assumptions(Spec):
    """The fields of a system that all have a default."""

    clock: Clock = Clock()
    prior: Prior | None = None
    """Required, unless the model is external."""
    model_error: ModelError | None = None
    sensors: list[SensorSpec] = []
    bias: list[Bias] = []
    estimate: dict[Name, Estimate] = {}
    """By the name of a model parameter."""
    bounds: dict[Name, Range] = {}
    """By field or variable: analyses are clipped to these. A plain state is the field `x`."""
    quality_control: QualityControl | None = None
    seed: Seed = 0


class SystemSpec(Assumptions):
    """A model, what is assumed of its errors, its sensors, and the method that joins them."""

    model: ModelSpec
    method: MethodSpec
