"""What every spec shares."""

from collections import Counter
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from da_engine.errors import InputError


def distinct(names: list[str]) -> list[str]:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError("", f"{name!r} appears {count} times; names must differ")
    return names


Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]
Names = Annotated[list[Name], Field(min_length=1), AfterValidator(distinct)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]


class Spec(BaseModel):
    """An immutable description, which refuses unknown fields and numbers that are not finite."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, frozen=True, use_attribute_docstrings=True
    )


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
