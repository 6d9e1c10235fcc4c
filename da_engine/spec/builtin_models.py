"""The small models of the literature, with their usual parameters and starting states."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from da_engine.core.arrays import Floats
from da_engine.geometry.layout import Field as LayoutField
from da_engine.geometry.layout import Layout
from da_engine.spec.model_base import MAX_SIZE, BaseModelSpec, Integrator, Spacing, TimeStep


class _Ode(BaseModelSpec):
    integrator: Integrator = "rk4"
    """The scheme. `rk2` is Heun's; `rk45` adapts its substeps to a tolerance of 1e-7."""

    @property
    def is_continuous(self) -> bool:
        return True


class Oscillator(_Ode):
    """A damped oscillator: the acceleration is theta1 * position + theta2 * velocity."""

    defaults = {"theta1": -2.0, "theta2": -0.5}
    is_linear = True

    kind: Literal["oscillator"]
    dt: TimeStep = 0.01

    @property
    def variable_names(self) -> list[str]:
        return ["position", "velocity"]

    def usual_start(self) -> Floats:
        return np.array([math.pi / 2, 6.5])


class Lorenz63(_Ode):
    """The three-variable convection model of Lorenz (1963)."""

    defaults = {"sigma": 10.0, "rho": 28.0, "beta": 8 / 3}

    kind: Literal["lorenz63"]
    dt: TimeStep = 0.01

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
    """The number of variables on the ring."""
    dt: TimeStep = 0.05

    def layout(self) -> Layout:
        return Layout.ring(self.size)

    def usual_start(self) -> Floats:
        start = np.full(self.size, self.parameter_values["forcing"])
        start[0] += 0.01
        return start


class Lorenz96TwoScale(_Ode):
    """A ring of slow variables x, each coupled to some on a ring of fast ones y (Lorenz 1996).

    dx[k]/dt = (x[k+1] - x[k-2]) x[k-1] - x[k] + forcing - (h c / b) (the sum of its own y), and
    dy[j]/dt = c b (y[j-1] - y[j+2]) y[j+1] - c y[j] + (h c / b) (its own x).
    """

    defaults = {"forcing": 10.0, "h": 1.0, "b": 10.0, "c": 10.0}

    kind: Literal["lorenz96_two_scale"]
    size: Annotated[int, Field(ge=4, le=10_000)] = 36
    """The number of slow variables: x0, x1, ..., which come first, and are named as in lorenz96."""
    fast: Annotated[int, Field(ge=1, le=100)] = 10
    """The number of fast variables for each slow one: y0, y1, ..."""
    dt: TimeStep = 0.005

    @property
    def variable_names(self) -> list[str]:
        slow = [f"x{k}" for k in range(self.size)]
        return [*slow, *(f"y{j}" for j in range(self.size * self.fast))]

    def layout(self) -> Layout:
        ring, count = Layout.ring(self.size), self.size * self.fast
        # Each slow variable stands in the middle of its fast ones.
        points = ((np.arange(count)[:, None] + 0.5) / self.fast - 0.5) % self.size
        fast = LayoutField("y", points, self.size + np.arange(count)[None], mesh=(count,))
        return Layout(ring.space, (*ring.fields, fast))

    def usual_start(self) -> Floats:
        start = np.zeros(self.size * (1 + self.fast))
        start[: self.size] = self.parameter_values["forcing"]
        start[[0, self.size]] += 0.01
        return start


class Advection(BaseModelSpec):
    """du/dt + speed du/dx = 0 on a periodic line, by the Crank-Nicolson scheme."""

    defaults = {"speed": 2.0}
    is_linear = True

    kind: Literal["advection"]
    size: Annotated[int, Field(ge=3, le=MAX_SIZE)] = 100
    """The number of cells."""
    dx: Spacing = 0.1
    """The width of a cell."""
    dt: TimeStep = 0.1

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
    dt: TimeStep = 0.01

    @property
    def variable_names(self) -> list[str]:
        return ["x", "y", "z", "w", "v"]

    def usual_start(self) -> Floats:
        return np.array([-3.4866, -5.7699, 18.341, -10.7175, -7.1902])


class Logistic(BaseModelSpec):
    """The map x0 <- gamma x0 (1 - x0) of May (1976). A state outside 0 to 1 runs away."""

    defaults = {"gamma": 3.99}

    kind: Literal["logistic"]

    def layout(self) -> Layout:
        return Layout.placeless(1)

    def usual_start(self) -> Floats:
        return np.array([0.3])
