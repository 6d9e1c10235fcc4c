"""The models that users describe for themselves, and the union of all kinds."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from da_engine.core.errors import InputError, blaming
from da_engine.core.expressions import Formulas, Node, parse_intermediates
from da_engine.geometry.layout import Layout
from da_engine.spec.base import Name, Names, distinct
from da_engine.spec.builtin_models import (
    Advection,
    Coupled,
    Logistic,
    Lorenz63,
    Lorenz96,
    Lorenz96TwoScale,
    Oscillator,
)
from da_engine.spec.grid import Grid
from da_engine.spec.model_base import MAX_SIZE, BaseModelSpec, Integrator
from da_engine.spec.qg import QuasiGeostrophic
from da_engine.spec.uncertainty import Matrix


class _Gridded(BaseModelSpec):
    grid: Grid | None = None
    """Where the variables sit: needed for correlations, localisation and point sensors."""

    def _layout_of(self, size: int) -> Layout:
        with blaming("model"):
            return self.grid.layout(size) if self.grid else Layout.placeless(size)


class _WithInputs(_Gridded):
    inputs: list[Name] | dict[Name, float] = []
    """Known series, such as rainfall, which arrive like observations. A list of names, which
    start at 0, or each name with its first value."""

    @property
    def input_values(self) -> dict[str, float]:
        return self.inputs if isinstance(self.inputs, dict) else dict.fromkeys(self.inputs, 0.0)


class Linear(_WithInputs):
    """The map x <- matrix x + input_matrix u, where u holds the inputs."""

    is_linear = True

    kind: Literal["linear"]
    variables: Names | None = None
    """Their names. If omitted: x0, x1, ..., one for each row of `matrix`."""
    matrix: Matrix | None = None
    """The identity if omitted. An entry can be estimated as `model.matrix.ROW.COLUMN`."""
    input_matrix: Matrix | None = None
    """A row for each variable and a column for each input. If omitted, only sensors read the
    inputs. An entry can be estimated as `model.input_matrix.ROW.COLUMN`."""

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if self.size == 0:
            raise InputError("variables", "is required, unless a matrix is given")
        if self.matrix and {len(self.matrix), *map(len, self.matrix)} != {self.size}:
            raise InputError("matrix", f"must be {self.size} by {self.size}: a row a variable")
        if self.inputs:
            distinct([*(self.variables or ()), *self.inputs])
        if (B := self.input_matrix) and (len(B), *{*map(len, B)}) != (self.size, len(self.inputs)):
            shape = f"{self.size} by {len(self.inputs)}"
            raise InputError(
                "input_matrix", f"must be {shape}: a row a variable, a column an input"
            )
        return self

    @property
    def size(self) -> int:
        return len(self.variables or self.matrix or ())

    @property
    def variable_names(self) -> list[str] | None:
        return self.variables

    def entry(self, name: str) -> tuple[int, int]:
        """The row and column of a parameter, in `matrix` with `input_matrix` to its right."""
        index = "(0|[1-9][0-9]{0,8})"
        if found := re.fullmatch(rf"model\.(input_)?matrix\.{index}\.{index}", name):
            row, column = int(found[2]), int(found[3])
            width = len(self.inputs) * bool(self.input_matrix) if found[1] else self.size
            if row < self.size and column < width:
                return row, column + self.size * bool(found[1])
        raise InputError(
            "",
            "the parameters of a linear model are its entries, from model.matrix.0.0 to "
            f"model.matrix.{self.size - 1}.{self.size - 1}, and those of any model.input_matrix",
        )

    def parameter(self, name: str) -> float:
        row, column = self.entry(name)
        if self.input_matrix and column >= self.size:
            return self.input_matrix[row][column - self.size]
        return self.matrix[row][column] if self.matrix else float(row == column)

    def layout(self) -> Layout:
        return self._layout_of(self.size)


class Equations(_WithInputs):
    """A model typed as formulas of its variables, parameters, inputs and the time `t`."""

    defaults = None

    kind: Literal["equations"]
    tendencies: Annotated[dict[Name, str], Field(min_length=1)] | None = None
    """Each variable's rate of change. Their order is that of the state."""
    map: Annotated[dict[Name, str], Field(min_length=1)] | None = None
    """In place of tendencies: each variable's value one step later."""
    parameters: dict[Name, float] = {}
    """The constants that the formulas use, by name. Any of them can be estimated."""
    let: Annotated[dict[Name, str], Field(max_length=500)] = {}
    """Named intermediates, for later ones, the equations and `expression` sensors to use."""
    integrator: Integrator | None = None
    """For tendencies; rk4 if omitted."""

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        if (self.tendencies is None) == (self.map is None):
            raise InputError("tendencies", "give either tendencies or a map")
        if self.map and self.integrator:
            raise InputError("integrator", "has no effect on a map; remove it")
        distinct([*self.variable_names, *self.parameters, *self.inputs, *self.let])
        self.formulas()
        return self

    @property
    def is_continuous(self) -> bool:
        return self.tendencies is not None

    @property
    def variable_names(self) -> list[str]:
        return list(self.tendencies or self.map or ())

    def formulas(self) -> Formulas:
        holder = "tendencies" if self.tendencies else "map"
        texts = self.tendencies or self.map or {}
        return Formulas.parse(
            {f"{holder}.{name}": text for name, text in texts.items()},
            *self._names,
            self.intermediates(),
        )

    def intermediates(self) -> dict[str, Node]:
        return parse_intermediates(self.let, *self._names)

    @property
    def _names(self) -> tuple[dict[str, int], list[str]]:
        """The variables by name, and the parameters with the inputs after them."""
        variables = {name: index for index, name in enumerate(self.variable_names)}
        return variables, [*self.parameters, *self.inputs]

    def layout(self) -> Layout:
        return self._layout_of(len(self.variable_names))


class External(_Gridded):
    """A model that runs elsewhere: each batch brings its forecast ensemble."""

    defaults = None

    kind: Literal["external"]
    variables: Names | None = None
    """Their names, in the order of the forecast; x0, x1, ... if omitted."""
    size: Annotated[int, Field(ge=1, le=MAX_SIZE)] | None = None
    """The number of variables; taken from the first forecast if omitted."""
    parameters: dict[Name, float] = {}
    """Values for `expression` sensors to use, and for an `estimate` to start from."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if self.variables and self.size not in (None, len(self.variables)):
            raise InputError("size", f"is {self.size}, but {len(self.variables)} are named")
        return self

    @property
    def variable_names(self) -> list[str] | None:
        return self.variables

    def parameter(self, name: str) -> float:
        # Only the client knows its parameters, so any bare name will do.
        if "." in name:
            return super().parameter(name)
        return self.parameters.get(name, 0.0)

    def layout(self) -> None:
        return None


ModelSpec = Annotated[
    Linear
    | Oscillator
    | Lorenz63
    | Lorenz96
    | Lorenz96TwoScale
    | Advection
    | Coupled
    | Logistic
    | QuasiGeostrophic
    | Equations
    | External,
    Field(discriminator="kind"),
]
