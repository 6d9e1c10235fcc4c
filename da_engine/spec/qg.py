"""The two-layer quasi-geostrophic channel."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.geometry import layout
from da_engine.geometry.space import Channel
from da_engine.spec.model_base import BaseModelSpec, Spacing, TimeStep

_JET_SPEED = 0.6
"""In m/s."""
_FASTEST_DECAY = 2.78
"""The largest rate of decay, times dt, that RK4 follows without blowing up."""


class QuasiGeostrophic(BaseModelSpec):
    """The streamfunction of two layers in a zonal channel (Ren 2022), in metres and seconds."""

    defaults = {
        "coriolis": -1.26e-4,
        "beta": 1.15e-11,
        "reduced_gravity": 0.02,
        "upper_depth": 500.0,
        "lower_depth": 4500.0,
        "viscosity": 100.0,
    }

    kind: Literal["qg"]
    nx: Annotated[int, Field(ge=4, le=1025)] = 257
    """Points along the channel, which repeats after nx * dx."""
    ny: Annotated[int, Field(ge=4, le=513)] = 129
    """Points across it. The first and the last are on the walls."""
    dx: Spacing = 5000.0
    """The distance between points in both directions, in metres."""
    dt: TimeStep = 3600.0

    @model_validator(mode="after")
    def _can_be_stepped(self) -> Self:
        values = self.parameter_values
        for name in ("reduced_gravity", "upper_depth", "lower_depth"):
            if values[name] <= 0:
                raise InputError(f"parameters.{name}", "must be above zero")
        if values["coriolis"] == 0:
            raise InputError("parameters.coriolis", "must not be zero: geostrophy needs rotation")
        if values["viscosity"] < 0:
            raise InputError("parameters.viscosity", "must not be negative")
        if self.dt * (rate := 8 * values["viscosity"] / self.dx**2) > _FASTEST_DECAY:
            raise InputError(
                "dt",
                f"is unstable above {_FASTEST_DECAY / rate:.3g} s with this viscosity and a dx of "
                f"{self.dx:g} m; shorten it, or lower parameters.viscosity",
            )
        return self

    @property
    def is_continuous(self) -> bool:
        return True

    @property
    def has_adjoint(self) -> bool:
        return False

    def layout(self) -> layout.Layout:
        """The upper layer as level 1 and the lower as level 2. In each, x varies fastest."""
        x, y = np.meshgrid(np.arange(self.nx), np.arange(self.ny))
        points: Floats = np.column_stack([x.ravel(), y.ravel()]) * np.float64(self.dx)
        variables, levels = np.arange(2 * x.size).reshape(2, -1), np.array([1.0, 2.0])
        field = layout.Field("psi", points, variables, levels, (self.ny, self.nx))
        return layout.Layout(Channel(self.nx * self.dx), (field,))

    def usual_start(self) -> Floats:
        """An eastward jet over a layer at rest, with a meander for its instability to grow from."""
        along = 2 * np.pi * np.arange(self.nx) / self.nx
        across = np.linspace(-1, 1, self.ny)[:, None]
        waves = sum(np.sin(k * along + k**2) for k in range(1, min(8, self.nx // 2)))
        # In half-widths of the channel.
        meander, width = 0.01 * waves * (1 - across**2) ** 3, 1 / 6
        half_width = (self.ny - 1) * self.dx / 2
        upper = -_JET_SPEED * width * half_width * np.tanh((across - meander) / width)
        return np.append(upper, np.zeros(upper.size))
