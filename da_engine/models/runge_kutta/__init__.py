"""Explicit Runge-Kutta schemes for any kernels, with their exact tangents and adjoints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.models.base import Drive, Model
from da_engine.models.kernels import Kernels
from da_engine.models.runge_kutta.adaptive import adaptive_steps
from da_engine.models.runge_kutta.fixed import fixed_steps, reverse_steps
from da_engine.models.runge_kutta.schemes import SCHEMES


@dataclass(frozen=True, eq=False)
class RungeKutta(Model):
    kernels: Kernels
    dt: float
    integrator: str | None
    """None for a map."""

    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        return self.tangent(X, drive, time, steps, X[:0], drive)

    def tangent(
        self, x: Floats, drive: Drive, time: float, steps: int, dX: Floats, change: Drive
    ) -> int:
        f, df = self.kernels.value, self.kernels.tangent
        # Packed, because numba would take seconds to compile again for each other layout.
        X, moved = np.ascontiguousarray(x), np.ascontiguousarray(dX)
        integrate = fixed_steps if self.has_fixed_step else adaptive_steps
        finite = integrate(f, df, *self.stepping, time, steps, X, *drive, moved, *change)
        if X is not x:
            x[:] = X
        if moved is not dX:
            dX[:] = moved
        return finite

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        if not self.has_fixed_step:
            raise NotImplementedError("an adaptive step has no adjoint")
        gradient = Drive(np.zeros((len(W), drive.parameters.shape[1])), np.zeros(W.shape))
        f, back = self.kernels.value, self.kernels.adjoint
        x, packed = np.ascontiguousarray(x), np.ascontiguousarray(W)
        reverse_steps(f, back, *self.stepping, time, steps, x, *drive, packed, *gradient)
        W[:] = packed
        return gradient

    @property
    def has_fixed_step(self) -> bool:
        return self.integrator != "rk45"

    @cached_property
    def stepping(self) -> tuple[Floats, bool, float]:
        """The scheme, whether it is a map's, and dt."""
        return SCHEMES[self.integrator or "euler"], self.integrator is None, self.dt
