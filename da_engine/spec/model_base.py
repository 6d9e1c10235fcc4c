"""What is known of any model before it is compiled."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError, unknown_name
from da_engine.core.expressions import Node
from da_engine.geometry.layout import Layout
from da_engine.spec.base import Name, Positive, Spec

MAX_SIZE = 10_000_000

Integrator = Literal["euler", "rk2", "rk4", "rk45"]
TimeStep = Annotated[Positive, Field(description="The length of a step, in model time.")]
Spacing = Annotated[float, Field(ge=1e-30, le=1e30)]


class BaseModelSpec(Spec):
    defaults: ClassVar[dict[str, float] | None] = {}
    """The parameters and their usual values; None where the user names them."""
    is_linear: ClassVar[bool] = False

    dt: TimeStep = 1.0
    parameters: dict[Name, float] = {}
    """By name. Those left out have their usual values, which `GET /v1/models` lists."""

    @model_validator(mode="after")
    def _has_those_parameters(self) -> Self:
        for name in self.parameters:
            if self.defaults is not None and name not in self.defaults:
                raise InputError(
                    f"parameters.{name}", unknown_name("parameter", name, self.defaults)
                )
        return self

    @property
    def is_continuous(self) -> bool:
        """Whether the model integrates a tendency, rather than applying a map."""
        return False

    @property
    def has_adjoint(self) -> bool:
        return getattr(self, "integrator", None) != "rk45"

    @property
    def variable_names(self) -> list[str] | None:
        """The names of the variables; None where they are x0, x1, ..."""
        return None

    @property
    def input_values(self) -> dict[str, float]:
        """What each input is until a row sets it."""
        return {}

    @property
    def parameter_values(self) -> dict[str, float]:
        return {**(self.defaults or {}), **self.parameters}

    def intermediates(self) -> dict[str, Node]:
        """The named formulas that others may use."""
        return {}

    def parameter(self, name: str) -> float:
        """The value of something that can be estimated."""
        if name not in self.parameter_values:
            raise InputError("", unknown_name("model parameter", name, self.parameter_values))
        return self.parameter_values[name]

    def layout(self) -> Layout | None:
        """Where the variables sit; None until an external model's first forecast shows it."""
        return Layout.placeless(len(self.variable_names or ()))

    def usual_start(self) -> Floats | None:
        """(n,) where a truth starts unless it says otherwise."""
        return None
