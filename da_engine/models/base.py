"""What the engine asks of a model."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from da_engine.core.arrays import Floats


class Drive(NamedTuple):
    """The parameters and forcing of a model. Each has a row for every member, or one for all."""

    parameters: Floats
    """(K or 1, m) the parameters, then the inputs."""
    forcing: Floats
    """(K or 1, n) added to the tendency; it has no rows if there is none."""


class Model(ABC):
    """A model that steps arrays of members by variables in place, starting at `time`."""

    @abstractmethod
    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        """Step every member. Returns the number of steps after which all were still finite."""

    def tangent(
        self, x: Floats, drive: Drive, time: float, steps: int, dX: Floats, change: Drive
    ) -> int:
        """Step the one state x (1, n) like `advance`, and with it the perturbations dX (K, n).

        `change` holds the perturbations of the drive, with a row for each of dX.
        """
        raise NotImplementedError

    def adjoint(self, x: Floats, drive: Drive, time: float, steps: int, W: Floats) -> Drive:
        """The transpose of `tangent` from x (1, n), which is left as it is.

        W (K, n) goes from a gradient at the end to one at the start. Returns the gradient with
        respect to the drive.
        """
        raise NotImplementedError


class SteppedModel(Model):
    """A model that is written as one step in NumPy, and does not depend on the time."""

    @abstractmethod
    def step(self, X: Floats, drive: Drive) -> Floats:
        """(K, n) the members one step later."""

    @abstractmethod
    def step_tangent(self, x: Floats, drive: Drive, dX: Floats, change: Drive) -> Floats:
        """(K, n) the perturbations of x (1, n) one step later."""

    def advance(self, X: Floats, drive: Drive, time: float, steps: int) -> int:
        for taken in range(steps):
            X[:] = self.step(X, drive)
            if not np.isfinite(X).all():
                return taken
        return steps

    def tangent(
        self, x: Floats, drive: Drive, time: float, steps: int, dX: Floats, change: Drive
    ) -> int:
        for taken in range(steps):
            dX[:] = self.step_tangent(x, drive, dX, change)
            if not self.advance(x, drive, time, 1):
                return taken
        return steps
