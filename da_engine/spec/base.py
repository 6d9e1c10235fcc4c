"""The base class of every spec, and the types of field that specs share."""

from collections import Counter
from itertools import islice
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    model_validator,
)
from pydantic_core import CoreSchema

from da_engine.core.errors import InputError

_MOST_FIELDS = 100


def distinct(names: list[str]) -> list[str]:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError("", f"{name!r} appears {count} times; names must differ")
    return names


Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
Names = Annotated[list[Name], Field(min_length=1), AfterValidator(distinct)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


def _stop_at_first_fault(schema: object) -> None:
    """Make every list and dictionary in a pydantic core schema stop at its first error."""
    if isinstance(schema, dict):
        if schema.get("type") in ("list", "dict"):
            schema["fail_fast"] = True
        schema = [part for key, part in schema.items() if key not in ("default", "metadata")]
    if isinstance(schema, list | tuple):
        for part in schema:
            _stop_at_first_fault(part)


class Spec(BaseModel):
    """An immutable description, which refuses unknown fields and numbers that are not finite.

    It gives few errors however much is wrong: one for each of a million bad items, or unknown
    fields, would take gigabytes.
    """

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        schema = handler(source)
        _stop_at_first_fault(schema)
        return schema

    @model_validator(mode="before")
    @classmethod
    def _first_fields(cls, data: object) -> object:
        """Cut a huge object short. No spec has so many fields, so the rest still get it refused."""
        if isinstance(data, dict) and len(data) > _MOST_FIELDS:
            return dict(islice(data.items(), _MOST_FIELDS))
        return data


class Range(Spec):
    """The values from `lower` to `upper`, both included. Either end may be open."""

    lower: float | None = None
    """The lowest value allowed; no limit if omitted."""
    upper: float | None = None
    """The highest value allowed; no limit if omitted."""

    @model_validator(mode="after")
    def _is_not_empty(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError("upper", f"must be above lower, which is {self.lower}")
        return self

    @property
    def ends(self) -> tuple[float, float]:
        return (
            float("-inf") if self.lower is None else self.lower,
            float("inf") if self.upper is None else self.upper,
        )
