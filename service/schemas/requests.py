"""Request bodies: the engine's specs, with the files and tables that only the service knows."""

from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Names, Range, Spec
from da_engine.spec.clock import Time
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.grid import Grid
from da_engine.spec.methods import MethodSpec
from da_engine.spec.observations import Observation
from da_engine.spec.sensors import QualityControl, SensorSpec
from da_engine.spec.system import Seed, SystemSpec
from da_engine.spec.unknowns import Bias
from service.schemas.table import Table

Member = Annotated[list[Annotated[float, Field(allow_inf_nan=True)] | None], Field(min_length=1)]


class StreamSpec(SystemSpec):
    """A long-lived assimilation."""

    name: Name | None = None
    """A label for people. It need not be unique."""
    table: Table | None = None
    """How to read its files of observations."""


class WithObservations(Spec):
    observations: list[Observation] | None = None
    """The rows, in any order."""
    observations_file: Name | None = None
    """In place of `observations`: the id of an uploaded file."""
    table: Table | None = None
    """How to read that file. In a batch it replaces the stream's."""

    @property
    def has_observations(self) -> bool:
        return self.observations is not None or self.observations_file is not None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.observations is not None and self.observations_file is not None:
            raise InputError("observations_file", "replaces observations; give one of them")
        if self.table is not None and self.observations_file is None:
            raise InputError("table", "has no effect without an observations_file")
        return self


class WithForecast(WithObservations):
    forecast: Annotated[list[Member], Field(min_length=1)] | None = None
    """Members by variables. A member with a null has failed, and is left out."""
    forecast_file: Name | None = None
    """In place of `forecast`: the id of an uploaded .npy or NetCDF file."""
    member_dimension: Name | None = None
    """The NetCDF dimension of the members. Found by name if omitted."""
    fields: Names | None = None
    """The NetCDF variables that form the state. All that have members if omitted."""
    grid: Grid | None = None
    """Where the variables sit, if the file does not say."""

    @model_validator(mode="after")
    def _has_one_forecast(self) -> Self:
        if self.forecast is not None and self.forecast_file is not None:
            raise InputError("forecast_file", "replaces forecast; give one of them")
        for name in ("member_dimension", "fields"):
            if getattr(self, name) is not None and self.forecast_file is None:
                raise InputError(name, "has no effect without a forecast_file")
        members = self.forecast or []
        for number, member in enumerate(members):
            if len(member) != len(members[0]):
                raise InputError(
                    f"forecast.{number}",
                    f"has {len(member)} values and the first member has {len(members[0])}; give "
                    "one row a member, with a value for each variable",
                )
        return self


class BatchRequest(WithForecast):
    """Observations for a stream. The forecast's fields and `time` are for an external model."""

    time: Time | None = None
    """When the forecast is valid."""


class RetractionRequest(BaseModel):
    """A batch to take out of its stream, by the id of its job."""

    batch: str


class AnalysisRequest(WithForecast):
    """One analysis of a forecast from elsewhere."""

    method: MethodSpec
    """Its `members` may be left out, as the forecast gives their number."""
    sensors: list[SensorSpec] = Field(default_factory=list)
    """Needed only for observations that name a sensor."""
    bias: list[Bias] = Field(default_factory=list)
    """Biases of the sensors, known or estimated with the state."""
    bounds: dict[Name, Range] = Field(default_factory=dict)
    """By field or variable: the analysis is clipped to these. A plain state is the field `x`."""
    quality_control: QualityControl | None = None
    """Checks on the observations. Off unless given."""
    seed: Seed = 0
    """The same request gives the same numbers."""

    @model_validator(mode="after")
    def _has_biases_that_apply(self) -> Self:
        for number, bias in enumerate(self.bias):
            if bias.enters != "sensor":
                reason = "must be sensor; a model's bias is learnt over cycles, in a stream"
                raise InputError(f"bias.{number}.enters", reason)
            for option in ("noise_variance", "persistence", "period", "every"):
                if getattr(bias, option) != Bias.model_fields[option].default:
                    reason = "has no effect in one analysis; leave it out, or use a stream"
                    raise InputError(f"bias.{number}.{option}", reason)
        return self


class ExperimentRequest(WithObservations, ExperimentSpec):
    """A comparison of methods. Give a `truth`, `observations` or an `observations_file`."""
