"""One observation, as a user writes it."""

from typing import Annotated

from pydantic import Field

from da_engine.spec.base import Name, Spec
from da_engine.spec.clock import Time
from da_engine.spec.regression import MAX_PREDICTORS, Predictor
from da_engine.spec.sensors import Location

MAX_PLATFORM = 64


class Observation(Spec):
    """A value from a `sensor`, at a state `index`, or at a `location`."""

    time: Time | None = None
    """Required, except beside a forecast from elsewhere, whose time is the default."""
    sensor: Name | None = None
    """A sensor or a model input. May be left out where there is only one sensor."""
    value: float | None
    """What was measured. Null if it is missing."""
    variance: Annotated[float, Field(ge=1e-200)] | None = None
    """Of its error. It replaces the sensor's, and is required where there is no sensor."""
    offset: float | None = 0.0
    """A known part of the value, such as a predicted tide. Null makes the observation missing."""
    predictors: Annotated[dict[Name, Predictor | None], Field(max_length=MAX_PREDICTORS)] = {}
    """By name, for a bias of the shape `regression`. One that is null or absent is missing."""
    index: Annotated[int, Field(ge=0)] | None = None
    """In place of `sensor`: the variable observed, counted from 0."""
    location: Location | None = None
    """Coordinates ([latitude, longitude] on a sphere), then the level if the field has levels."""
    field: Name | None = None
    """The field read at `location`. May be left out where the state has only one."""
    platform: Annotated[str, Field(min_length=1, max_length=MAX_PLATFORM)] | None = None
    """What made a value at an `index` or `location`, such as a buoy. Values from different
    platforms all count, and one revises only its own platform's."""
    predicted: list[float | None] | None = None
    """Beside a forecast from elsewhere: each member's prediction of this value, from your own
    observation operator. `index` or `location` then only says where it is, for localisation."""
