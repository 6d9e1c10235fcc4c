"""What can be observed, and which observations to distrust."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Names, Positive, Range
from da_engine.spec.uncertainty import Uncertainty

Location = float | Annotated[list[float], Field(min_length=1, max_length=4)]
Stride = Annotated[int, Field(ge=1)]


class _Sensor(Uncertainty):
    transform: Literal["log"] | None = None
    """Puts the error, and any sensor bias, on the logarithm of the value."""
    units: Name | None = None
    """Such as `m`, `degC` or `m3 s-1`. A file's values in another unit are converted to it."""
    period: Positive | None = None
    """Its values are angles, and so many make a full turn: 360 for degrees. An innovation is then
    the shorter way round."""

    @model_validator(mode="after")
    def _is_no_logarithm_of_an_angle(self) -> Self:
        if self.period and self.transform:
            raise InputError("period", "cannot go with a transform: an angle has no logarithm")
        return self


class _NamedSensor(_Sensor):
    name: Name
    """What observations call it, in their `sensor`."""


class DirectSensors(_Sensor):
    """One sensor for each of some variables, under the variable's own name."""

    kind: Literal["direct"]
    variables: Names | Annotated[list[int], Field(min_length=1)] | None = None
    """Names or indices; all if omitted."""
    stride: Stride | Annotated[list[Stride], Field(min_length=1, max_length=3)] = 1
    """Keeps the first of those variables and every so many after it. On a mesh, a list does so
    along each coordinate: [3, 3] is every third point in x and in y, at every level."""


class LinearSensor(_NamedSensor):
    """A weighted sum of variables."""

    kind: Literal["linear"]
    weights: dict[Name, float] | list[float]
    """By variable name, or one for each variable."""


class ExpressionSensor(_NamedSensor):
    """A formula of the variables, parameters, inputs and the time `t`."""

    kind: Literal["expression"]
    expression: str
    """Such as `k * max(storage, 0)**1.5`."""


class PointSensor(_NamedSensor):
    """A field, interpolated to a place."""

    kind: Literal["point"]
    location: Location
    """Coordinates ([latitude, longitude] on a sphere), then the level if the field has levels."""
    field: Name | None = None
    """The field that is read. May be left out where the state has only one."""


SensorSpec = Annotated[
    DirectSensors | LinearSensor | ExpressionSensor | PointSensor, Field(discriminator="kind")
]


class QualityControl(Range):
    """Values outside `lower` and `upper` are rejected; `max_sigma` checks the rest."""

    ranges: dict[Name, Range] = {}
    """Limits for single sensors or fields, which replace `lower` and `upper` there."""
    max_sigma: Positive | None = None
    """The largest innovation to accept, in units of its predicted standard deviation."""
    action: Literal["reject", "downweight"] = "reject"
    """Beyond `max_sigma`. `downweight` raises the error variance until the innovation is at it."""

    @model_validator(mode="after")
    def _has_something_to_downweight(self) -> Self:
        if self.action == "downweight" and self.max_sigma is None:
            raise InputError("action", "downweight has no effect without max_sigma")
        return self
