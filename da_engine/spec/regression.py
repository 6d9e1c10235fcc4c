"""A sensor bias that is linear in predictors, which come with each observation."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from da_engine.core.errors import InputError, unknown_name
from da_engine.spec.base import Name, Spec, distinct

MAX_PREDICTORS = 100
LARGEST_PREDICTOR = 1e100
"""So that sums of squares stay finite."""

PredictorNames = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_PREDICTORS), AfterValidator(distinct)
]
Predictor = Annotated[float, Field(ge=-LARGEST_PREDICTOR, le=LARGEST_PREDICTOR)]
Scale = Annotated[float, Field(ge=1 / LARGEST_PREDICTOR, le=LARGEST_PREDICTOR)]
Course = Predictor | list[Predictor | None] | None
"""A predictor through a forecast: one number, or one for each step. Null is missing."""


class Regression(Spec):
    """A sensor bias that sums coefficient * (predictor - centre) / scale over the predictors.

    The bias's `mean`, `variance` and `noise_variance` are those of such standardised coefficients.
    """

    kind: Literal["regression"]
    predictors: PredictorNames
    """Columns of the table, or names in a JSON row's `predictors`."""
    per_sensor: bool = False
    """Whether each sensor has coefficients of its own. Otherwise one set serves all."""
    centre: Predictor | list[Predictor] | dict[Name, Predictor] = {}
    """One number, one for each predictor, or some by name. The rest are the first cycle's mean."""
    scale: Scale | list[Scale] | dict[Name, Scale] = {}
    """As `centre`. The rest grow with the spread of the predictor so far."""

    @model_validator(mode="after")
    def _fits_its_predictors(self) -> Self:
        for option, given in (("centre", self.centre), ("scale", self.scale)):
            if isinstance(given, list) and len(given) != len(self.predictors):
                raise InputError(
                    option,
                    f"has {len(given)} values; give one number, or a list of "
                    f"{len(self.predictors)}: one for each predictor",
                )
            for name in given if isinstance(given, dict) else ():
                if name not in self.predictors:
                    reason = unknown_name("predictor", name, self.predictors)
                    raise InputError(f"{option}.{name}", reason)
        return self
