"""A request to run on from the latest analysis."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Spec
from da_engine.spec.clock import Time
from da_engine.spec.regression import Course
from da_engine.spec.uncertainty import Numbers

Probability = Annotated[float, Field(gt=0, lt=1)]
Scenarios = Annotated[list[list[float]], Field(min_length=1, max_length=1000)]


class ForecastSpec(Spec):
    """A run onward from the latest analysis. Give either `steps` or `until`."""

    steps: Annotated[int, Field(ge=1)] | None = None
    """How many model steps to take."""
    until: Time | None = None
    """The time to run to; the nearest step is the last."""
    every: Annotated[int, Field(ge=1)] = 1
    """Report every so many steps, and the last."""
    inputs: dict[Name, Numbers | Scenarios] = {}
    """By input: one number; or the value during each step, which a sensor reads at the step's end;
    or an ensemble of such lists, all equally likely. The rest are as in the stream."""
    offsets: dict[Name, Numbers] = {}
    """By sensor: one number, or the known part of its value at the end of each step."""
    predictors: dict[Name, Course | dict[Name, Course]] = {}
    """By sensor and then by predictor, or the other way round, or by predictor alone for all
    sensors: one number, or the value at the end of each step. The rest count as their means."""
    quantiles: Annotated[list[Probability], Field(max_length=20)] = [0.05, 0.5, 0.95]
    """The levels to report beside the mean and standard deviation."""

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.steps is None) == (self.until is None):
            raise InputError("steps", "give either steps or until")
        return self
