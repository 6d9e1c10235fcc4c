"""A body with each of the shapes that make pydantic's errors hard to read."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from da_engine.core.errors import InputError
from da_engine.spec.base import Positive, Spec


class Direct(Spec):
    kind: Literal["direct"]
    variance: Positive | list[Positive]
    lower: float = 0
    upper: float = 1

    @model_validator(mode="after")
    def _is_ordered(self):
        if self.lower > self.upper:
            raise InputError("lower", "must not exceed upper")
        return self


class Expression(Spec):
    kind: Literal["expression"]
    expression: str
    weight: float = 1


class Order(Spec):
    sensors: list[Annotated[Direct | Expression, Field(discriminator="kind")]]
    named: dict[str, Direct] = Field(default_factory=dict)
