"""The models that a user can name, with what is known of each before it is compiled."""

import math
import re
from collections import Counter
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from da_engine.arrays import Floats
from da_engine.errors import InputError
from da_engine.expressions import Formulas
from da_engine.geometry.layout import Layout
from da_engine.spec.base import Name, Positive
from da_engine.spec.grid import Grid
from da_engine.spec.logistic import Logistic
from da_engine.spec.model_base import BaseModelSpec
from da_engine.spec.qg import QuasiGeostrophic
from da_engine.spec.uncertainty import Matrix

Integrator = Literal["euler", "rk2", "rk4", "rk45"]
MAX_SIZE = 10_000_000


def _distinct(names: list[str]) -> list[str]:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError("", f"{name!r} appears {count} times; names must differ")
    return names


Names = Annotated[list[Name], Field(min_length=1), AfterValidator(_distinct)]


class _Ode(BaseModelSpec):
    integrator: Integrator = "rk4"
    """rk2 is Heun's method; rk45 adapts its substeps to a tolerance of 1e-7."""

    @property
    def is_continuous(self) -> bool:
        return True


class _Gridded(BaseModelSpec):
    grid: Grid | None = None
    """Where the variables sit: needed for correlations, localisation and point sensors."""

    def _layout_of(self, size: int) -> Layout:
        try:
            return self.grid.layout(size) if self.grid else Layout.placeless(size)
        except InputError as error:
            raise error.under("model") from None


class Linear(_Gridded):
    """The map x <- matrix x."""

    is_linear = True

    kind: Literal["linear"]
    variables: Names | None = None
    matrix: Matrix | None = None
    """The identity if omitted. An entry can be estimated as `model.matrix.ROW.COLUMN`."""

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if self.size == 0:
            raise InputError("variables", "is required, unless a matrix is given")
        if self.matrix and {len(self.matrix), *map(len, self.matrix)} != {self.size}:
            raise InputError("matrix", f"must be {self.size} by {self.size}: a row a variable")
        return self

    @property
    def size(self) -> int:
        return len(self.variables or self.matrix or ())

    @property
    def variable_names(self) -> list[str] | None:
        return self.variables

    def entry(self, name: str) -> tuple[int, int]:
        found = re.fullmatch(r"model\.matrix\.(0|[1-9][0-9]{0,8})\.(0|[1-9][0-9]{0,8})", name)
        if not found or max(map(int, found.groups())) >= self.size:
            raise InputError(
                "",
                "the parameters of a linear model are its entries, from model.matrix.0.0 to "
                f"model.matrix.{self.size - 1}.{self.size - 1}",
            )
        return int(found[1]), int(found[2])

    def parameter(self, name: str) -> float:
        row, column = self.entry(name)
        return self.matrix[row][column] if self.matrix else float(row == column)

    def layout(self) -> Layout:
        return self._layout_of(self.size)


class Oscillator(_Ode):
    """A damped oscillator: the acceleration is theta1 * position + theta2 * velocity."""

    defaults = {"theta1": -2.0, "theta2": -0.5}
    is_linear = True

    kind: Literal["oscillator"]
    dt: Positive = 0.01

    @property
    def variable_names(self) -> list[str]:
        return ["position", "velocity"]

    def usual_start(self) -> Floats:
        return np.array([math.pi / 2, 6.5])


class Lorenz63(_Ode):
    """The three-variable convection model of Lorenz (1963)."""

    defaults = {"sigma": 10.0, "rho": 28.0, "beta": 8 / 3}

    kind: Literal["lorenz63"]
    dt: Positive = 0.01

    @property
    def variable_names(self) -> list[str]:
        return ["x", "y", "z"]

    def usual_start(self) -> Floats:
        return np.array([1.509, -1.531, 25.46])


class Lorenz96(_Ode):
    """The ring of Lorenz (1996): dx[i]/dt = (x[i+1] - x[i-2]) x[i-1] - x[i] + forcing."""

    defaults = {"forcing": 8.0}

    kind: Literal["lorenz96"]
    size: Annotated[int, Field(ge=4, le=MAX_SIZE)] = 40
    dt: Positive = 0.05

    def layout(self) -> Layout:
        return Layout.ring(self.size)

    def usual_start(self) -> Floats:
        start = np.full(self.size, self.parameter_values["forcing"])
        start[0] += 0.01
        return start


class Advection(BaseModelSpec):
    """du/dt + speed du/dx = 0 on a periodic line, by the Crank-Nicolson scheme."""

    defaults = {"speed": 2.0}
    is_linear = True

    kind: Literal["advection"]
    size: Annotated[int, Field(ge=3, le=MAX_SIZE)] = 100
    dx: Annotated[float, Field(ge=1e-30, le=1e30)] = 0.1
    """The width of a cell."""
    dt: Positive = 0.1

    @property
    def is_continuous(self) -> bool:
        return True

    def layout(self) -> Layout:
        return Layout.ring(self.size, self.dx)

    def usual_start(self) -> Floats:
        """The bell of Howes (2016, 5.2), in the middle of the line."""
        distance = self.dx * abs(np.arange(self.size) - self.size / 2)
        return np.where(distance <= 2.5, np.exp(-(distance**2)), 0)


class Coupled(_Ode):
    """Lorenz-63 (x, y, z) over a slow ocean (w, v), coupled by alpha (Molteni et al. 1993)."""

    defaults = {
        "sigma": 10.0,
        "r": 30.0,
        "b": 8 / 3,
        "k": 0.1,
        "omega": math.pi / 10,
        "w_star": 2.0,
        "alpha": 1.0,
    }

    kind: Literal["coupled"]
    dt: Positive = 0.01

    @property
    def variable_names(self) -> list[str]:
        return ["x", "y", "z", "w", "v"]

    def usual_start(self) -> Floats:
        return np.array([-3.4866, -5.7699, 18.341, -10.7175, -7.1902])


class Equations(_Gridded):
    """A model typed as formulas of its variables, parameters, inputs and the time `t`."""

    defaults = None

    kind: Literal["equations"]
    tendencies: Annotated[dict[Name, str], Field(min_length=1)] | None = None
    """Each variable's rate of change. Their order is that of the state."""
    map: Annotated[dict[Name, str], Field(min_length=1)] | None = None
    """In place of tendencies: each variable's value one step later."""
    inputs: list[Name] | dict[Name, float] = []
    """Known series, which arrive like observations. With the value until then, or else 0."""
    integrator: Integrator | None = None
    """For tendencies; rk4 if omitted."""

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        if (self.tendencies is None) == (self.map is None):
            raise InputError("tendencies", "give either tendencies or a map")
        if self.map and self.integrator:
            raise InputError("integrator", "has no effect on a map; remove it")
        _distinct([*self.variable_names, *self.parameters, *self.inputs])
        self.formulas()
        return self

    @property
    def is_continuous(self) -> bool:
        return self.tendencies is not None

    @property
    def variable_names(self) -> list[str]:
        return list(self.tendencies or self.map or ())

    @property
    def input_values(self) -> dict[str, float]:
        return self.inputs if isinstance(self.inputs, dict) else dict.fromkeys(self.inputs, 0.0)

    def formulas(self) -> Formulas:
        holder = "tendencies" if self.tendencies else "map"
        texts = self.tendencies or self.map or {}
        return Formulas.parse(
            {f"{holder}.{name}": text for name, text in texts.items()},
            {name: index for index, name in enumerate(texts)},
            [*self.parameters, *self.inputs],
        )

    def layout(self) -> Layout:
        return self._layout_of(len(self.variable_names))


class External(_Gridded):
    """A model that runs elsewhere: each batch brings its forecast ensemble."""

    defaults = None

    kind: Literal["external"]
    variables: Names | None = None
    size: Annotated[int, Field(ge=1, le=MAX_SIZE)] | None = None
    """The number of variables; taken from the first forecast if omitted."""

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
    | Advection
    | Coupled
    | Logistic
    | QuasiGeostrophic
    | Equations
    | External,
    Field(discriminator="kind"),
]
